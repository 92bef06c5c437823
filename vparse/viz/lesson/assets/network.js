// A teacher's network: its nodes, its arrows, and what the last click changed. Causes are numbered before effects.

const { causes, effects } = numbers;
const network = energies(numbers);
const { cover } = network;
const names = [...causes, ...effects];
const nodes = [...document.querySelectorAll(".node")];
const $ = (id) => document.getElementById(id);
const STORIES = 5;
const NOTICED = 0.005; // the least change in a probability that gets a mention

let states = [...numbers.states];
let before = null; // the answer on show before the last click

const word = (state) => (state === null ? "unobserved" : state ? "on" : "off");
const precise = (p) => (p > 0 && p < 0.001 ? p.toPrecision(2) : p > 0.999 && p < 1 ? ">0.999" : fixed(p));
const holds = (parse, h) => Boolean((parse >> h) & 1);

function showNodes(answer) {
  nodes.forEach((node, n) => {
    const part = (selector) => node.querySelector(selector);
    for (const state of [true, false]) node.classList.toggle(word(state), states[n] === state);
    part(".seen").textContent = states[n] === null ? "unobserved" : `seen ${word(states[n])}`;
    const chance = answer?.chances[n];
    Object.assign(part("data"), { value: chance ?? "", title: chance ?? "", textContent: answer ? precise(chance) : "?" });
    node.style.setProperty("--value", chance ?? 0);
    const shift = answer && before?.states[n] === null ? chance - before.chances[n] : 0;
    part(".shift").textContent = Math.abs(shift) < NOTICED ? "" : `${shift > 0 ? "▲" : "▼"} ${fixed(Math.abs(shift))}`;
    if (n >= causes.length) return;
    const on = Boolean(answer) && holds(answer.parses[0].parse, n);
    part(".parse").textContent = `MAP ${answer ? word(on) : "?"}`;
    part(".parse").classList.toggle("on", on);
  });
}

function showStories(parses) {
  const body = $("stories").tBodies[0];
  body.replaceChildren();
  for (const { parse, chance } of parses.slice(0, STORIES)) {
    const row = body.insertRow();
    row.insertCell().textContent = causes.filter((_, h) => holds(parse, h)).join(" + ") || "none";
    const cell = Object.assign(row.insertCell(), { className: "bar", textContent: precise(chance) });
    cell.style.setProperty("--value", chance);
  }
}

/** In a noisy-OR, seeing something on can lower a cause only by supporting a rival. */
function news({ chances, parses }) {
  const tie = parses[1]?.chance > (1 - 1e-8) * parses[0].chance ? " Several parses tie for the MAP." : "";
  if (!before) return `Which observation would make a cause less likely?${tie}`;
  const shift = (h) => chances[h] - before.chances[h];
  const free = [...causes.keys()].filter((h) => states[h] === null && before.states[h] === null);
  const ranked = free.filter((h) => Math.abs(shift(h)) >= NOTICED).sort((a, b) => shift(a) - shift(b));
  const [fell, rose] = [ranked.find((h) => shift(h) < 0), ranked.findLast((h) => shift(h) > 0)];
  const move = (h, verb) => `“${causes[h]}” ${verb} from ${precise(before.chances[h])} to ${precise(chances[h])}`;
  const onlyLit = states.every((state, n) => state === before.states[n] || (state && before.states[n] === null));
  const sentences = [
    rose !== undefined && `${move(rose, "rose")}.`,
    fell !== undefined && `${move(fell, "fell")}${onlyLit ? ": a rival explains its effects away" : ""}.`,
  ];
  return (sentences.filter(Boolean).join(" ") || "No unobserved cause moved by much.") + tie;
}

function update(predicting) {
  const found = infer(network, states);
  const answer = predicting ? null : found;
  $("network").classList.toggle("predicting", predicting && Boolean(found));
  showNodes(answer);
  showStories(answer?.parses ?? []);
  if (answer) {
    $("news").textContent = news(answer);
    before = { states: [...states], chances: answer.chances };
  } else if (!found) {
    const clash = contradiction(network, states).map((n) => `“${names[n]}” ${word(states[n])}`);
    $("news").textContent = `This cannot be: the network makes it impossible to see ${clash.join(" with ")}.`;
  } else {
    $("news").textContent = "Which causes rise, and which fall?";
  }
}

/** Arrows are as thick as their strengths, and fan out along a node's side. */
function drawArrows() {
  const svg = $("arrows");
  const origin = svg.getBoundingClientRect();
  const links = cover.flatMap((row, j) => row.flatMap((w, h) => (w ? [[h, causes.length + j, -Math.expm1(-w)]] : [])));
  const port = (link, end, side) => {
    const [box, sharing] = [nodes[link[end]].getBoundingClientRect(), links.filter((each) => each[end] === link[end])];
    const share = (sharing.indexOf(link) + 1) / (sharing.length + 1);
    return [box[side] - origin.left, box.top - origin.top + share * box.height];
  };
  svg.replaceChildren();
  svg.classList.toggle("dense", links.length > 14 || origin.width < 560);
  for (const link of links) {
    const [from, to] = [port(link, 0, "right"), port(link, 1, "left")];
    const group = draw(svg, "g", { "data-ends": `${link[0]} ${link[1]}`, "stroke-width": 0.7 + 2 * link[2] });
    arrow(group, from, to, 0, 1);
    const along = origin.width < 560 ? 0.5 : 0.12;
    write(group, from.map((value, axis) => value + along * (to[axis] - value)), Number(link[2].toPrecision(3)));
  }
}

function highlight(n) {
  for (const group of $("arrows").children) group.classList.toggle("near", group.matches(`[data-ends~="${n}"]`));
}

function start(from) {
  [states, before] = [[...from], null];
  update($("predict").checked);
}

nodes.forEach((node, n) => {
  node.addEventListener("click", () => {
    states[n] = states[n] === null ? true : states[n] ? false : null;
    update($("predict").checked);
  });
  for (const event of ["pointerenter", "focus"]) node.addEventListener(event, () => highlight(n));
  for (const event of ["mouseleave", "blur"]) node.addEventListener(event, () => highlight(-1));
});
$("restart").addEventListener("click", () => start(numbers.states));
$("forget").addEventListener("click", () => start(names.map(() => null)));
$("reveal").addEventListener("click", () => update(false));
$("predict").addEventListener("change", () => $("network").matches(".predicting") && update(false));
const resizing = new ResizeObserver(drawArrows);
for (const element of [$("arrows"), ...nodes]) resizing.observe(element);
start(numbers.states);
