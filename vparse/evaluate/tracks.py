"""The measures of tracking: CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani et al., 2016).

Where the papers leave a choice, they are counted as MOTChallenge's TrackEval counts them.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from vparse.types import Array


@dataclass(frozen=True)
class TrackOutcome:
    """A clip's counts of boxes."""

    followed: int  # matched, where a pair of ids stays together from one frame to the next if it can
    switches: int  # of those, the ones with another id than at their object's last match
    identified: int  # matched, where each true id has one reported id throughout


class TrackJudge:
    """Takes a clip's frames in order."""

    def __init__(self) -> None:
        self._last: dict[int, int] = {}  # the reported id that each true one last had
        self._previous: dict[int, int] = {}  # the same, for the matches of the frame before alone
        self._together: Counter[tuple[int, int]] = Counter()
        self._followed = self._switches = 0

    def add(self, true: Array, reported: list[int], overlaps: Array) -> None:
        """`overlaps` (true, reported) are intersections over union, or 0 if too little to match."""
        from scipy.optimize import linear_sum_assignment

        if not overlaps.size:  # a frame without true or without reported boxes parts no pair
            return
        self._together.update((true[i], reported[j]) for i, j in np.argwhere(overlaps))
        continued = np.equal.outer([self._previous.get(track, np.nan) for track in true], reported)
        # The most pairs that go on, and then the most overlap.
        weights = np.where(overlaps > 0, len(true) * continued + overlaps, 0)
        pairs = zip(*linear_sum_assignment(weights, maximize=True), strict=True)
        self._previous = {true[i]: reported[j] for i, j in pairs if weights[i, j]}
        self._followed += len(self._previous)
        self._switches += sum(self._last.get(track, now) != now for track, now in self._previous.items())
        self._last |= self._previous

    def outcome(self) -> TrackOutcome:
        from scipy.optimize import linear_sum_assignment

        true, found = np.reshape([*self._together], (-1, 2)).T
        rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in (true, found))
        frames = np.zeros((rows.max(initial=-1) + 1, columns.max(initial=-1) + 1), int)
        frames[rows, columns] = [*self._together.values()]
        identified = int(frames[linear_sum_assignment(frames, maximize=True)].sum())
        return TrackOutcome(self._followed, self._switches, identified)
