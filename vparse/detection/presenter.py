"""From scored windows to what users get for each frame."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import starmap

import cv2
import numpy as np

from vparse.detection.camera_state import CameraState
from vparse.detection.zone import Zone
from vparse.errors import ModelError
from vparse.graph.blame import blame
from vparse.graph.kinds import PixelReadout
from vparse.results.records import Detection, FrameResult
from vparse.scene.scene import Scene
from vparse.scoring.calibration import EMPTY_VIEW_PACE
from vparse.scoring.following import followed
from vparse.scoring.parsed import Parsed
from vparse.scoring.parsing import painters
from vparse.scoring.timeline import Moment, moments
from vparse.types import Array
from vparse.video import Clip


def present(
    scene: Scene, clip: Clip, parses: Iterator[Parsed], pixels: bool, zone: Zone | None = None
) -> Iterator[FrameResult]:
    """A result for each frame of the parsed windows. Objects outside the zone score 0."""
    calibration, stages = scene.state.calibration, scene.state.stages
    if scene.state.empty:  # its training objects, such as branches, say nothing of an intruder's pace
        calibration = replace(calibration, pace=EMPTY_VIEW_PACE)
    presenter = Presenter(
        terms=tuple(calibration.scales),
        threshold=scene.threshold,
        size=clip.size,
        painters=painters(scene.model) if pixels else None,
        camera=CameraState(clip.name, calibration.pace),
        time_of_day=clip.time_of_day,
    )
    windows = followed(parses, scene.model, calibration, stages)
    counts = partial(_in_zone, zone.pixels(clip.size)) if zone else None
    return starmap(presenter, moments(windows, calibration, stages.score, counts))


def _corners(window: Parsed, index: int, size: tuple[int, int]) -> tuple[Array, Array]:
    """The top left and bottom right corners (N, 2) of the boxes in one frame, in pixels of the input."""
    boxes = (window.objects.boxes if window.extents is None else window.extents)[:, index]
    boxes = window.view.boxes(boxes, index) if window.view else boxes
    zoom = np.divide(size, window.objects.size)
    low = ((boxes[:, :2] - boxes[:, 2:] / 2) * zoom).clip(0, np.subtract(size, 1))
    return low, ((boxes[:, :2] + boxes[:, 2:] / 2) * zoom).clip(low + 1, size)


def _in_zone(watched: Array, window: Parsed, index: int) -> Array:
    """Whether the middle of each box's lower edge is watched."""
    low, high = _corners(window, index, watched.shape[::-1])
    return watched[np.minimum(high[:, 1], len(watched) - 1).astype(int), ((low + high)[:, 0] / 2).astype(int)]


@dataclass(frozen=True)
class Presenter:
    """Turns moments into results, in pixels of the input."""

    terms: tuple[str, ...]
    threshold: float
    size: tuple[int, int]  # of the input
    painters: tuple[PixelReadout, ...] | None  # None where no pixel maps are wanted
    camera: CameraState
    time_of_day: Callable[[int, float | None], datetime | None]

    def __call__(self, moment: Moment, score: float) -> FrameResult:
        damaged = moment.index is None
        found = () if damaged else self._detections(moment)
        pixels = None
        if self.painters is not None:
            scores = np.minimum(moment.shares.sum(axis=1), score)  # no pixel is more abnormal than its frame
            pixels = paint(self.painters, moment.window, moment.index, scores, self.size)
        alarm, states = score > self.threshold, self.camera(moment)
        at = self.time_of_day(moment.number, moment.time)
        return FrameResult(moment.number, moment.time, score, alarm, damaged, found, pixels, states, at)

    def _detections(self, moment: Moment) -> tuple[Detection, ...]:
        window = moment.window
        low, high = _corners(window, moment.index or 0, self.size)
        columns = window.ids, *low.T, *(high - low).T, moment.shares.sum(axis=1), window.objects.prototype
        shares = (dict(zip(self.terms, row, strict=True)) for row in moment.shares.tolist())
        labels = (label or None for label in window.objects.labels)
        return tuple(map(Detection, *(column.tolist() for column in columns), shares, labels))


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
