// A network's graph: its paths, its layers and its arrows. Nodes are numbered as in `numbers.nodes`.

const { nodes } = numbers;
const cards = [...document.querySelectorAll(".node")];
const $ = (id) => document.getElementById(id);
const all = [...nodes.keys()];
// An arrow of a noisy-OR with the strength 0 is none.
const parents = nodes.map((node) => node.parents.filter((_, k) => Number(node.strengths?.[k]) !== 0));
const children = all.map((n) => all.filter((child) => parents[child].includes(n)));
const links = all.flatMap((n) => children[n].map((child) => [n, child]));
const neighbours = (n) => [...parents[n], ...children[n]];

// Paths, by the rules of d-separation (Pearl, 1988).

/** The nodes that are observed, or have one below them that is. */
function informed(states) {
  const found = new Set(all.filter((n) => states[n] !== null));
  for (const n of found) for (const parent of parents[n]) found.add(parent);
  return found;
}

/** A test of whether a path may go from `u` through `n` to `v`, under these observations. */
function passage(states) {
  const open = informed(states);
  return (u, n, v) => (parents[n].includes(u) && parents[n].includes(v) ? open.has(n) : states[n] === null);
}

/** The nodes that an open path reaches from `start`. */
function reached(start, passes) {
  const steps = new Map(neighbours(start).map((n) => [`${start} ${n}`, [start, n]]));
  for (const [u, n] of steps.values()) for (const v of neighbours(n)) if (v !== u && passes(u, n, v)) steps.set(`${n} ${v}`, [n, v]);
  return new Set([...steps.values()].map(([, n]) => n));
}

/** The shortest paths between unobserved nodes that are open under one set of observations and not the other. */
function changedPaths(earlier, states) {
  const tests = [passage(earlier), passage(states)];
  const free = (n) => earlier[n] === null && states[n] === null;
  // A path goes on past an observed neighbour only by meeting another of its parents there.
  const ends = (n, u) => (free(u) ? [[u]] : parents[u].filter((w) => w !== n && free(w)).map((w) => [u, w]));
  const found = new Map();
  const [then, now] = [earlier, states].map(informed);
  const clicked = all.filter((n) => (earlier[n] === null) !== (states[n] === null));
  for (const n of new Set([...clicked, ...all.filter((each) => then.has(each) !== now.has(each))])) {
    const arms = neighbours(n).flatMap((u) => ends(n, u));
    for (const [k, left] of arms.entries()) {
      for (const right of arms.slice(k + 1)) {
        const path = [...[...left].reverse(), n, ...right];
        const [was, is] = tests.map((passes) => path.slice(2).every((v, i) => passes(path[i], path[i + 1], v)));
        if (was === is || new Set(path).size < path.length) continue;
        if (path[0] > path.at(-1)) path.reverse();
        found.set(`${path}`, { path, opened: is });
      }
    }
  }
  const joined = ({ path }) => reached(path[0], tests[1]).has(path.at(-1));
  const ranked = [...found.values()].sort((a, b) => b.opened - a.opened);
  return ranked.map((change) => ({ ...change, joined: () => joined(change) }));
}

// Layers, by the method of Sugiyama, Tagawa and Toda (1981). An arrow passes a layer in a lane of its first node.

// The least width of a node, in em: room for its name, and for its longest state beside a number.
const CARD = Math.min(12.5, Math.max(10, ...nodes.flatMap(({ name, states }) => [0.45 * name.length, ...states.map((state) => 6 + 0.6 * state.length)])));
const SWEEPS = 12;
const graph = document.querySelector(".graph");
let layers = []; // each has the numbers of its nodes, and of the earlier nodes that have a lane in it
let level = []; // each node's layer
let lanes = []; // by layer and node, the element

/** Each node in the first layer below its parents that has room, and then as far down as its children allow. */
function assignLevels(most) {
  const found = [];
  const hasRoom = (row) => found.filter((each) => each === row).length < most;
  const known = [];
  const depth = (n) => (known[n] ??= Math.max(-1, ...parents[n].map(depth)) + 1);
  const order = [...all].sort((a, b) => depth(a) - depth(b) || children[b].length - children[a].length);
  for (const n of order) {
    let row = Math.max(-1, ...parents[n].map((parent) => found[parent])) + 1;
    while (!hasRoom(row)) row++;
    found[n] = row;
  }
  for (const n of order.reverse().filter((each) => children[each].length > parents[each].length)) {
    let row = Math.min(...children[n].map((child) => found[child])) - 1;
    while (row > found[n] && !hasRoom(row)) row--;
    found[n] = row;
  }
  return found;
}

/** Sort each layer by the mean place of its neighbours, down and up in turn, and keep the fewest crossings. */
function untangled(rows) {
  const steps = rows.map((_, row) => {
    const passing = links.filter(([from, to]) => level[from] < row && row <= level[to]);
    return passing.map(([from, to]) => [from, level[to] === row ? to : from]);
  });
  const place = (row, n) => (rows[row].indexOf(n) + 0.5) / rows[row].length;
  const crossings = (row) => {
    const ends = steps[row].map(([from, to]) => [place(row - 1, from), place(row, to)]);
    return ends.flatMap(([a, b]) => ends.filter(([c, d]) => a < c && b > d)).length;
  };
  let best = { count: Infinity };
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const count = steps.reduce((sum, _, row) => sum + crossings(row), 0);
    if (count < best.count) best = { count, rows: [...rows] };
    const up = sweep % 2;
    for (const row of up ? [...rows.keys()].reverse() : rows.keys()) {
      const centre = (n) => {
        const joined = (steps[row + up] ?? []).filter((step) => step[1 - up] === n);
        const places = joined.map((step) => place(up ? row + 1 : row - 1, step[up]));
        return places.length ? places.reduce((a, b) => a + b) / places.length : place(row, n);
      };
      rows[row] = [...rows[row]].sort((a, b) => centre(a) - centre(b));
    }
  }
  return best.rows;
}

