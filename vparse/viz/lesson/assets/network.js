// A teacher's network: its posteriors, and what the last click changed.

const isNoisyOr = !numbers.tree;
const engine = isNoisyOr ? byParses(nodes) : byJunctionTree(nodes, numbers.tree);
const STORIES = 5;
const PATHS = 6; // that are listed
const NOTICED = 0.005; // the least change in a probability that gets a mention

let states = [];
let before = null; // the answer on show before the last click, and its states
let pair = null; // the observed effect and the two of its causes whose synergy is shown

const word = (n, state) => (isNoisyOr ? ["off", "on"] : nodes[n].states)[state];
const quoted = (n) => `“${nodes[n].name}”`;
const stated = (n, state) => `“${nodes[n].name} = ${word(n, state)}”`;
const named = (n, state) => (state === nodes[n].on ? quoted(n) : stated(n, state));
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

function showNodes(answer, story) {
  cards.forEach((card, n) => {
    card.classList.toggle("observed", states[n] !== null);
    for (const row of card.querySelectorAll(".chance")) {
      const state = Number(row.dataset.state);
      const [chance, was] = [answer, answer && before].map((each) => each?.chances[n][state]);
      Object.assign(row.querySelector("data"), { value: chance ?? "", title: chance ?? "", textContent: answer ? precise(chance) : "?" });
      const shift = Math.abs(chance - was) < NOTICED ? "" : chance > was ? "▲ " : "▼ ";
      row.querySelector(".was").textContent = typeof was === "number" ? `${shift}was ${precise(was)}` : "";
      row.classList.toggle("moved", typeof was === "number" && shift !== "");
      row.classList.toggle("best", states[n] === null && story?.[n] === state);
      row.style.setProperty("--value", chance ?? 0);
      if (!isNoisyOr) row.setAttribute("aria-pressed", states[n] === state);
    }
    if (!isNoisyOr) return;
    card.classList.toggle("on", states[n] === 1);
    card.querySelector(".seen").textContent = states[n] === null ? "unobserved" : `seen ${word(n, states[n])}`;
    const parse = card.querySelector(".parse");
    if (parse) Object.assign(parse, { textContent: `MAP ${word(n, story?.[n]) ?? "?"}`, className: story?.[n] ? "parse on" : "parse" });
  });
}

function showStories(stories) {
  const body = $("stories").tBodies[0];
  body.replaceChildren();
  for (const { story, chance } of stories) {
    const told = isNoisyOr
      ? all.filter((n) => story[n]).map((n) => nodes[n].name).join(" + ")
      : all.filter((n) => states[n] === null).map((n) => `${nodes[n].name} = ${word(n, story[n])}`).join(", ");
    const row = body.insertRow();
    row.insertCell().textContent = told || "none";
    Object.assign(row.insertCell(), { className: "bar", textContent: precise(chance) }).style.setProperty("--value", chance);
  }
}

function showPaths(changes, otherwise) {
  const item = ({ path, opened, joined }) => {
    const drawn = path.map((n, k) => `${k ? (parents[n].includes(path[k - 1]) ? " → " : " ← ") : ""}${nodes[n].name}`);
    const ends = opened ? "" : joined() ? "Another path still joins its ends." : "Its ends are now independent.";
    const row = element("li", { className: opened ? "opened" : "blocked" });
    row.append(element("b", { textContent: opened ? "Opened: " : "Blocked: " }), `${drawn.join("")}. ${ends}`);
    return row;
  };
  const more = changes.length > PATHS ? `${changes.length - PATHS} more are marked in the graph.` : changes.length ? "" : otherwise;
  $("paths").querySelector("ul").replaceChildren(...changes.slice(0, PATHS).map(item), element("li", { textContent: more, hidden: !more }));
  markPaths(changes);
}

// Two causes of an observed effect.

const colliders = () => all.filter((n) => states[n] !== null && rivals(n).length > 1);
const rivals = (n) => parents[n].filter((parent) => nodes[parent].states.length > 1);

/**
 * The pair to show. Unless they are given, the first cause is one that was observed, and the second the one that moved
 * most. The effect's other parents are held in their most probable states.
 */
