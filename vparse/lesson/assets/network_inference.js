// Exact inference in a noisy-OR network, by visiting every parse. A state is true, false, or null if unobserved.

/** Call `visit(parse, energy, x)` for each parse that agrees with what was seen. Bit h of a parse is cause h. */
function eachParse({ costs, cover, floors }, seen, visit) {
  const covers = costs.map(() => new Float64Array(floors.length));
  (function choose(h, parse, energy, x) {
    if (h === costs.length) return visit(parse, energy, x);
    if (seen[h] !== true) choose(h + 1, parse, energy, x);
    if (seen[h] === false) return;
    for (let j = 0; j < x.length; j++) covers[h][j] = x[j] + cover[j][h];
    choose(h + 1, parse | (1 << h), energy + costs[h], covers[h]);
  })(0, 0, 0, Float64Array.from(floors));
}

/** The chance that each cause and then each effect is on, and all parses with theirs, the most probable first. */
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
    parses: parses.sort((a, b) => b.chance - a.chance),
  };
}

/** A cause that is seen on although the effects seen off all but rule it out, which Python refuses too; or -1. */
function contradicted({ costs, cover, credible }, states) {
  const dark = cover.filter((_, j) => states[costs.length + j] === false);
  return costs.findIndex((_, h) => states[h] && Math.exp(-dark.reduce((sum, row) => sum + row[h], 0)) < credible);
}
