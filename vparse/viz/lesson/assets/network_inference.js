// Exact inference, in two ways with one interface. `states` has the index of each node's state, or null if it is
// unobserved. `infer(states)` gives each node's `chances` and the most probable `stories`, or null if the states are
// impossible. `possible(states)` says only that, and `row(n, parents)` gives a row of a node's table.

/** Any network, by message passing in the junction tree that vparse made for it. Tables hold logarithms. */
function byJunctionTree(nodes, { cliques, homes }) {
  const size = (n) => nodes[n].states.length;
  const entries = (members) => members.reduce((count, n) => count * size(n), 1);

  /** For each entry of the table of `members`, the matching entry of the table of those `among` them. */
  function matches(members, among) {
    let found = Int32Array.of(0);
    for (const n of members) {
      const [count, stride] = [size(n), among.includes(n) ? entries(among.slice(among.indexOf(n) + 1)) : 0];
      const next = new Int32Array(found.length * count);
      for (let i = 0; i < found.length; i++) for (let s = 0; s < count; s++) next[i * count + s] = found[i] + s * stride;
      found = next;
    }
    return found;
  }

  /** Call `visit(entry, match)` for each entry of a clique's table. */
  function each(clique, among, visit) {
    const found = matches(cliques[clique][0], among);
    for (let i = 0; i < found.length; i++) visit(i, found[i]);
  }

  const potentials = cliques.map(([members]) => new Float64Array(entries(members)));
  nodes.forEach(({ parents, table }, n) => {
    const [potential, logs] = [potentials[homes[n]], table.map(Math.log)];
    each(homes[n], [...parents, n], (i, j) => (potential[i] += logs[j]));
  });

  /** Pass messages to the root, which sum or else maximise. Each belief ends less its own message. */
  function collect(states, sums) {
    const beliefs = potentials.map((potential) => potential.slice());
    states.forEach((state, n) => {
      if (state !== null) each(homes[n], [n], (i, s) => s === state || (beliefs[homes[n]][i] = -Infinity));
    });
    for (let c = cliques.length - 1; ; c--) {
      const [[, parent, shared], belief] = [cliques[c], beliefs[c]];
      const [tops, totals] = [-Infinity, sums ? 0 : 1].map((start) => new Float64Array(entries(shared)).fill(start));
      each(c, shared, (i, j) => (tops[j] = Math.max(tops[j], belief[i])));
      if (sums) each(c, shared, (i, j) => (totals[j] += Math.exp(belief[i] - tops[j]) || 0));
      const message = tops.map((top, j) => top + Math.log(totals[j]));
      each(c, shared, (i, j) => (belief[i] -= message[j] > -Infinity ? message[j] : 0));
      if (parent < 0) return { beliefs, total: message[0] };
      each(parent, shared, (i, j) => (beliefs[parent][i] += message[j]));
    }
  }

  function marginal(beliefs, clique, among) {
    const sums = new Float64Array(entries(among));
    each(clique, among, (i, j) => (sums[j] += beliefs[clique][i]));
    return sums;
  }

  function best(states, evidence) {
    const { beliefs, total } = collect(states, false);
    const story = [];
    cliques.forEach(([members, , shared], c) => {
      const known = shared.reduce((entry, n) => entry * size(n) + story[n], 0);
      let chosen = -1;
      each(c, shared, (i, j) => j === known && beliefs[c][i] === 0 && chosen < 0 && (chosen = i));
      members.forEach((n, k) => (story[n] = Math.floor(chosen / entries(members.slice(k + 1))) % size(n)));
    });
    return { story, chance: Math.exp(total - evidence) };
  }

  return {
    possible: (states) => collect(states, false).total > -Infinity,
    row(n, parents) {
      const row = nodes[n].parents.reduce((entry, parent, k) => entry * size(parent) + parents[k], 0);
      return nodes[n].table.slice(row * size(n), (row + 1) * size(n));
    },
    infer(states) {
      const { beliefs, total } = collect(states, true);
      if (total === -Infinity) return null;
      cliques.forEach(([, parent, shared], c) => {
        const above = parent < 0 ? [1] : marginal(beliefs, parent, shared);
        each(c, shared, (i, j) => (beliefs[c][i] = Math.exp(beliefs[c][i]) * above[j]));
      });
      const chances = nodes.map((_, n) => [...marginal(beliefs, homes[n], [n])]);
      return { chances, stories: () => [best(states, total)] };
    },
  };
}

