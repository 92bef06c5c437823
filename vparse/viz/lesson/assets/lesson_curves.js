// Φ with its cones, and the fractional optimum.

lab("#phi form", (view) => {
  const { x, on, off, dark, lit, unit } = numbers.phi;
  const [here, there] = [+view.value("x"), +view.value("x") + unit];
  const axis = (label, most) => ({ label, range: [0, most], ticks: [...Array(most + 1).keys()] });

  let { layer, at, trace } = chart(view.canvas("phi"), axis("cover x", 4), axis("energy Φ", 3));
  line(layer, trace(x, off), "curve");
  line(layer, trace(x, on), "curve purple");
  line(layer, [at(x[here], on[here]), at(x[there], on[here]), at(x[there], on[there])], "guide");
  for (const n of [here, there]) disc(layer, at(x[n], on[n]), 6, "dot purple");
  write(layer, at(2.55, 2.3), "pixel off", "named start");
  write(layer, at(3.9, 0.3), "pixel on", "named end purple");

  ({ layer, at, trace } = chart(view.canvas("cone"), axis("cover x", 4), axis("bound t", 3)));
  draw(layer, "polygon", { points: [...trace(x, on), at(4, 4)].join(" "), class: "region purple" });
  line(layer, trace(x, on), "curve purple");
  line(layer, [at(x[here], 3), at(x[here], on[here])], "guide");
  disc(layer, at(x[here], on[here]), 6, "dot purple");
  write(layer, at(2.3, 1.6), "exp(−x) + exp(−t) ≤ 1", "named purple");

  view.show("x", fixed(x[here], 2));
  for (const [name, value] of Object.entries({ before: on[here], after: on[there], dark: dark[here], lit: lit[here] })) {
    view.show(name, fixed(value));
  }
});

lab("#fractional form", (view) => {
  const { priors, z, cases } = numbers.fractional;
  const prior = priors[view.value("prior")];
  const { curve, lit, energy: least, posterior: [posterior], parse: [parse], z: [relaxed] } = cases[view.value("prior")];
  const unit = (label) => ({ label, range: [-0.05, 1.05], ticks: [0, 0.5, 1] });

  const energy = { label: "energy J", range: [-0.3, 9], ticks: [0, 2, 4, 6, 8] };
  let { layer, at, trace } = chart(view.canvas("energy"), unit("z"), energy);
  const [ends, lowest] = [[at(0, curve[0]), at(1, curve.at(-1))], at(relaxed, least)];
  line(layer, ends, "guide");
  line(layer, trace(z, curve), "curve");
  ends.forEach(([x, y], state) => {
    disc(layer, [x, y], 6, "dot green");
    write(layer, [x, y - 18], STATES[state], "named green");
  });
  disc(layer, lowest, 6, "dot purple");
  const [dx, dy, align] = relaxed < 0.8 ? [8, 16, "start"] : [-16, -26, "end"];
  write(layer, [lowest[0] + dx, lowest[1] + dy], "relaxed z", `named purple ${align}`);

  ({ layer, at, trace } = chart(view.canvas("both"), unit("prior"), unit("answer")));
  line(layer, [at(prior, -1), at(prior, 2)], "guide");
  for (const [key, hue, value] of [["posterior", "green", posterior], ["z", "purple", relaxed]]) {
    line(layer, trace(priors, cases.map((each) => each[key][0])), `curve ${hue}`);
    disc(layer, at(prior, value), 6, `dot ${hue}`);
  }
  write(layer, at(0.13, 0.84), "posterior", "named green start");
  write(layer, at(0.33, 0.36), "relaxed z", "named purple start");

  view.show("prior", prior);
  view.show("parse", STATES[parse]);
  for (const [name, value] of Object.entries({ posterior, z: relaxed, lit })) view.show(name, fixed(value));
});
