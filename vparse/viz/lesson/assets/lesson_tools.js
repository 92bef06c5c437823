// What all figures share.

const numbers = JSON.parse(document.getElementById("numbers").textContent);

const fixed = (value, places = 3) => Number(value.toFixed(places)).toFixed(places).replace("-", "−");

/** A probability, with enough digits to tell it from 0 and 1. */
const precise = (p) => (p > 0 && p < 0.001 ? p.toPrecision(2) : p > 0.999 && p < 1 - 1e-12 ? ">0.999" : fixed(p));

/** -1, 0 or 1, as the first number is below the second, equal to it but for rounding, or above it. */
const compare = (a, b) => (Math.abs(a - b) <= 1e-8 * Math.max(a, b) ? 0 : Math.sign(a - b));

/**
 * Product synergy (Wellman and Henrion, 1993), from the chances of an observed effect without and with each of two
 * causes. Its sign says what the first does to the second: -1 explains it away, and 1 makes it more likely.
 */
function synergy([[neither, second], [first, both]], [a, b]) {
  const sign = compare(both * neither, first * second);
  const short = (p) => Number(p.toPrecision(4));
  const product = (p, q) => `${short(p)} × ${short(q)} = ${short(p * q)}`;
  const relation = ["less than", "equal to", "more than"][sign + 1];
  return {
    sign,
    verdict: [`${a} explains ${b} away.`, `${a} leaves ${b} alone.`, `${a} makes ${b} more likely.`][sign + 1],
    reason: `Both × neither, ${product(both, neither)}, is ${relation} one × the other, ${product(first, second)}.`,
  };
}

const labs = new Map(); // each form's view

/** Run `update` now, and whenever a control of the form changes. */
function lab(selector, update) {
  const form = document.querySelector(selector);
  const view = {
    form,
    value: (name) => form.elements[name].value,
    show(name, text) {
      const element = form.querySelector(`[data-shows="${name}"]`);
      element.textContent = text;
      form.elements[name]?.setAttribute?.("aria-valuetext", text);
      return element;
    },
    bar(name, value) {
      const element = view.show(name, fixed(value));
      element.style.setProperty("--value", value);
      return element;
    },
    canvas(name) {
      const svg = form.querySelector(`[data-draws="${name}"]`);
      svg.replaceChildren();
      return svg;
    },
    set(values) {
      for (const [name, value] of Object.entries(values)) form.elements[name].value = value;
      update(view);
    },
  };
  form.addEventListener("input", () => update(view));
  form.addEventListener("submit", (event) => event.preventDefault());
  labs.set(form, view);
  update(view);
  return view;
}

function draw(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

const write = (parent, [x, y], text, kind = "") => draw(parent, "text", { x, y, class: kind }, text);
const line = (parent, points, kind) => draw(parent, "polyline", { points: points.join(" "), class: kind });
const disc = (parent, [cx, cy], r, kind) => draw(parent, "circle", { cx, cy, r, class: kind });

/** An arrow that keeps `before` clear of its start, and `after` of its end. */
function arrow(parent, [x0, y0], [x1, y1], before = 0, after = 0) {
  const length = Math.hypot(x1 - x0, y1 - y0);
  if (length < before + after + 2) return;
  const [dx, dy] = [(x1 - x0) / length, (y1 - y0) / length];
  const at = (along, across = 0) => [x0 + along * dx - across * dy, y0 + along * dy + across * dx];
  const tip = length - after;
  const head = Math.min(10, tip - before);
  line(parent, [at(before), at(tip - head)], "arrow");
  const points = [at(tip), at(tip - head, 0.45 * head), at(tip - head, -0.45 * head)].join(" ");
  draw(parent, "polygon", { points, class: "head" });
}

/** Axes, each with a `range`, `ticks` and a `label`. Returns a clipped layer, and the map from data to it. */
function chart(svg, x, y) {
  const [left, top] = [50, 8];
  const [width, height] = [svg.viewBox.baseVal.width - left - 10, svg.viewBox.baseVal.height - top - 48];
  const share = ({ range: [low, high] }, value) => (value - low) / (high - low);
  const at = (u, v) => [left + width * share(x, u), top + height * (1 - share(y, v))];
  draw(svg, "rect", { x: left, y: top, width, height, class: "paper" });
  for (const tick of x.ticks) {
    line(svg, y.range.map((v) => at(tick, v)), "rule");
    write(svg, [at(tick, 0)[0], top + height + 13], tick, "small");
  }
  for (const tick of y.ticks) {
    line(svg, x.range.map((u) => at(u, tick)), "rule");
    write(svg, [left - 7, at(0, tick)[1]], tick, "small end");
  }
  write(svg, [left + width / 2, top + height + 35], x.label);
  draw(svg, "text", { transform: `translate(10 ${top + height / 2}) rotate(-90)` }, y.label);
  const layer = draw(svg, "svg", { x: left, y: top, width, height, viewBox: [left, top, width, height] });
  return { layer, at, trace: (us, vs) => us.map((u, n) => at(u, vs[n])) };
}
