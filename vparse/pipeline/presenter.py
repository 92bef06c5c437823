"""From scored frames to what users get for each, with the state of the camera."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import compress

import cv2
import numpy as np

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.io.video.clip import Clip, Size
from vparse.model.kinds import PixelReadout
from vparse.pipeline.analysis import Zone
from vparse.pipeline.parsing import painters
from vparse.pipeline.scene import Scene
from vparse.scoring.events import CAMERA_STATES, Detection, FrameResult
from vparse.scoring.parsed import Parsed
from vparse.scoring.scorer import posterior
from vparse.scoring.step import FrameScore, Tracked
from vparse.types import Array
from vparse.vision.frames import MIN_EXAMPLES, MIN_SIGHTINGS, UNUSABLE, Flag

log = logging.getLogger("vparse")


# The state of the camera in each frame, and the warnings that go with it.

# A state begins above its limit and ends below half of that, so that it does not flicker. The units are
# pixels at the working scale, an index into BLURS, and percent.
LIMITS = {"moved": 1.0, "blurred": 1, "relit": 12.0}
FLAGGED = {"moved": Flag.LOST, **{name: Flag[name.upper()] for name in CAMERA_STATES if name not in LIMITS}}
WARNINGS = {
    "moved": "the camera has moved, or shakes, at frame %d. Frames are registered to the scene's view",
    "lost": "at frame %d the view is not that of the training clips, and is not scored. Uncover the camera, "
    "or fit a scene on the new view",
    "blurred": "at frame %d the picture is less sharp than in training; small objects may be missed",
    "relit": "at frame %d the light is not that of training, and is compensated",
    "blank": "at frame %d the picture is blank, and is not scored; check the camera",
    "frozen": "at frame %d the picture is frozen, and is not scored; check the camera",
    "changed": "at frame %d a lasting change has become part of the background",
    "unexplained": "at frame %d something large moves that no object holds, so it has no score. Look at "
    "the frame with vparse report; if it is an object, fit again with --size or with a detector",
    "cluttered": "at frame %d something like snow, rain or a web clutters the view. Only objects that travel "
    "through it are scored",
    "fast": "around frame %d most objects are %.1f times as fast as in training. If they are not in truth, "
    "state the frame rate with --fps",
}
UNEXPLAINED_SECONDS = 1.0  # for which something must be, to get a warning
MAX_PACE = 1.6  # times the pace of training, from which the frame rate is in doubt


class CameraState:
    """Follows one clip. `pace` is the speed of a brisk training object, in heights a frame."""

    def __init__(self, name: str, pace: float) -> None:
        self._name, self._pace = name, pace
        self._held: set[str] = set()
        self._warned: set[str] = set()
        self._paces: deque[dict[int, float]] = deque(maxlen=2 * MIN_EXAMPLES)  # by window and track
        self._window: object = None
        self._explained: float | None = None  # the latest time at which all that moves was explained

    def __call__(self, frame: FrameScore) -> tuple[str, ...]:
        """The states of the next frame."""
        if frame.window is not self._window:
            self._window = frame.window
            self._measure(frame.window, frame.number)
        held = () if frame.flags & UNUSABLE else self._held
        states = {*held, *(state for state, flag in FLAGGED.items() if frame.flags & flag)}
        # An object that enters or splits is missed for a moment, and that is no fault of the camera.
        if self._explained is None or "unexplained" not in states:
            self._explained = frame.seconds
        brief = {"unexplained"} if frame.seconds - self._explained < UNEXPLAINED_SECONDS else set()
        for state in sorted(states - brief):
            self._warn("lost" if state == "moved" and frame.flags & Flag.LOST else state, frame.number)
        return tuple(sorted(states))

    def _measure(self, window: Tracked, frame: int) -> None:
        view, objects = window.view, window.objects
        if view and view.shift < np.inf:
            values = zip(LIMITS.items(), (view.shift, view.blur, view.light), strict=True)
            self._held = {
                state
                for (state, limit), value in values
                if value > (limit / 2 if state in self._held else limit)
            }
        if len(objects) and "fast" not in self._warned:
            speeds = np.hypot(*objects.pace.T)
            self._paces.append(dict(zip(window.ids.tolist(), speeds.tolist(), strict=True)))
            # A few objects may simply be in a hurry.
            if len(self._paces) >= MIN_EXAMPLES and len(set().union(*self._paces)) >= MIN_SIGHTINGS:
                paces = sorted(pace for window in self._paces for pace in window.values())
                if (ratio := paces[len(paces) // 2] / self._pace) > MAX_PACE:
                    self._warn("fast", frame, ratio)

    def _warn(self, kind: str, *values: object) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: " + WARNINGS[kind], self._name, *values)


# From scored windows to what users get for each frame.


def present(
    scene: Scene, clip: Clip, parses: Iterable[Parsed], pixels: bool, zone: Zone | None = None
) -> Iterator[FrameResult]:
    """A result for each frame of the parsed windows. Objects outside the zone score 0."""
    counts = partial(_in_zone, zone.pixels(clip.size)) if zone else None
    return results_of(scene, clip, scene.state.scorer.score(scene.model, parses, counts), pixels)


def _corners(window: Parsed, index: int, size: Size) -> tuple[Array, Array]:
    """The top left and bottom right corners (N, 2) of the boxes in one frame, in pixels of the input."""
    boxes = (window.objects.boxes if window.extents is None else window.extents)[:, index]
    boxes = window.view.boxes(boxes, index) if window.view else boxes
    zoom = np.divide(size, window.objects.size)
    low = ((boxes[:, :2] - boxes[:, 2:] / 2) * zoom).clip(0, np.subtract(size, 1))
    return low, ((boxes[:, :2] + boxes[:, 2:] / 2) * zoom).clip(low + 1, size)


def _in_zone(watched: Array, window: Parsed, index: int) -> Array:
    """Whether the middle of each box's lower edge is watched."""
    low, high = np.nan_to_num(_corners(window, index, watched.shape[::-1]))
    return watched[np.minimum(high[:, 1], len(watched) - 1).astype(int), ((low + high)[:, 0] / 2).astype(int)]


