// The video, kept in step with its timeline.

const $ = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const within = (ranges, frame) => ranges.some(([first, last]) => first <= frame && frame <= last);
const CLOSEUP = 600; // frames in the second timeline, which a clip of thrice as many gets

const video = $("video");
const player = { clip: null, loaded: false, frame: 0, stop: Infinity, timeline: null, closeup: null };

function load(clip) {
  Object.assign(player, { clip, loaded: false, closeup: null });
  $("clip").selectedIndex = clips.indexOf(clip);
  $("screen").style.aspectRatio = clip.size.join(" / ");
  $("player").style.setProperty("--lanes", `${LANE * clip.camera.length}px`);
  $("closeup").hidden = clip.scores.length < 3 * CLOSEUP;
  Object.assign($("timeline"), { ariaValueMin: clip.first, ariaValueMax: clip.last });
  video.pause();
  if (clip.video) video.src = clip.video;
  explainAbsence(clip.video ? "" : `There is no video: ${clip.note}.`);
  player.timeline = new Timeline($("timeline"), clip);
  document.dispatchEvent(new Event("clipchange"));
}

function explainAbsence(note) {
  $("no-video").textContent = note;
  $("no-video").hidden = !note;
  video.hidden = $("play").disabled = $("enlarge").disabled = Boolean(note);
}

function seek(frame, clip = player.clip) {
  if (clip !== player.clip) load(clip);
  player.stop = Infinity;
  show(clamp(frame, clip.first, clip.last));
  cue();
}

/** Move the video to the playhead, once it has shown a frame: after an earlier seek, Chromium may stay on the first. */
function cue() {
  const { clip, frame, loaded } = player;
  // The middle of the frame's time on screen, which rounding cannot move to a neighbour.
  if (loaded) video.currentTime = (frame - clip.first + 0.5) / clip.rate;
}

function show(frame) {
  const { clip } = player;
  player.frame = frame;
  const facts = [`frame ${frame}`, `score ${clip.scores[frame - clip.first].toFixed(2)}`];
  if (clip.clock) facts.splice(1, 0, timeOfDay(clip, frame));
  const states = clip.camera.filter(([, ranges]) => within(ranges, frame)).map(([state]) => state);
  facts.push(...states);
  if (within(clip.damaged, frame)) facts.push(states.length ? "not scored" : "damaged");
  if (within(clip.alarms, frame)) facts.push("alarm");
  $("readout").textContent = facts.join(" · ");
  $("readout").classList.toggle("raised", within(clip.alarms, frame));
  if (within(clip.labels ?? [], frame)) facts.push("labelled abnormal");
  Object.assign($("timeline"), { ariaValueNow: frame, ariaValueText: facts.join(", ") });
  player.timeline.draw(frame);
  if (!$("closeup").hidden) showCloseup(frame);
  document.dispatchEvent(new Event("framechange"));
}

function showCloseup(frame) {
  const { clip, closeup } = player;
  if (!closeup || frame < closeup.first || frame > closeup.last) {
    const first = clamp(frame - CLOSEUP / 2, clip.first, clip.last - CLOSEUP + 1);
    player.closeup = new Timeline($("closeup"), clip, { first, last: first + CLOSEUP - 1 });
  }
  player.closeup.draw(frame);
}

/** Play, up to the frame `stop` if there is one. */
function play(stop = Infinity) {
  if (video.hidden) return;
  player.stop = stop;
  video.play().catch(() => {}); // a seek to another clip cancels it; a broken file raises "error" too
}

function toggle() {
  if (!video.paused) return video.pause();
  if (player.frame === player.clip.last) seek(player.clip.first);
  play();
}

function step(frames) {
  video.pause();
  seek(player.frame + frames);
}

function follow() {
  const { clip, stop } = player;
  if (!player.loaded) return;
  const frame = clamp(clip.first + Math.floor(video.currentTime * clip.rate), clip.first, clip.last);
  if (frame >= stop) step(stop - player.frame);
  else if (frame !== player.frame) show(frame);
}

function animate() {
  follow();
  $("play").textContent = video.paused ? "Play" : "Pause";
  if (!video.paused) player.animation = requestAnimationFrame(animate);
}

video.addEventListener("loadstart", () => {
  video.requestVideoFrameCallback(() => {
    player.loaded = true;
    cue();
  });
});
video.addEventListener("play", () => {
  cancelAnimationFrame(player.animation);
  animate();
});
video.addEventListener("timeupdate", follow);
video.addEventListener("click", () => document.fullscreenElement || toggle());
video.addEventListener("fullscreenchange", () => (video.controls = Boolean(document.fullscreenElement)));
video.addEventListener("error", () => explainAbsence("The video cannot be played. Keep this page in its folder."));
$("play").addEventListener("click", toggle);
$("back").addEventListener("click", () => step(-1));
$("forward").addEventListener("click", () => step(1));
$("enlarge").addEventListener("click", () => video.requestFullscreen());
$("clip").addEventListener("change", ({ target }) => seek(0, clips[target.selectedIndex]));

for (const name of ["timeline", "closeup"]) {
  const scrub = (event) => seek(player[name].frameAt(event.offsetX));
  $(name).addEventListener("pointerdown", (event) => {
    $(name).setPointerCapture(event.pointerId);
    scrub(event);
  });
  $(name).addEventListener("pointermove", (event) => $(name).hasPointerCapture(event.pointerId) && scrub(event));
}

$("timeline").addEventListener("keydown", (event) => {
  const length = player.clip.scores.length;
  const page = Math.ceil(length / 20);
  const small = event.shiftKey ? 10 : 1;
  const steps = { ArrowRight: small, ArrowUp: small, ArrowLeft: -small, ArrowDown: -small };
  Object.assign(steps, { PageUp: page, PageDown: -page, End: length, Home: -length });
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (event.key === " ") toggle();
  else if (event.key in steps) step(steps[event.key]);
  else return;
  event.preventDefault();
});

new ResizeObserver(() => {
  Object.assign(player, { timeline: new Timeline($("timeline"), player.clip), closeup: null });
  show(player.frame);
}).observe($("timeline"));
