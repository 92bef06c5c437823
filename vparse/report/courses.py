"""The path of an event's object, and its score along it, as the points of two small drawings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vparse.results.records import Detection
from vparse.scoring.sequences import spread

MAX_POINTS = 80
MARGIN_FRAMES = 250  # of a track, before and after its event
CHART = 100, 30  # the score's drawing, in its own units


@dataclass(frozen=True)
class Course:
    """One track. Places are its feet, in pixels of the clip."""

    frames: Sequence[int]
    places: Sequence[tuple[float, float]]
    scores: Sequence[float]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Detection]]) -> "Course":
        """From a track's frames, each with its object. The highest score is among the points."""
        peak = max(range(len(rows)), key=lambda n: rows[n][1].score)
        frames, found = zip(
            *(rows[n] for n in sorted({peak, *spread(range(len(rows)), MAX_POINTS)})), strict=True
        )
        places = [(round(each.x + each.width / 2, 1), round(each.y + each.height, 1)) for each in found]
        return cls(frames, places, [each.score for each in found])

    def level(self, score: float, threshold: float) -> float:
        """The chart's row for a score, on a square-root scale like the timeline's."""
        return round(CHART[1] * (1 - float(np.sqrt(score / max(*self.scores, 2 * threshold, 1e-9)))), 1)

    def chart(self, threshold: float) -> list[tuple[float, float]]:
        across = (
            CHART[0] * np.subtract(self.frames, self.frames[0]) / max(self.frames[-1] - self.frames[0], 1)
        )
        return [
            (x, self.level(score, threshold))
            for x, score in zip(across.round(1).tolist(), self.scores, strict=True)
        ]
