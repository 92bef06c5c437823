// Explaining away: a rejected hypothesis, its rivals, and what it would cost. Lengths are pixels of the window.

const signed = (value) => (value <= -0.05 ? "−" : value >= 0.05 ? "+" : "") + Math.abs(value).toFixed(1);
const chanceOf = (p) => (p < 0.005 ? "< 0.01" : p > 0.995 ? "> 0.99" : p.toFixed(2));
const listed = (items) => new Intl.ListFormat("en-GB").format(items.map(String));
const centreOf = ([x, y, width, height]) => [x + width / 2, y + height / 2];

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function fillRows(body, rows) {
  body.replaceChildren();
  return rows.map((cells) => {
    const row = body.insertRow();
    cells.forEach((text, n) => Object.assign(row.insertCell(), { textContent: text, className: n ? "number" : "" }));
    return row;
  });
}

class Rivalry {
  constructor(form) {
    Object.assign(this, JSON.parse(form.querySelector("script").textContent), { form, clicked: [NaN, NaN] });
    this.menu = form.elements.hypothesis;
    // The clearest case first: a sure one, which loses much to rivals that stay when it comes.
    const taken = ({ rivals }) => rivals.reduce((sum, [, each]) => sum + each, 0);
    const flaws = ({ number, displaces }) => 2 * (this.posterior?.settled[number] === false) + (displaces.length > 0);
    this.menu.value = [...this.rejected].sort((a, b) => flaws(a) - flaws(b) || taken(b) - taken(a))[0].number;
    form.addEventListener("input", () => this.show());
    this.part("whole").addEventListener("click", (event) => this.pick(event));
    for (const button of all("[data-leaf]", form)) {
      button.addEventListener("click", () => this.choose(this.rejected, +button.dataset.leaf));
    }
    this.show();
  }

  part(name) {
    return this.form.querySelector(`[data-part="${name}"]`);
  }

  get chosen() {
    return this.rejected[this.menu.selectedIndex];
  }

  choose(among, steps) {
    this.menu.value = among.at((among.indexOf(this.chosen) + steps) % among.length).number;
    this.show();
  }

  /** The box whose centre is nearest. Boxes lie on top of each other, so a second click there takes the next. */
  pick({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.part("whole").getScreenCTM().inverse());
    const distance = ({ number }) => Math.hypot(...centreOf(this.boxes[number]).map((at, axis) => at - [x, y][axis]));
    const holds = ([left, top, width, height]) => left <= x && x <= left + width && top <= y && y <= top + height;
    const near = [...this.rejected].sort((a, b) => distance(a) - distance(b));
    const under = near.filter(({ number }, n) => !n || holds(this.boxes[number]));
    const again = Math.hypot(clientX - this.clicked[0], clientY - this.clicked[1]) < 3;
    this.clicked = [clientX, clientY];
    this.choose(again ? under : under.slice(0, 1), 1);
  }

  chance(h) {
    if (!this.posterior) return "–";
    const [p, error, settled] = ["chances", "errors", "settled"].map((key) => this.posterior[key][h]);
    if (!settled) return `${p.toFixed(2)} ?`;
    return error >= 0.01 ? `${p.toFixed(2)} ± ${error.toFixed(2)}` : chanceOf(p);
  }

  verdict({ rivals, displaces, change }) {
    const names = rivals.map(([h]) => h);
    if (change === null) return ["cannot be on.", "No parse that has it meets the model's constraints."];
    if (change <= -0.05) return ["was missed.", "With it, a second search found a more probable parse than the one that was scored."];
    const then = `Forced on, it would ${displaces.length ? `take the place of ${listed(displaces)}` : "replace nobody"}.`;
    if (!names.length) return ["has no rival, but is not worth its cost.", then];
    return [`is explained away by ${listed(names)}.`, then];
  }

  show() {
    const { number, objectness, rivals, terms, change } = this.chosen;
    const [verdict, sequel] = this.verdict(this.chosen);
    const facts = { verdict: `Hypothesis ${number} ${verdict}`, sequel, objectness: chanceOf(objectness), posterior: this.chance(number) };
    for (const [name, text] of Object.entries(facts)) this.part(name).textContent = text;
    fillRows(this.part("rivals").tBodies[0], rivals.map(([h, taken]) => [h, taken.toFixed(1), this.chance(h)]));
    fillRows(this.part("terms").tBodies[0], terms.map(([name, each]) => [name, signed(each)]));
    this.part("change").textContent = signed(change);
    this.part("rivals").hidden = !rivals.length;
    this.part("terms").hidden = !terms.length;
    const cast = [number, ...rivals.map(([h]) => h)];
    this.part("doubt").hidden = !this.posterior || cast.every((h) => this.posterior.settled[h]);
    this.draw(cast);
  }

  /** `cast` is the chosen hypothesis, and then its rivals. */
  draw(cast) {
    const [whole, close] = [this.part("whole"), this.part("close")];
    const box = (svg, h, kind) => {
      const [x, y, width, height] = this.boxes[h];
      shape(svg, "rect", { x, y, width, height, class: kind, "data-number": h });
    };
    for (const svg of [whole, close]) {
      svg.replaceChildren();
      const [width, height] = this.size;
      shape(svg, "image", { href: this.form.elements.ground.value, width, height, preserveAspectRatio: "none" });
    }
    for (const { number } of this.rejected) box(whole, number, "rejected");
    for (const h of this.selected) box(whole, h, "selected");
    for (const svg of [whole, close]) {
      for (const h of cast.slice(1)) box(svg, h, "rival");
      box(svg, cast[0], "chosen");
    }
    const low = [0, 1].map((axis) => Math.min(...cast.map((h) => this.boxes[h][axis])));
    const high = [0, 1].map((axis) => Math.max(...cast.map((h) => this.boxes[h][axis] + this.boxes[h][axis + 2])));
    const side = 1.45 * Math.max(high[0] - low[0], high[1] - low[1]);
    close.setAttribute("viewBox", [...low.map((at, axis) => (at + high[axis] - side) / 2), side, side].join(" "));
    const [size, taken] = [0.085 * side, []];
    cast.forEach((h, n) => {
      const [left, top, width, height] = this.boxes[h];
      let [x, y] = [left + width / 2, n ? top + height + 0.95 * size : top - 0.3 * size];
      while (taken.some(([u, v]) => Math.abs(u - x) < 2 * size && Math.abs(v - y) < size)) y -= size / 4;
      taken.push([x, y]);
      shape(close, "text", { x, y, "font-size": size, class: n ? "rival" : "chosen" }, h);
    });
  }
}

for (const form of all(".rivalry")) new Rivalry(form);
