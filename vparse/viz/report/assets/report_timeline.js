// Drawing a clip's scores on a canvas.

const { threshold, clips } = JSON.parse(document.getElementById("data").textContent);
const theme = getComputedStyle(document.documentElement);
const colour = (name) => theme.getPropertyValue(`--${name}`);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const peakOf = (clip) => clip.scores.reduce((a, b) => Math.max(a, b));
const LANE = 14; // pixels below the scores, for each state of the camera
const FONT = `11px ${theme.fontFamily}`;

/** Pixels left of the scores, for their ticks and for the names of the camera's states. */
function margin(canvas, clip) {
  const pen = canvas.getContext("2d");
  pen.font = FONT;
  return Math.max(34, ...clip.camera.map(([state]) => Math.ceil(pen.measureText(state).width) + 8));
}

/** Round numbers from `low` to `high`, about `count` of them. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(12));
  return found;
}

/** The time of day of a frame, as "2026-03-29 14:05:00"; null if the clip has none. */
function timeOfDay({ clock }, frame) {
  if (!clock) return null;
  const next = clock.findIndex(([known]) => known >= frame);
  const [[from, before], [to, after]] = [clock[Math.max(next - 1, 0)], clock[next]];
  const seconds = to > from ? before + ((after - before) * (frame - from)) / (to - from) : after;
  return new Date(Math.round(1000 * seconds)).toISOString().slice(0, 19).replace("T", " ");
}

/** Frames `first` to `last` of a clip, with scores up to `peak`. A bare one has no axes. */
class Timeline {
  constructor(canvas, clip, { first = clip.first, last = clip.last, peak = peakOf(clip), bare = false } = {}) {
    Object.assign(this, { canvas, clip, first, last, bare });
    this.ceiling = 1.12 * Math.max(peak, 1.5 * clip.threshold) || 1;
    this.band = bare ? 4 : 8;
    this.left = bare ? 0 : margin(canvas, clip);
    this.width = canvas.clientWidth - this.left;
    this.lanes = canvas.clientHeight - (bare ? (clip.camera.length ? this.band + 1 : 0) : 18 + LANE * clip.camera.length);
    this.floor = this.lanes - (clip.labels ? this.band + 2 : 1);
  }

  x(frame) {
    return this.left + (this.width * (frame - this.first + 0.5)) / (this.last - this.first + 1);
  }

  /** By the square root, so that a score of twenty thresholds leaves room to see one of two. */
  y(score) {
    return this.floor * (1 - Math.sqrt(score / this.ceiling));
  }

  frameAt(x) {
    const frame = this.first + Math.floor(((x - this.left) / this.width) * (this.last - this.first + 1));
    return clamp(frame, this.first, this.last);
  }

  draw(playhead) {
    const { canvas, clip } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.shade(pen, clip.damaged, "faint", 0, this.floor);
    this.shade(pen, clip.labels ?? [], "label-tint", 0, this.floor);
    this.shade(pen, clip.labels ?? [], "label", this.floor + 2, this.band);
    if (!this.bare) this.axes(pen);
    this.states(pen);
    this.curve(pen);
    pen.fillStyle = colour("ink");
    for (let x = this.left; x < this.left + this.width; x += 7) pen.fillRect(x, this.y(this.clip.threshold), 4, this.bare ? 0.5 : 1);
    if (playhead === undefined) return;
    pen.fillRect(this.x(playhead) - 1, 0, 2, this.floor);
    pen.beginPath();
    pen.arc(this.x(playhead), this.y(clip.scores[playhead - clip.first]), 4.5, 0, 2 * Math.PI);
    pen.fill();
  }

  shade(pen, ranges, name, top, height, least = 1) {
    pen.fillStyle = colour(name);
    for (const [first, last] of ranges) {
      if (last < this.first || first > this.last) continue;
      const from = this.x(Math.max(first, this.first) - 0.5);
      pen.fillRect(from, top, Math.max(least, this.x(Math.min(last, this.last) + 0.5) - from), height);
    }
  }

  /** A named lane for each state of the camera. On a bare timeline they share one. */
  states(pen) {
    this.clip.camera.forEach(([state, ranges], n) => {
      if (this.bare) return this.shade(pen, ranges, "camera", this.lanes + 1, this.band);
      const top = this.lanes + n * LANE + 3;
      this.shade(pen, [[this.first, this.last]], "paper", top, LANE - 4);
      this.shade(pen, ranges, "camera", top, LANE - 4, 3);
      pen.fillStyle = colour("ink");
      pen.textAlign = "right";
      pen.fillText(state, this.left - 5, top + LANE - 5);
    });
  }

  axes(pen) {
    pen.font = FONT;
    pen.textAlign = "right";
    const unit = 10 ** Math.floor(Math.log10(this.ceiling) - 2);
    let below = Infinity;
    for (const factor of [0, 10, 20, 50, 100, 200, 500]) {
      const score = +(factor * unit).toPrecision(2);
      if (this.y(score) > below - 16 || this.y(score) < 6) continue;
      below = this.y(score);
      pen.fillStyle = colour("faint");
      pen.fillRect(this.left, this.y(score), this.width, 1);
      pen.fillStyle = colour("grey");
      if (score || !this.clip.camera.length) pen.fillText(score, this.left - 6, this.y(score) + 4);
    }
    const baseline = this.canvas.clientHeight - 4;
    pen.textAlign = "left";
    pen.fillText(this.clip.clock ? "time" : "frame", 0, baseline);
    pen.textAlign = "center";
    const [start, end] = [this.first, this.last].map((frame) => Date.parse(timeOfDay(this.clip, frame)));
    const withDates = end - start > 6 * 3600 * 1000;
    const label = (frame) => timeOfDay(this.clip, frame)?.slice(...(withDates ? [5, 16] : [11])) ?? frame;
    const room = this.clip.clock ? 120 : 70;
    for (const frame of ticks(this.first - 0.5, this.last + 0.5, this.width / room).filter(Number.isInteger)) {
      const x = this.x(frame);
      if (x > this.left + room / 3.2 && x < this.left + this.width - room / 3.9) pen.fillText(label(frame), x, baseline);
    }
  }

  /** Where frames outnumber pixels, each pixel shows their highest score, so that no peak is lost. */
  trace() {
    const line = new Path2D();
    const step = Math.max(1, Math.floor((this.last - this.first + 1) / this.width));
    for (let frame = this.first; frame <= this.last; frame += step) {
      const end = Math.min(frame + step, this.last + 1);
      const y = this.y(Math.max(...this.clip.scores.slice(frame - this.clip.first, end - this.clip.first)));
      if (frame === this.first) line.moveTo(this.left, y);
      line.lineTo(this.x((frame + end - 1) / 2), y);
      if (end > this.last) line.lineTo(this.left + this.width, y);
    }
    return line;
  }

  curve(pen) {
    this.line ??= this.trace();
    const area = new Path2D(this.line);
    area.lineTo(this.left + this.width, this.floor);
    area.lineTo(this.left, this.floor);
    pen.save();
    pen.clip(area);
    pen.fillStyle = colour("alarm");
    pen.fillRect(this.left, 0, this.width, this.y(this.clip.threshold));
    pen.restore();
    pen.strokeStyle = colour("score");
    pen.lineWidth = this.bare || this.last - this.first > 4 * this.width ? 1 : 1.75;
    pen.lineJoin = "round";
    pen.stroke(this.line);
  }
}
