// A frame of the walkway. Lengths are its pixels.

const { crowd } = numbers;

function drawGround(svg, view) {
  const [width, height] = crowd.size;
  draw(svg, "image", { href: crowd[view.value("ground")], width, height, preserveAspectRatio: "none" });
}

function drawBox(svg, [x, y, width, height], kind) {
  if (kind !== "thin") draw(svg, "rect", { x, y, width, height, class: "box under" });
  draw(svg, "rect", { x, y, width, height, class: `box ${kind}` });
}

/** Text whose size is a share of the picture's width, and which stays inside the picture. */
function caption(svg, [x, y], text, share, kind) {
  const { x: left, y: top, width, height } = svg.viewBox.baseVal;
  const size = share * width;
  const within = (value, low, high) => Math.min(Math.max(value, low + size), high - size);
  write(svg, [within(x, left, left + width), within(y, top, top + height)], text, kind).style.fontSize = `${size}px`;
}

/** Each box's z above it, moved further up where the label of a stronger one is in the way. */
function labelBoxes(svg, hypotheses) {
  const share = Math.max(0.018, 10 / svg.clientWidth);
  const size = share * crowd.size[0];
  const taken = [];
  for (const h of [...hypotheses].sort((a, b) => crowd.o[b] - crowd.o[a])) {
    const [left, top, width] = crowd.boxes[h];
    let [x, y] = [left + width / 2, top - 0.7 * size];
    while (taken.some(([u, v]) => Math.abs(u - x) < 2.6 * size && Math.abs(v - y) < size)) y -= size / 4;
    taken.push([x, y]);
    caption(svg, [x, y], fixed(crowd.o[h], 2), share);
  }
}

lab("#stages", (view) => {
  const svg = view.canvas("frame");
  const stage = view.value("boxes");
  drawGround(svg, view);
  const shown = { all: [...crowd.boxes.keys()], parse: crowd.selected, none: [] }[stage];
  for (const h of shown) drawBox(svg, crowd.boxes[h], stage === "all" ? "thin" : "kept");
  drawBox(svg, crowd.close, "close");
});

lab("#trio", (view) => {
  const svg = view.canvas("close");
  const states = view.value("red") + view.value("blue");
  const price = crowd.prices[states];
  const on = { red: states[0] === "1", blue: states[1] === "1", yellow: price < 0 };
  drawGround(svg, view);
  for (const name of Object.keys(on)) {
    for (const points of crowd.trio[name].outline) {
      draw(svg, "polygon", { points: points.join(" "), class: `blob ${name} ${on[name] ? "on" : ""}` });
    }
  }
  for (const [name, { box: [x, y, width, height] }] of Object.entries(crowd.trio)) {
    const [place, align] = {
      red: [[x + 0.1 * width, y + 0.4 * height], "end"],
      blue: [[x + 0.9 * width, y + 0.6 * height], "start"],
      yellow: [[x + 0.1 * width, y + 0.7 * height], "end"],
    }[name];
    caption(svg, place, name, 0.05, align);
  }
  for (const row of view.form.querySelectorAll("[data-states]")) {
    row.setAttribute("aria-current", row.dataset.states === states);
    if (row.dataset.states === states) row.cells[1].textContent = (price < 0 ? "" : "+") + fixed(price, 1);
  }
  view.show("verdict", on.yellow ? "Yellow is needed." : "Yellow is explained away.");
  view.show("reason", `Switching it on would ${on.yellow ? "lower" : "raise"} the energy by ${fixed(Math.abs(price), 1)}.`);
});
