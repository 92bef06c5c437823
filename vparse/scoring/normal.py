"""The parsed training footage, and its folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from vparse.evidence.objects import Objects, joined
from vparse.graph.term import Term, learn
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import renumbered, spread
from vparse.types import Array

MAX_STRETCHES = 4  # folds into which footage is cut, where they cannot be whole clips
PIECE_WINDOWS = 100  # that are kept or dropped whole
# In the place of a fold, for windows that are no sample of normal footage.
CORRECTED = -1  # what raised an alarm, and was called normal by `update`
STAYS = -2  # what stays long, in footage that was too long to be sampled whole


@dataclass(frozen=True, eq=False, repr=False)
class Normal:
    """The parsed training footage. A scene keeps it, so that a read-out can change without a new fit."""

    parses: Sequence[Parsed]  # each by terms that had not learned from its fold
    runs: Array  # (windows,): the number of each one's run
    folds: Array  # (windows,): from 0, or CORRECTED or STAYS

    @classmethod
    def run_of(cls, parses: Sequence[Parsed], fold: int) -> "Normal":
        return cls(parses, np.zeros(len(parses), int), np.full(len(parses), fold))

    def __add__(self, other: "Normal") -> "Normal":
        runs = np.append(self.runs, self.runs.max() + 1 + other.runs)
        return Normal([*self.parses, *other.parses], runs, np.append(self.folds, other.folds))

    def where(self, rows: Array) -> "Normal":
        """The windows that a mask selects. A gap ends a run."""
        runs = renumbered(self.runs, np.flatnonzero(rows))
        return Normal(list(compress(self.parses, rows)), runs, self.folds[rows])

    def thinned(self, most: int) -> "Normal":
        """With at most `most` windows of the sample, in evenly spread pieces."""
        rows, kept = np.flatnonzero(self.folds >= 0), self.folds < 0
        length = min(most, PIECE_WINDOWS)
        pieces = np.split(rows, range(length, len(rows), length))
        kept[np.concatenate(spread(pieces, most // length)) if len(rows) > most else rows] = True
        return self.where(kept)


def assign_folds(clips: Array, count: int) -> Array:
    """One of at most `count` folds for each window, given its clip.

    An object that two folds share would vouch for itself. So a fold is whole clips or, where one clip is
    most of the footage, one of a few long stretches.
    """
    _, clip, sizes = np.unique(clips, return_inverse=True, return_counts=True)
    if 2 * sizes.max() < len(clips):
        return clip * min(count, len(sizes)) // len(sizes)
    return np.arange(len(clips)) * min(count, MAX_STRETCHES) // len(clips)


def held_out(
    terms: Sequence[Term], learners: Sequence[Term], tables: Sequence[Objects], folds: Array
) -> dict[int, list[Term]]:
    """For each fold: the terms, of which the `learners` have learned from the other folds' windows.

    Where those hold no object, they learn from all windows.
    """
    names = {term.name for term in learners}
    taught = {}
    for fold in np.unique(folds).tolist():
        others = [table for table, own in zip(tables, folds == fold, strict=True) if not own]
        objects = joined(others if any(map(len, others)) else tables)
        taught[fold] = [learn(term, objects) if term.name in names else term for term in terms]
    return taught
