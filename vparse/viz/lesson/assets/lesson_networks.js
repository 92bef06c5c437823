// The alarm, the three hypotheses, d-separation, and product synergy.

const STATES = { 1: "on", 0: "off", "?": "unobserved" };

const observed = (view, controls) => controls.map(view.value).join("");

function showState(view, name, on) {
  view.show(name, STATES[on]).className = STATES[on];
}

/** A pixel that shows its state, and takes the next one when clicked. One without a control is on. */
function drawPixel(svg, view, name, [x, y]) {
  const options = [...(view.form.elements[name] ?? [])].map((input) => input.value);
  const state = options.length ? view.value(name) : "1";
  const pixel = draw(svg, "g", { class: `pixel ${STATES[state]}`, "data-pixel": name });
  draw(pixel, "rect", { x: x - 24, y: y - 24, width: 48, height: 48, rx: 4 });
  write(pixel, [x, y], state === "?" ? "?" : STATES[state]);
  if (!options.length) return pixel.classList.add("fixed");
  pixel.addEventListener("click", () => view.set({ [name]: options[(options.indexOf(state) + 1) % options.length] }));
}

/** A path from one cause through a pixel to another, crossed out if it is blocked. */
function drawPath(svg, [first, pixel, second], open) {
  line(svg, [first, pixel, second], open ? "path open" : "path");
  for (const end of open ? [] : [first, second]) {
    const [x, y] = end.map((value, axis) => 0.55 * value + 0.45 * pixel[axis]);
    const turn = Math.atan2(end[1] - pixel[1], end[0] - pixel[0]);
    for (const angle of [turn + Math.PI / 4, turn - Math.PI / 4]) {
      line(svg, [-11, 11].map((reach) => [x + reach * Math.cos(angle), y + reach * Math.sin(angle)]), "barrier");
    }
  }
}

/** Causes in a row above their effects. `edges` are [cause, effect, label]. */
function drawGraph(svg, view, causes, effects, edges, paths = []) {
  const row = (names, y) => names.map((name, n) => [name, [200 + (n - (names.length - 1) / 2) * 390 / names.length, y]]);
  const place = Object.fromEntries([...row(causes, 56), ...row(effects, 192)]);
  for (const { names, open } of paths) drawPath(svg, names.map((name) => place[name]), open);
  for (const [cause, effect, label] of edges) {
    const [from, to] = [place[cause], place[effect]];
    arrow(svg, from, to, 26, from[0] === to[0] ? 26 : 35);
    if (label) write(svg, [(from[0] + to[0]) / 2 + 28 * Math.sign(from[0] - to[0]), 132], label, "small");
  }
  for (const name of causes) {
    const state = view.form.elements[name]?.value ?? "?";
    disc(svg, place[name], 25, `cause ${name} ${state === "?" ? "" : "seen"}`);
    write(svg, place[name], ...(state === "?" ? ["o", "symbol"] : [STATES[state]]));
    write(svg, [place[name][0], 14], name);
  }
  for (const name of effects) {
    drawPixel(svg, view, name, place[name]);
    write(svg, [place[name][0], 233], name);
  }
}

function drawAlarm(svg, view, grid) {
  const edges = Object.entries(grid.strengths.alarm).map(([cause, strength]) => [cause, "alarm", strength]);
  drawGraph(svg, view, grid.names, ["alarm"], edges);
}

/** Each hypothesis as a ring around its pixels, filled if the MAP parse has it on. */
function drawOverlap(svg, view, grid, answer) {
  const rings = {
    red: { x: 142, y: 14, width: 100, height: 178, label: [130, 40], align: "end" },
    blue: { x: 158, y: 112, width: 100, height: 178, label: [270, 246], align: "start" },
    yellow: { x: 112, y: 120, width: 176, height: 64, label: [298, 143], align: "start" },
  };
  for (const [name, { label: [x, y], align, ...box }] of Object.entries(rings)) {
    const on = answer.parse[grid.names.indexOf(name)];
    draw(svg, "rect", { ...box, rx: 26, class: `blob ${name} ${on ? "on" : ""}` });
    write(svg, [x, y], name, align).style.fontWeight = 600;
    const covered = grid.controls.filter((pixel) => name in grid.strengths[pixel]);
    covered.forEach((pixel, n) => {
      write(svg, [x, y + 19 * (n + 1)], `${pixel} ${grid.strengths[pixel][name]}`, `small ${align}`);
    });
  }
  grid.controls.forEach((name, n) => drawPixel(svg, view, name, [200, 58 + 94 * n]));
  write(svg, [200, 310], "filled: on in the MAP parse", "small");
}

function network(selector, grid, picture) {
  lab(`${selector} form`, (view) => {
    const [prior, leak] = [view.value("prior"), view.value("leak")];
    const answer = grid.answers[observed(view, grid.controls)][prior][leak];
    view.show("prior", grid.priors[prior]);
    view.show("leak", grid.leaks[leak]);
    grid.names.forEach((name, h) => {
      view.bar(`posterior ${name}`, answer.posterior[h]);
      showState(view, `parse ${name}`, answer.parse[h]);
    });
    picture(view.canvas("network"), view, grid, answer);
  });
}

network("#alarm", numbers.alarm, drawAlarm);
network("#overlap", numbers.overlap, drawOverlap);

lab("#separation form", (view) => {
  const { controls, edges, cases } = numbers.separation;
  const [first, second] = view.value("pair").split(" ");
  const { separated, shared, independent, chances } = cases[observed(view, controls)][view.value("pair")];
  const paths = shared.map((pixel) => ({ names: [first, pixel, second], open: !separated }));
  drawGraph(view.canvas("graph"), view, ["red", "yellow", "blue"], controls, edges, paths);
  const [verdict, reason] = separated
    ? ["Blocked.", `The ${shared} pixel is unobserved, so ${second} says nothing about ${first}.`]
    : independent
      ? ["Open, yet independent.", `The graph would let ${second} matter to ${first}, but these numbers do not.`]
      : ["Open.", `The ${shared} pixel is observed, and ${second} being on now makes ${first} less likely.`];
  view.show("verdict", verdict);
  view.show("reason", reason);
  view.show("if", `if ${second} is`);
  view.show("then", `the chance of ${first} is`);
  chances.forEach((chance, n) => (view.bar(`chance ${n}`, chance).className = `bar ${first}`));
});

lab("#synergy form", (view) => {
  const { prior } = numbers.synergy;
  const fields = [0, 1].map((snow) => [0, 1].map((works) => view.form.elements[`p${snow}${works}`]));
  const table = fields.map((row) => row.map((field) => field.valueAsNumber));
  const usable = table.flat().every((p) => p >= 0 && p <= 1) && table.every(([without, both]) => without + both > 0);
  const { verdict, reason } = usable
    ? synergy(table, ["Snow", "roadworks"])
    : { verdict: "Not yet.", reason: "Give four numbers from 0 to 1, and one above 0 in each row." };
  view.show("verdict", verdict);
  view.show("reason", reason);
  const unknown = [0, 1].map((works) => (1 - prior) * table[0][works] + prior * table[1][works]);
  [unknown, ...table].forEach(([without, both], n) => {
    const cell = view.bar(`chance ${n}`, usable ? (prior * both) / (prior * both + (1 - prior) * without) : 0);
    if (!usable) cell.textContent = "?";
  });
});