def results_of(scene: Scene, clip: Clip, frames: Iterable[FrameScore], pixels: bool) -> Iterator[FrameResult]:
    """One clip's scored frames as results, in pixels of the input."""
    threshold, prior, terms = scene.threshold, scene.state.stages.score.prior, painters(scene.model)
    reasons, choices = [term.name for term in scene.model.reasons], scene.model.structure.further
    # An empty view's training objects, such as branches, say nothing of an intruder's pace.
    camera = CameraState(clip.name, np.inf if scene.state.empty else scene.state.scorer.pace)
    for frame in frames:
        scores = np.minimum(frame.shares.sum(axis=1), frame.score)  # no pixel is worse than its frame
        yield FrameResult(
            frame.number,
            frame.time,
            frame.score,
            alarm=frame.score > threshold,
            damaged=frame.index is None,
            objects=_detections(frame, clip.size, reasons, prior, choices),
            pixels=paint(terms, frame.window, frame.index, scores, clip.size) if pixels else None,
            camera=camera(frame),
            at=clip.time_of_day(frame.number, frame.time),
            probability=float(posterior(frame.score, prior)),
        )


def _detections(
    frame: FrameScore, size: Size, reasons: list[str], prior: float, choices: list[str]
) -> tuple[Detection, ...]:
    if frame.index is None:
        return ()
    window, scores = frame.window, frame.shares.sum(axis=1)
    low, high = _corners(window, frame.index, size)
    columns = window.ids, *low.T, *(high - low).T, scores, window.objects.prototype
    shares = (dict(zip(reasons, row, strict=True)) for row in frame.shares.tolist())
    labels, chances = (label or None for label in window.objects.labels), posterior(scores, prior)
    states = ({name: int(window.objects[name][n]) for name in choices} for n in range(len(scores)))
    objects = map(Detection, *(c.tolist() for c in columns), shares, labels, chances.tolist(), states)
    # A tracker's track may begin or end within a window.
    return tuple(compress(objects, np.isfinite(low[:, 0])))


def paint(
    painters: Sequence[PixelReadout], parsed: Parsed, index: int | None, scores: Array, size: Size
) -> Array:
    """The pixel map, at `size`, of one of a window's frames, given its objects' scores."""
    if index is None or parsed.levels is None or not len(parsed.objects):
        return np.zeros(size[::-1], np.float32)
    probability, boxes = parsed.levels[index] / np.float32(255), parsed.objects.boxes[:, index]
    pixels = np.zeros(probability.shape, np.float32)
    for painter in painters:
        with blame(what := f"term {painter.name!r}"):
            painted = painter.weight * np.asarray(painter.paint(probability, boxes, scores), np.float32)
        if painted.shape != pixels.shape or not (painted.min() >= 0 and painted.max() < np.inf):
            raise ModelError(f"{what} must paint a map of shape {pixels.shape}, finite and not negative")
        np.maximum(pixels, painted, out=pixels)
    pixels = parsed.view.image(pixels, index) if parsed.view else pixels
    return cv2.resize(pixels, size, interpolation=cv2.INTER_NEAREST_EXACT)