function arrange() {
  const next = assignLevels(Math.max(2, Math.floor(graph.clientWidth / CARD / parseFloat(getComputedStyle(graph).fontSize))));
  if (`${next}` === `${level}`) return;
  level = next;
  const isIn = (n, row) => level[n] === row || (level[n] < row && children[n].some((child) => level[child] > row));
  layers = untangled(Array.from({ length: Math.max(...level) + 1 }, (_, row) => all.filter((n) => isIn(n, row))));
  const box = (className) => Object.assign(document.createElement("div"), { className });
  lanes = layers.map((members, row) => new Map(members.map((n) => [n, level[n] === row ? cards[n] : box("lane")])));
  const boxes = lanes.map((members) => {
    const layer = box("layer");
    layer.append(...members.values());
    return layer;
  });
  graph.replaceChildren($("arrows"), ...boxes);
}

// Arrows.

let marks = new Map(); // "opened" or "blocked", by an arrow's ends

function drawArrows() {
  const svg = $("arrows");
  const origin = svg.getBoundingClientRect();
  const box = (element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return new DOMRect(x - origin.x, y - origin.y, width, height);
  };
  svg.replaceChildren();
  svg.classList.toggle("dense", links.length > 14 || origin.width < 560);
  for (const link of links) {
    const group = draw(svg, "g", { "data-ends": link.join(" "), class: marks.get(`${link}`) ?? "" });
    (numbers.tree ? drawDown : drawAcross)(group, link, box);
  }
}

/** In a noisy-OR, arrows are as thick as their strengths, and fan out along a node's side. */
function drawAcross(group, link, box) {
  const [from, to] = ["right", "left"].map((side, end) => {
    const [card, sharing] = [box(cards[link[end]]), links.filter((each) => each[end] === link[end])];
    return [card[side], card.top + (card.height * (sharing.indexOf(link) + 1)) / (sharing.length + 1)];
  });
  const strength = Number(nodes[link[1]].strengths[nodes[link[1]].parents.indexOf(link[0])]);
  group.setAttribute("stroke-width", 0.7 + 2 * strength);
  line(group, [from, to], "mark");
  arrow(group, from, to, 0, 1);
  const along = graph.clientWidth < 560 ? 0.5 : 0.12;
  write(group, from.map((value, axis) => value + along * (to[axis] - value)), Number(strength.toPrecision(3)));
}

/** Between layers an arrow bends, and within them it goes straight down. */
function drawDown(group, [from, to], box) {
  const bend = ([x0, y0], [x1, y1]) => `C${x0} ${(y0 + y1) / 2} ${x1} ${(y0 + y1) / 2} ${x1} ${y1}`;
  const [start, end] = [box(cards[from]), box(cards[to])];
  let [path, last] = [`M${start.x + start.width / 2} ${start.bottom}`, null];
  for (let row = level[from]; row < level[to]; row++) {
    const [lane, layer] = [lanes[row].get(from), lanes[row].get(from).parentElement].map(box);
    const x = lane.x + lane.width / 2;
    path += `${last ? bend(last, [x, layer.top]) : ""}V${layer.bottom}`;
    last = [x, layer.bottom];
  }
  const arriving = layers[level[to] - 1].filter((n) => parents[to].includes(n));
  const x = end.x + (end.width * (arriving.indexOf(from) + 1)) / (arriving.length + 1);
  path += bend(last, [x, end.top - 13]);
  for (const kind of ["mark", "arrow"]) draw(group, "path", { d: path, class: kind });
  arrow(group, [x, end.top - 13], [x, end.top]);
}

/** Mark the arrows of these changed paths, in place of any others. */
function markPaths(changes) {
  const steps = ({ path, opened }) => path.slice(1).flatMap((n, k) => [[path[k], n], [n, path[k]]].map((ends) => [`${ends}`, opened ? "opened" : "blocked"]));
  marks = new Map([...changes].reverse().flatMap(steps));
  drawArrows();
}

cards.forEach((card, n) => {
  const highlight = (near) => () => {
    for (const group of $("arrows").children) group.classList.toggle("near", near && group.matches(`[data-ends~="${n}"]`));
  };
  for (const event of ["pointerenter", "focusin"]) card.addEventListener(event, highlight(true));
  for (const event of ["mouseleave", "focusout"]) card.addEventListener(event, highlight(false));
});
if (numbers.tree) {
  graph.classList.toggle("large", nodes.length > 12);
  arrange();
  addEventListener("resize", () => (arrange(), drawArrows()));
}
const resizing = new ResizeObserver(drawArrows);
for (const element of [graph, ...cards]) resizing.observe(element);
