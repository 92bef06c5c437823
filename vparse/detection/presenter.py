"""From scored windows to what users get for each frame."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import compress

import cv2
import numpy as np

from vparse.detection.camera_state import CameraState
from vparse.detection.zone import Zone
from vparse.errors import ModelError
from vparse.graph.blame import blame
from vparse.graph.kinds import PixelReadout
from vparse.results.records import Detection, FrameResult
from vparse.scene.scene import Scene
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import painters
from vparse.scoring.probability import posterior
from vparse.scoring.step import FrameScore
from vparse.types import Array
from vparse.video import Clip


def present(
    scene: Scene, clip: Clip, parses: Iterable[Parsed], pixels: bool, zone: Zone | None = None
) -> Iterator[FrameResult]:
    """A result for each frame of the parsed windows. Objects outside the zone score 0."""
    counts = partial(_in_zone, zone.pixels(clip.size)) if zone else None
    return map(Presenter(scene, clip, pixels), scene.state.scorer.score(scene.model, parses, counts))


def _corners(window: Parsed, index: int, size: tuple[int, int]) -> tuple[Array, Array]:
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


class Presenter:
    """Turns one clip's scored frames into results, in pixels of the input."""

    def __init__(self, scene: Scene, clip: Clip, pixels: bool) -> None:
        self._clip, self._threshold, self._prior = clip, scene.threshold, scene.state.stages.score.prior
        self._reasons = [term.name for term in scene.model.reasons]
        self._painters = painters(scene.model) if pixels else None
        # An empty view's training objects, such as branches, say nothing of an intruder's pace.
        self._camera = CameraState(clip.name, np.inf if scene.state.empty else scene.state.scorer.pace)

    def __call__(self, frame: FrameScore) -> FrameResult:
        pixels = None
        if self._painters is not None:
            scores = np.minimum(
                frame.shares.sum(axis=1), frame.score
            )  # no pixel is more abnormal than its frame
            pixels = paint(self._painters, frame.window, frame.index, scores, self._clip.size)
        return FrameResult(
            frame.number,
            frame.time,
            frame.score,
            alarm=frame.score > self._threshold,
            damaged=frame.index is None,
            objects=() if frame.index is None else self._detections(frame, frame.index),
            pixels=pixels,
            camera=self._camera(frame),
            at=self._clip.time_of_day(frame.number, frame.time),
            probability=float(posterior(frame.score, self._prior)),
        )

    def _detections(self, frame: FrameScore, index: int) -> tuple[Detection, ...]:
        window, scores = frame.window, frame.shares.sum(axis=1)
        low, high = _corners(window, index, self._clip.size)
        columns = window.ids, *low.T, *(high - low).T, scores, window.objects.prototype
        shares = (dict(zip(self._reasons, row, strict=True)) for row in frame.shares.tolist())
        labels, chances = (label or None for label in window.objects.labels), posterior(scores, self._prior)
        objects = map(Detection, *(column.tolist() for column in columns), shares, labels, chances.tolist())
        # A tracker's track may begin or end within a window.
        return tuple(compress(objects, np.isfinite(low[:, 0])))


def paint(
    painters: Sequence[PixelReadout], parsed: Parsed, index: int | None, scores: Array, size: tuple[int, int]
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
