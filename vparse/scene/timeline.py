"""From parsed windows to a result for every frame."""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import cv2
import numpy as np

from vparse.errors import ModelError
from vparse.graph.blame import blame
from vparse.graph.kinds import PixelReadout
from vparse.scene.parsed import Parsed
from vparse.scene.records import Detection, FrameResult
from vparse.scene.scoring import Calibration
from vparse.scene.settings import Settings
from vparse.scene.tracking import Followed, identify, neighbourhoods, pool_tracks
from vparse.types import Array


@dataclass(frozen=True)
class Moment:
    """One frame, and the window that speaks for it."""

    number: int
    time: float | None
    window: Followed
    index: int | None  # in the window; None for a damaged frame
    score: float  # of its worst object


def moments(
    parses: Iterable[Parsed], calibration: Calibration, settings: Settings
) -> Iterator[tuple[Moment, float]]:
    """Each frame with its score: the median, over the frames around it, of their worst objects."""
    followed = (
        Followed(parsed, ids, calibration.shares(parsed.surprises)) for parsed, ids in identify(parses)
    )
    pooled = pool_tracks(followed, round(settings.score.track / settings.window.step))
    frames = (moment for window in pooled for moment in _moments(window))
    for moment, near in neighbourhoods(frames, settings.score.smoothing):
        sound = [each.score for each in near if each.index is not None]
        yield moment, statistics.median(sound) if sound else moment.score


def _moments(window: Followed) -> Iterator[Moment]:
    worst = float(window.shares.sum(axis=1).max(initial=0))
    numbers = window.parsed.numbers.tolist()
    for number, time, damaged in window.parsed.owned.tolist():
        index = None if damaged else numbers.index(number)
        yield Moment(int(number), None if math.isnan(time) else time, window, index, worst)


@dataclass(frozen=True)
class Presenter:
    """Turns moments into results, in pixels of the input."""

    terms: tuple[str, ...]
    threshold: float
    size: tuple[int, int]  # of the input
    painters: tuple[PixelReadout, ...] | None  # None where no pixel maps are wanted

    def __call__(self, scored: Iterable[tuple[Moment, float]]) -> Iterator[FrameResult]:
        for window, group in groupby(scored, key=lambda pair: pair[0].window):
            objects, scores = window.parsed.objects, window.shares.sum(axis=1)
            zoom = np.divide(self.size, objects.size)
            boxes = objects.boxes
            low = np.clip((boxes[..., :2] - boxes[..., 2:] / 2) * zoom, 0, np.subtract(self.size, 1))
            high = np.clip((boxes[..., :2] + boxes[..., 2:] / 2) * zoom, low + 1, self.size)
            corners = np.concatenate([low, high - low], axis=2).transpose(1, 0, 2).tolist()
            shares = [dict(zip(self.terms, row, strict=True)) for row in window.shares.tolist()]
            rest = list(
                zip(window.ids.tolist(), scores.tolist(), objects.prototype.tolist(), shares, strict=True)
            )
            for moment, score in group:
                t = moment.index
                found = () if t is None else zip(corners[t], rest, strict=True)
                detections = tuple(Detection(row[0], *box, *row[1:]) for box, row in found)  # type: ignore[call-arg]
                pixels = None if self.painters is None else self._paint(window, t, scores)
                yield FrameResult(
                    moment.number, moment.time, score, score > self.threshold, t is None, detections, pixels
                )

    def _paint(self, window: Followed, index: int | None, scores: Array) -> Array:
        levels = window.parsed.levels
        if index is None or levels is None or not len(scores):
            return np.zeros(self.size[::-1], np.float32)
        probability, boxes = levels[index] / np.float32(255), window.parsed.objects.boxes[:, index]
        pixels = np.zeros(probability.shape, np.float32)
        for painter in self.painters or ():
            with blame(what := f"term {painter.name!r}"):
                painted = painter.weight * np.asarray(painter.paint(probability, boxes, scores), np.float32)
            if painted.shape != pixels.shape or not (painted.min() >= 0 and painted.max() < np.inf):
                raise ModelError(f"{what} must paint a map of shape {pixels.shape}, finite and not negative")
            np.maximum(pixels, painted, out=pixels)
        return cv2.resize(pixels, self.size, interpolation=cv2.INTER_NEAREST_EXACT)