function choosePair(answer, effect, first, second) {
  const moved = (n) => (states[n] === null ? Math.max(...answer.chances[n].map((p, s) => Math.abs(p - (before?.chances[n][s] ?? 0)))) : -1);
  const ranked = rivals(effect).sort((a, b) => moved(b) - moved(a));
  first = ranked.includes(first) ? first : (ranked.find((n) => states[n] !== null) ?? ranked[0]);
  second = second !== first && ranked.includes(second) ? second : ranked.find((n) => n !== first);
  const held = nodes[effect].parents.map((n) => answer.chances[n].indexOf(Math.max(...answer.chances[n])));
  const chosen = { answer, effect, causes: [first, second], held };
  // Where names do not say which state is on, it is the one that favours the effect most, and off the least.
  const favour = (cause, s) => {
    const other = first + second - cause;
    return nodes[other].states.reduce((sum, _, t) => sum + likelihood(chosen, { [cause]: s, [other]: t }), 0);
  };
  chosen.levels = chosen.causes.map((n) => {
    const order = [...nodes[n].states.keys()].sort((s, t) => favour(n, s) - favour(n, t));
    return nodes[n].on === null ? [order[0], order.at(-1)] : [1 - nodes[n].on, nodes[n].on];
  });
  return chosen;
}

const likelihood = ({ effect, held }, set) => engine.row(effect, nodes[effect].parents.map((n, k) => set[n] ?? held[k]))[states[effect]];

function showControls() {
  const { answer, effect, causes, levels, held } = pair;
  const select = (text, options, value, label, change) => {
    const field = element("select", { onchange: () => (change(Number(field.value)), showPair(text)) });
    field.append(...options.map((option) => new Option(label(option), option, false, option === value)));
    field.dataset.label = text;
    const control = element("label", { textContent: text, hidden: options.length < 2 });
    control.append(field);
    return control;
  };
  const name = (n) => nodes[n].name;
  const state = (text, n, value, change) => select(text, [...nodes[n].states.keys()], value, (s) => word(n, s), change);
  const others = rivals(effect).filter((n) => n !== causes[0]);
  const level = (n, k) => (end) => state(`${name(n)} ${["from", "to"][end]}`, n, levels[k][end], (s) => {
    levels[k] = s === levels[k][1 - end] ? levels[k].reverse() : levels[k].map((old, at) => (at === end ? s : old));
  });
  $("pair").querySelector(".controls").replaceChildren(
    select("effect", colliders(), effect, name, (n) => (pair = choosePair(answer, n, ...causes))),
    select("first cause", rivals(effect), causes[0], name, (n) => (pair = choosePair(answer, effect, n, causes[1]))),
    select("second cause", others, causes[1], name, (n) => (pair = choosePair(answer, effect, causes[0], n))),
    ...causes.flatMap((n, k) => (nodes[n].states.length > 2 ? [0, 1].map(level(n, k)) : [])),
    ...others.filter((n) => n !== causes[1]).map((n) => {
      const k = nodes[effect].parents.indexOf(n);
      return state(`with ${name(n)}`, n, held[k], (s) => (held[k] = s));
    }),
  );
}

/** Returns the verdict if the whole network bears it out. `focus` is the label of the control that has the focus. */
function showPair(focus) {
  [$("pair").hidden, $("no-pair").hidden] = [!pair, Boolean(pair)];
  if (!pair) return "";
  showControls();
  [...$("pair").elements].find((field) => field.dataset.label === focus)?.focus();
  const { effect, causes: [a, b], levels } = pair;
  const show = (name, text) => ($("pair").querySelector(`[data-shows="${name}"]`).textContent = text);
  const table = levels[0].map((s) => levels[1].map((t) => likelihood(pair, { [a]: s, [b]: t })));
  const { sign, verdict, reason } = synergy(table, [named(a, levels[0][1]), named(b, levels[1][1])]);
  show("effect", `The chance of ${stated(effect, states[effect])}`);
  for (const k of [0, 1]) {
    show(`first ${k}`, `${nodes[a].name} = ${word(a, levels[0][k])}`);
    show(`second ${k}`, `${nodes[b].name} = ${word(b, levels[1][k])}`);
    for (const j of [0, 1]) show(`${k}${j}`, Number(table[k][j].toPrecision(4)));
  }
  show("verdict", verdict);
  show("reason", reason);

  // The table speaks of one path. Any other that is open has its say too.
  const [without, within] = levels[0].map((s) => {
    const chances = engine.infer(states.map((state, n) => (n === a ? s : n === b ? null : state)))?.chances[b];
    return chances?.[levels[1][1]] / (chances?.[levels[1][0]] + chances?.[levels[1][1]]);
  });
  const agrees = compare(within, without) === sign;
  const subject = named(b, levels[1][1]) + (nodes[b].states.length > 2 ? `, against ${word(b, levels[1][0])} alone,` : "");
  show("whole", Number.isNaN(without + within)
    ? "What else was observed rules out some of these four cases."
    : `In the whole network, ${subject} has the chance ${precise(without)} if ${stated(a, levels[0][0])}, and ${precise(within)} if ${stated(a, levels[0][1])}.`
      + (agrees ? "" : " So other paths or other causes overrule this table."));
  return agrees ? verdict : "";
}

