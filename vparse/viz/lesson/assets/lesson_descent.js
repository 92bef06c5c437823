// Projected gradient, a step at a time.

function drawPlane(svg, steps, shown) {
  const axis = (label) => ({ label, range: [-0.12, 1.12], ticks: [0, 0.5, 1] });
  const { layer, at } = chart(svg, axis("z of red and blue"), axis("z of yellow"));
  const place = ([yellow, red]) => at(red, yellow);
  const square = [at(0, 0), at(1, 0), at(1, 1), at(0, 1)].join(" ");
  draw(layer, "polygon", { points: square, class: "feasible" });
  for (const level of numbers.descent.levels) line(layer, level.map((point) => at(...point)), "level");
  const path = steps.slice(0, shown + 1).map((step) => place(step.z));
  line(layer, path, "curve purple");
  for (const point of path) disc(layer, point, 4, "dot purple");
  const { z, aim, next } = steps[shown];
  if (aim) {
    line(layer, [place(aim), place(next)], "guide");
    arrow(layer, place(z), place(aim));
    disc(layer, place(next), 7, "ring");
  }
  disc(layer, place(z), 6, "dot purple");
}

const descent = lab("#descent form", (view) => {
  const { names, runs } = numbers.descent;
  const { steps } = runs[view.value("run")];
  view.form.elements.step.max = steps.length - 1;
  const step = steps[view.value("step")];
  drawPlane(view.canvas("plane"), steps, +view.value("step"));
  names.forEach((name, h) => {
    for (const column of ["z", "gradient", "aim", "next"]) {
      const cell = view.show(`${column} ${name}`, step[column] ? fixed(step[column][h]) : "–");
      cell.classList.toggle("moved", column === "next" && step.next?.[h] !== step.aim?.[h]);
    }
  });
  view.show("step", `${step.number.toLocaleString("en")} of ${steps.at(-1).number.toLocaleString("en")}`);
  view.show("energy", fixed(step.energy, 4));
  view.show("gap", fixed(step.gap, 4));
});

for (const button of descent.form.querySelectorAll(".buttons button")) {
  button.addEventListener("click", () => descent.set({ step: +descent.value("step") + +button.value }));
}
