// The video, kept in step with its timeline.

const $ = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const within = (ranges, frame) => ranges.some(([first, last]) => first <= frame && frame <= last);
const CLOSEUP = 600; // frames in the second timeline, which a clip of thrice as many gets

const LEAD = 1.5; // seconds that are played before an event

const video = $("video");
// `reel` is the clip's video that is loaded, as [first frame, address]. A watched clip has one for each event.
const player = { clip: null, reel: null, loaded: false, frame: 0, stop: Infinity, timeline: null, closeup: null };

function load(clip) {
  Object.assign(player, { clip, reel: null, closeup: null });
  $("clip").selectedIndex = clips.indexOf(clip);
  $("screen").style.aspectRatio = clip.size.join(" / ");
  $("player").style.setProperty("--lanes", `${LANE * clip.camera.length}px`);
  // A long readout gets a line of its own, or the timeline would jump whenever it wraps.
  $("readout").style.flexBasis = clip.clock || clip.camera.length ? "100%" : "";
  $("closeup").hidden = clip.scores.length < 3 * CLOSEUP;
  Object.assign($("timeline"), { ariaValueMin: clip.first, ariaValueMax: clip.last });
  player.timeline = new Timeline($("timeline"), clip);
  document.dispatchEvent(new Event("clipchange"));
}

/** Load another video, or none. */
function thread(reel) {
  Object.assign(player, { reel, loaded: false });
  video.pause();
  video.cancelVideoFrameCallback(player.firstFrame);
  URL.revokeObjectURL(video.src);
  if (reel) video.src = reel[1];
  explainAbsence(reel ? "" : absence(player.clip));
}

/** A server that sends no parts of files, such as Python's, allows no seeking. A copy in memory does. */
async function fetchWhole() {
  const { reel } = player;
  const copy = await fetch(reel[1]).then((answer) => answer.blob()).catch(() => null);
  if (reel !== player.reel) return;
  if (!copy) return explainAbsence(BROKEN);
  const { paused } = video;
  video.src = URL.createObjectURL(copy);
  if (!paused) play(player.stop);
}

const BROKEN = "The video cannot be played. Keep this page in its folder.";
const absence = ({ videos, note }) =>
  videos.length ? "There is no video of this frame: watch keeps only the events." : `There is no video: ${note}.`;

function explainAbsence(note) {
  $("no-video").textContent = note;
  $("no-video").hidden = !note;
  video.hidden = $("play").disabled = $("enlarge").disabled = Boolean(note);
}

function seek(frame, clip = player.clip) {
  if (clip !== player.clip) load(clip);
  player.stop = Infinity;
  show(clamp(frame, clip.first, clip.last));
  const reel = clip.videos.findLast(([first]) => first <= player.frame);
  if (reel !== player.reel) thread(reel);
  cue();
}

/** Move the video to the playhead, once it has shown a frame: after an earlier seek, Chromium may stay on the first. */
function cue() {
  const { clip, reel, frame, loaded } = player;
  if (!loaded) return;
  // The middle of the frame's time on screen, which rounding cannot move to a neighbour.
  const time = (frame - reel[0] + 0.5) / clip.rate;
  explainAbsence(clip.note && time > video.duration ? absence(clip) : "");
  if (video.hidden) video.pause();
  else video.currentTime = time;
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

/** Play frames of the clip, from a little before them. */
function playEvent(first, last) {
  const [start] = player.clip.videos.findLast(([begins]) => begins <= first) ?? [first];
  seek(Math.max(start, first - Math.round(LEAD * player.clip.rate)));
  play(last);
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
  const { clip, reel, stop } = player;
  if (!player.loaded || video.hidden) return;
  const frame = clamp(reel[0] + Math.floor(video.currentTime * clip.rate), clip.first, clip.last);
  if (frame >= stop) step(stop - player.frame);
  else if (frame !== player.frame) show(frame);
}

function animate() {
  follow();
  $("play").textContent = video.paused ? "Play" : "Pause";
  if (!video.paused) player.animation = requestAnimationFrame(animate);
}

video.addEventListener("loadstart", () => {
  player.firstFrame = video.requestVideoFrameCallback(() => {
    const { seekable, src } = video;
    if (src.startsWith("http") && !(seekable.length && seekable.end(0))) return fetchWhole();
    player.loaded = Boolean(player.reel);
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
video.addEventListener("error", () => explainAbsence(BROKEN));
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

// The keys work while the player is in view, wherever the focus is, but for controls that need them.
document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  const { top, bottom } = $("player").getBoundingClientRect();
  const isTimeline = target === $("timeline");
  const isAway = bottom < document.querySelector("nav").offsetHeight || top > innerHeight;
  const isTaken = target.closest(key === " " ? "button, summary, input, select, dialog" : "[type=radio], select, dialog");
  if (event.altKey || event.ctrlKey || event.metaKey || isTaken || (isAway && !isTimeline)) return;
  const length = player.clip.scores.length;
  const [small, page] = [event.shiftKey ? 10 : 1, Math.ceil(length / 20)];
  const steps = { ArrowRight: small, ArrowLeft: -small };
  // Elsewhere, these scroll the page.
  if (isTimeline) Object.assign(steps, { ArrowUp: small, ArrowDown: -small, PageUp: page, PageDown: -page, End: length, Home: -length });
  if (key === " ") toggle();
  else if (key in steps) step(steps[key]);
  else return;
  event.preventDefault();
});

// After a click with the pointer, Space plays or pauses, and does not press the same button again.
$("watch").addEventListener("click", ({ target, detail }) => detail && target.closest("button")?.blur());

new ResizeObserver(() => {
  Object.assign(player, { timeline: new Timeline($("timeline"), player.clip), closeup: null });
  show(player.frame);
}).observe($("timeline"));