/** The node that rose most and the one that fell most. Of a noisy-OR, only the causes are watched. */
function news({ chances }) {
  const shift = ([n, s]) => chances[n][s] - before.chances[n][s];
  const watched = (n) => [n, nodes[n].on ?? [...chances[n].keys()].sort((s, t) => compare(Math.abs(shift([n, t])), Math.abs(shift([n, s]))))[0]];
  const free = all.filter((n) => nodes[n].table && states[n] === null && before.states[n] === null).map(watched);
  const ranked = free.filter((each) => Math.abs(shift(each)) >= NOTICED).sort((a, b) => shift(a) - shift(b));
  const [fell, rose] = [ranked.find((each) => shift(each) < 0), ranked.findLast((each) => shift(each) > 0)];
  const move = ([n, s], verb) => `${named(n, s)} ${verb} from ${precise(before.chances[n][s])} to ${precise(chances[n][s])}`;
  // In a noisy-OR, seeing something on can lower a cause only by supporting a rival.
  const onlyLit = isNoisyOr && states.every((state, n) => state === before.states[n] || (state && before.states[n] === null));
  const sentences = [rose && `${move(rose, "rose")}.`, fell && `${move(fell, "fell")}${onlyLit ? ": a rival explains its effects away" : ""}.`];
  return sentences.filter(Boolean).join(" ") || `No unobserved ${isNoisyOr ? "cause" : "node"} moved by much.`;
}

function update(predicting) {
  const found = engine.infer(states);
  const answer = predicting ? null : found;
  const stories = answer?.stories(STORIES) ?? [];
  $("network").classList.toggle("predicting", predicting && Boolean(found));
  showNodes(answer, stories[0]?.story);
  showStories(stories);
  showPaths(answer && before ? changedPaths(before.states, states) : [], !answer ? "?" : before ? "None was opened or blocked." : "Click a node.");

  const clicked = all.find((n) => before && states[n] !== before.states[n]);
  const effect = [clicked, ...(children[clicked] ?? []), pair?.effect, ...all].find((n) => colliders().includes(n));
  pair = answer && effect !== undefined ? choosePair(answer, effect, clicked) : null;
  const verdict = showPair();

  if (answer) {
    const tie = stories[1] && compare(stories[1].chance, stories[0].chance) === 0 ? "Several parses tie for the MAP." : "";
    const asked = pair && pair.causes[0] === clicked && states[clicked] === pair.levels[0][1] && states[pair.causes[1]] === null;
    const sentences = before ? [news(answer), asked && !isNoisyOr && verdict] : ["Which observation would make a cause less likely?"];
    $("news").textContent = [...sentences, tie].filter(Boolean).join(" ");
    before = { states: [...states], chances: answer.chances };
  } else if (!found) {
    const clash = contradiction(engine, states).map((n) => (isNoisyOr ? `${quoted(n)} ${word(n, states[n])}` : stated(n, states[n])));
    $("news").textContent = `This cannot be: the network makes it impossible to see ${clash.join(" with ")}.`;
  } else {
    $("news").textContent = "Which chances rise, and which fall?";
  }
}

function start(from) {
  [states, before] = [from, null];
  update($("predict").checked);
}

cards.forEach((card, n) => {
  const { on, states: { length } } = nodes[n];
  const round = [null, ...(on === null ? Array(length).keys() : [on, 1 - on]), null];
  card.addEventListener("click", ({ target }) => {
    const row = target.closest("button.chance");
    const picked = row && Number(row.dataset.state);
    states[n] = row ? (states[n] === picked ? null : picked) : round[round.indexOf(states[n]) + 1];
    update($("predict").checked);
  });
});
const restart = () => start(nodes.map(({ seen }) => seen));
$("restart").addEventListener("click", restart);
$("forget").addEventListener("click", () => start(nodes.map(() => null)));
$("reveal").addEventListener("click", () => update(false));
$("predict").addEventListener("change", () => $("network").matches(".predicting") && update(false));
restart();