/** A noisy-OR, whose tables may be too large to build, by visiting every parse. Its causes come first. */
function byParses(nodes) {
  const nats = (chance) => -Math.log1p(-chance);
  const effects = nodes.filter((node) => !node.table);
  const costs = nodes.filter((node) => node.table).map(({ table }) => ({ off: -Math.log(table[0]), on: -Math.log(table[1]) }));
  const cover = effects.map(({ parents, strengths }) => costs.map((_, h) => nats(strengths[parents.indexOf(h)] ?? 0)));
  const network = { costs, cover, floors: effects.map(({ leak }) => nats(leak)) };
  return {
    possible: (states) => hasParse(network, states),
    row(n, parents) {
      const x = nodes[n].strengths.reduce((sum, p, k) => sum + (parents[k] ? nats(p) : 0), nats(nodes[n].leak));
      return [Math.exp(-x), -Math.expm1(-x)];
    },
    infer: (states) => sumParses(network, states),
  };
}

/** Call `visit(parse, energy, x)` for each parse that agrees with what was seen. Bit h of a parse is cause h. */
function eachParse({ costs, cover, floors }, seen, visit) {
  const covers = costs.map(() => new Float64Array(floors.length));
  (function choose(h, parse, energy, x) {
    if (h === costs.length) return visit(parse, energy, x);
    if (seen[h] !== 1) choose(h + 1, parse, energy + costs[h].off, x);
    if (seen[h] === 0) return;
    for (let j = 0; j < x.length; j++) covers[h][j] = x[j] + cover[j][h];
    choose(h + 1, parse | (1 << h), energy + costs[h].on, covers[h]);
  })(0, 0, 0, Float64Array.from(floors));
}

function sumParses(network, states) {
  const count = network.costs.length;
  const effects = states.slice(count);
  const parses = [];
  eachParse(network, states, (parse, energy, x) => {
    for (let j = 0; j < x.length; j++) {
      if (effects[j] !== null) energy += effects[j] ? -Math.log(-Math.expm1(-x[j])) : x[j];
    }
    parses.push({ parse, energy });
  });
  const lowest = parses.reduce((low, { energy }) => Math.min(low, energy), Infinity);
  if (lowest === Infinity) return null;
  const total = parses.reduce((sum, { energy }) => sum + Math.exp(lowest - energy), 0);
  for (const each of parses) each.chance = Math.exp(lowest - each.energy) / total;

  const chances = new Float64Array(states.length);
  let n = 0;
  eachParse(network, states, (parse, _, x) => {
    const { chance } = parses[n++];
    for (let h = 0; h < count; h++) chances[h] += chance * ((parse >> h) & 1);
    for (let j = 0; j < x.length; j++) if (effects[j] === null) chances[count + j] -= chance * Math.expm1(-x[j]);
  });
  const told = ({ parse, chance }) => ({ story: network.costs.map((_, h) => (parse >> h) & 1), chance });
  return {
    chances: states.map((state, node) => state ?? chances[node]).map((on) => [1 - on, on]),
    stories: (most) => parses.filter(({ energy }) => energy < Infinity).sort((a, b) => b.chance - a.chance).slice(0, most).map(told),
  };
}

/** More causes only light more, so it is enough to try all that can be on. */
function hasParse({ costs, cover, floors }, seen) {
  const count = costs.length;
  const vetoed = (h) => cover.some((row, j) => seen[count + j] === 0 && row[h] === Infinity);
  const on = costs.map((cost, h) => seen[h] !== 0 && cost.on < Infinity && !vetoed(h));
  const lit = (j) => floors[j] > 0 || cover[j].some((nats, h) => nats > 0 && on[h]);
  const effectFits = (floor, j) => (seen[count + j] === 0 ? floor < Infinity : !seen[count + j] || lit(j));
  return costs.every((cost, h) => on[h] || (seen[h] !== 1 && cost.off < Infinity)) && floors.every(effectFits);
}

/** Of impossible observations, those that are impossible together, and without any one of them are not. */
function contradiction(engine, states) {
  const needed = [...states];
  states.forEach((state, n) => {
    needed[n] = null;
    if (state !== null && engine.possible(needed)) needed[n] = state;
  });
  return [...needed.keys()].filter((n) => needed[n] !== null);
}
