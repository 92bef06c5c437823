"""From parsed windows to a result for every frame."""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.errors import ModelError
from vparse.graph.blame import blame
from vparse.graph.kinds import PixelReadout
from vparse.results.records import Detection, FrameResult
from vparse.scoring.calibration import Calibration
from vparse.scoring.settings import ScoreSettings
from vparse.scoring.tracking import Followed, neighbourhoods
from vparse.types import Array


@dataclass(frozen=True)
class Moment:
    """One frame, and the window that speaks for it."""

    number: int
    time: float | None
    window: Followed
    shares: Array  # (N, terms) of the window's objects
    index: int | None  # in the window; None for a damaged frame
    score: float  # of its worst object


def moments(
    windows: Iterable[Followed], calibration: Calibration, settings: ScoreSettings
) -> Iterator[tuple[Moment, float]]:
    """Each frame with its score: the median, over the frames around it, of their worst objects.

    A score falls no faster than `fading` allows, as an object that is hidden or leaving is still there.
    """
    kept, score = 0.5 ** (calibration.pace / settings.fading) if settings.fading else 0, 0.0
    frames = (moment for window in windows for moment in _moments(window, calibration))
    for moment, near in neighbourhoods(frames, settings.smoothing):
        sound = [each.score for each in near if each.index is not None]
        score = max(statistics.median(sound) if sound else moment.score, kept * score)
        yield moment, score


def _moments(window: Followed, calibration: Calibration) -> Iterator[Moment]:
    shares = calibration.shares(window.surprises) * window.trust[:, None]
    worst, numbers = float(shares.sum(axis=1).max(initial=0)), window.parsed.numbers.tolist()
    for number, time, damaged in window.parsed.owned.tolist():
        index = None if damaged else numbers.index(number)
        yield Moment(int(number), None if math.isnan(time) else time, window, shares, index, worst)


@dataclass(frozen=True)
class Presenter:
    """Turns moments into results, in pixels of the input."""

    terms: tuple[str, ...]
    threshold: float
    size: tuple[int, int]  # of the input
    painters: tuple[PixelReadout, ...] | None  # None where no pixel maps are wanted

    def __call__(self, moment: Moment, score: float) -> FrameResult:
        damaged = moment.index is None
        found = () if damaged else self._detections(moment)
        pixels = None if self.painters is None else self._paint(moment, score)
        return FrameResult(moment.number, moment.time, score, score > self.threshold, damaged, found, pixels)

    def _detections(self, moment: Moment) -> tuple[Detection, ...]:
        objects = moment.window.parsed.objects
        boxes, zoom = objects.boxes[:, moment.index], np.divide(self.size, objects.size)
        low = ((boxes[:, :2] - boxes[:, 2:] / 2) * zoom).clip(0, np.subtract(self.size, 1))
        high = ((boxes[:, :2] + boxes[:, 2:] / 2) * zoom).clip(low + 1, self.size)
        columns = moment.window.ids, *low.T, *(high - low).T, moment.shares.sum(axis=1), objects.prototype
        shares = (dict(zip(self.terms, row, strict=True)) for row in moment.shares.tolist())
        return tuple(map(Detection, *(column.tolist() for column in columns), shares))

    def _paint(self, moment: Moment, score: float) -> Array:
        parsed = moment.window.parsed
        if moment.index is None or parsed.levels is None or not len(parsed.objects):
            return np.zeros(self.size[::-1], np.float32)
        probability, boxes = (
            parsed.levels[moment.index] / np.float32(255),
            parsed.objects.boxes[:, moment.index],
        )
        scores = np.minimum(moment.shares.sum(axis=1), score)  # no pixel is more abnormal than its frame
        pixels = np.zeros(probability.shape, np.float32)
        for painter in self.painters or ():
            with blame(what := f"term {painter.name!r}"):
                painted = painter.weight * np.asarray(painter.paint(probability, boxes, scores), np.float32)
            if painted.shape != pixels.shape or not (painted.min() >= 0 and painted.max() < np.inf):
                raise ModelError(f"{what} must paint a map of shape {pixels.shape}, finite and not negative")
            np.maximum(pixels, painted, out=pixels)
        return cv2.resize(pixels, self.size, interpolation=cv2.INTER_NEAREST_EXACT)
