// The tight relaxation, and the proof.

lab("#tight form", (view) => {
  const { names, controls, cases } = numbers.tight;
  const answers = cases[observed(view, controls)];
  for (const [kind, { z, energy }] of Object.entries(answers)) {
    names.forEach((name, h) => (kind === "parse" ? showState(view, `parse ${name}`, z[h][0]) : view.bar(`${kind} ${name}`, z[h][0])));
    view.show(`${kind} energy`, fixed(energy));
  }
  for (const kind of ["plain", "tight"]) view.show(`${kind} distance`, fixed(answers.parse.energy - answers[kind].energy));
  drawOverlap(view.canvas("network"), view, numbers.tight, { parse: answers.parse.z.flat() });
});

lab("#ring", (view) => {
  const { names, strengths, energy: best, cases } = numbers.proof;
  const { z, energy, closed } = cases[observed(view, names)];
  const edges = Object.entries(strengths).flatMap(([pixel, causes]) => Object.keys(causes).map((cause) => [cause, pixel]));
  drawGraph(view.canvas("graph"), view, ["red", "yellow", "blue"], Object.keys(strengths), edges);
  names.forEach((name, h) => view.bar(`z ${name}`, z[h][0]));
  view.show("bound", fixed(energy));
  view.show("verdict", closed ? "Closed." : "Open.");
  view.show("reason", closed
    ? `No parse of this case has an energy below ${fixed(best)}.`
    : `A parse of this case might be better by up to ${fixed(best - energy)}. Hold a fractional hypothesis.`);
});

lab("#proved", (view) => {
  const svg = view.canvas("frame");
  const relaxed = view.value("boxes") === "relaxed";
  drawGround(svg, view);
  for (const h of relaxed ? crowd.active : crowd.selected) drawBox(svg, crowd.boxes[h], "kept");
  if (relaxed) labelBoxes(svg, crowd.active);
});
