"""The measures of tracking: CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani et al., 2016)."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from vparse.types import Array


@dataclass(frozen=True)
class TrackOutcome:
    """A clip's counts of boxes."""

    followed: int  # matched, where a pair of ids stays together for as long as its boxes overlap
    switches: int  # of those, the ones with another id than at their object's last match
    identified: int  # matched, where each true id has one reported id throughout


class TrackJudge:
    """Takes a clip's frames in order."""

    def __init__(self) -> None:
        self._last: dict[int, int] = {}  # the reported id that each true one last had
        self._together: Counter[tuple[int, int]] = Counter()
        self._followed = self._switches = 0

    def add(self, true: list[int], found: list[int], overlaps: Array) -> None:
        """`overlaps` (true, found) are intersections over union, and 0 where that is too little to match."""
        from scipy.optimize import linear_sum_assignment

        self._together.update((true[i], found[j]) for i, j in np.argwhere(overlaps))
        weights = np.where(overlaps > 0, len(true) + overlaps, 0)  # the most pairs, and then the closest
        for i, own in enumerate(true):
            if self._last.get(own) in found and weights[i, j := found.index(self._last[own])]:
                weights[i] = weights[:, j] = 0
                self._followed += 1
        for i, j in zip(*linear_sum_assignment(weights, maximize=True), strict=True):
            if weights[i, j]:
                self._followed += 1
                self._switches += self._last.get(true[i], found[j]) != found[j]
                self._last[true[i]] = found[j]

    def outcome(self) -> TrackOutcome:
        from scipy.optimize import linear_sum_assignment

        true, found = np.reshape([*self._together], (-1, 2)).T
        rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in (true, found))
        frames = np.zeros((rows.max(initial=-1) + 1, columns.max(initial=-1) + 1), int)
        frames[rows, columns] = [*self._together.values()]
        identified = int(frames[linear_sum_assignment(frames, maximize=True)].sum())
        return TrackOutcome(self._followed, self._switches, identified)
