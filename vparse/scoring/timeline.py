"""From parsed windows to a score for every frame."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from vparse.evidence.frames import UNUSABLE, Flag
from vparse.scoring.calibration import Calibration
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.settings import ScoreSettings
from vparse.types import Array

Counts = Callable[[Parsed, int], Array]
"""(N,): whether each object of a window may score in one of its frames."""


@dataclass(frozen=True)
class Moment:
    """One frame, and the window that speaks for it."""

    number: int
    time: float | None
    window: Parsed
    shares: Array  # (N, terms) of the window's objects
    index: int | None  # in the window; None for an unusable frame
    score: float  # of its worst object, which may be hidden
    flags: int


def moments(
    windows: Iterable[Parsed], calibration: Calibration, settings: ScoreSettings, counts: Counts | None = None
) -> Iterator[tuple[Moment, float]]:
    """Each frame with its score: the median, over the frames around it, of their worst objects.

    A score falls no faster than `fading` allows, as an object that is hidden or leaving is still there.
    A damaged frame takes the score of those around it; a picture that shows nothing has none.
    """
    decay = 0.5 ** (calibration.pace / settings.fading) if settings.fading else 0
    score = 0.0
    for moment, near in neighbourhoods(_moments(windows, calibration, counts), settings.smoothing):
        sound = [each.score for each in near if each.index is not None]
        score = max(statistics.median(sound) if sound else moment.score, decay * score)
        if moment.flags & UNUSABLE & ~int(Flag.DAMAGED):
            score = 0.0
        yield moment, score


def _moments(windows: Iterable[Parsed], calibration: Calibration, counts: Counts | None) -> Iterator[Moment]:
    scores: dict[int, float] = {}  # of each track, when it was last seen
    for window in windows:
        shares = calibration.shares(window.pooled) * window.confidence[:, None]
        ids, numbers = window.ids.tolist(), window.numbers.tolist()
        scores = {own: scores.get(own, 0) for own in window.alive}
        for number, time, flags in window.owned.tolist():
            index = None if int(flags) & UNUSABLE else bisect_right(numbers, number) - 1
            counted = shares * counts(window, index or 0)[:, None] if counts and ids else shares
            scores.update(zip(ids, counted.sum(axis=1).tolist(), strict=True))
            worst = max((scores[own] for own in (*ids, *window.hidden)), default=0.0)
            seconds = None if math.isnan(time) else time
            yield Moment(int(number), seconds, window, counted, index, worst, int(flags))
