// Exact inference in a noisy-OR network, by visiting every parse. A state is true, false, or null if unobserved.

/** The network's probabilities as energies, in nats. What is impossible has an infinite one. */
function energies({ priors, strengths, leaks }) {
  const nats = (chance) => -Math.log1p(-chance);
  return {
    costs: priors.map((prior) => ({ on: -Math.log(prior), off: nats(prior) })),
    cover: strengths.map((row) => row.map(nats)),
    floors: leaks.map(nats),
  };
}

/** Call `visit(parse, energy, x)` for each parse that agrees with what was seen. Bit h of a parse is cause h. */
function eachParse({ costs, cover, floors }, seen, visit) {
  const covers = costs.map(() => new Float64Array(floors.length));
  (function choose(h, parse, energy, x) {
    if (h === costs.length) return visit(parse, energy, x);
    if (seen[h] !== true) choose(h + 1, parse, energy + costs[h].off, x);
    if (seen[h] === false) return;
    for (let j = 0; j < x.length; j++) covers[h][j] = x[j] + cover[j][h];
    choose(h + 1, parse | (1 << h), energy + costs[h].on, covers[h]);
  })(0, 0, 0, Float64Array.from(floors));
}

/**
 * The chance that each cause and then each effect is on, and the possible parses with theirs, the most probable
 * first. Null if none is possible.
 */
function infer(network, states) {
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
  return {
    chances: states.map((state, node) => (state === null ? chances[node] : +state)),
    parses: parses.filter(({ energy }) => energy < Infinity).sort((a, b) => b.chance - a.chance),
  };
}

/** Of impossible observations, those that are impossible together, and without any one of them are not. */
function contradiction({ costs, cover, floors }, states) {
  const count = costs.length;
  // More causes only light more, so it is enough to try all that can be on.
  const possible = (seen) => {
    const vetoed = (h) => cover.some((row, j) => seen[count + j] === false && row[h] === Infinity);
    const on = costs.map((cost, h) => seen[h] !== false && cost.on < Infinity && !vetoed(h));
    const lit = (j) => floors[j] > 0 || cover[j].some((nats, h) => nats > 0 && on[h]);
    const effectFits = (floor, j) => (seen[count + j] === false ? floor < Infinity : !seen[count + j] || lit(j));
    return costs.every((cost, h) => on[h] || (seen[h] !== true && cost.off < Infinity)) && floors.every(effectFits);
  };
  const needed = [...states];
  states.forEach((state, n) => {
    needed[n] = null;
    if (possible(needed)) needed[n] = state;
  });
  return [...needed.keys()].filter((n) => needed[n] !== null);
}
