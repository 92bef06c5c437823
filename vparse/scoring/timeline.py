"""From parsed windows to a score for every frame."""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from vparse.scoring.calibration import Calibration
from vparse.scoring.settings import ScoreSettings
from vparse.scoring.tracking import Followed
from vparse.sequences import neighbourhoods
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
