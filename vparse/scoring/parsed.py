"""What is left of a window once it is parsed, and the parsed training footage with its folds."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise, starmap

import numpy as np

from vparse.model.term import Term, learn
from vparse.scoring.sequences import renumbered, spread
from vparse.types import Array
from vparse.vision.background.base import View
from vparse.vision.frames import USUAL_RATE
from vparse.vision.objects import Objects, joined

COLUMN = "objects/"  # before the name of each column of the objects, among packed arrays
_PER_WINDOW = "numbers", "times", "levels", "strays"  # the fields that have one shape in all windows


@dataclass(frozen=True, eq=False, repr=False)
class Parsed:
    """The objects of one window, and the frames of the clip that take their result from it."""

    objects: Objects
    numbers: Array  # (T,) the window's frames
    times: Array  # (T,) from the first of them, in frames of the training clips
    owned: Array  # (n, 3): a frame's number, its time in seconds or NaN, and its `Flag`s
    view: View | None = None  # the state of the camera
    extents: Array | None = None  # (N, T, 4): the boxes that are reported
    levels: Array | None = None  # (T, h, w): P(f = 1) in 255ths, if pixel maps are wanted
    strays: Array | None = None  # (rows, columns): `stray_shares`, if there were pixels
    rate: float = USUAL_RATE  # frames a second, for a clip without times

    @cached_property
    def seconds(self) -> float:
        """The time of the middle frame. Where neither clip nor scene has a rate, a second is 25 frames."""
        number = self.numbers[len(self.numbers) // 2]
        time = np.interp(number, *self.owned[:, :2].T) if len(self.owned) else np.nan
        return float((number - 1) / self.rate if np.isnan(time) else time)

    def stored(self, columns: Container[str]) -> "Parsed":
        """With no more than a scene keeps of a training window, and only some columns.

        :meta private:
        """
        kept = {name: column for name, column in self.objects.columns.items() if name in columns}
        objects = replace(self.objects, columns=kept)
        return Parsed(objects, self.numbers, self.times, self.owned, strays=self.strays, rate=self.rate)

    def where(self, rows: Array) -> "Parsed":
        """A stored window with only some of its objects.

        :meta private:
        """
        return replace(self, objects=self.objects.where(rows))

    @property
    def flags(self) -> int:
        """Those of any frame that it owns."""
        return int(np.bitwise_or.reduce(self.owned[:, 2].astype(int)))


def pack(parses: Sequence[Parsed]) -> dict[str, Array]:
    """Parses as named arrays."""
    table = joined([parsed.objects for parsed in parses])
    arrays = {COLUMN + name: column for name, column in table.columns.items()}
    arrays["counts"] = np.array([(len(parsed.objects), len(parsed.owned)) for parsed in parses])
    arrays["owned"] = np.concatenate([parsed.owned for parsed in parses])
    for name in _PER_WINDOW:
        if getattr(parses[0], name) is not None:
            arrays[name] = np.stack([getattr(parsed, name) for parsed in parses])
    if views := [parsed.view.packed() for parsed in parses if parsed.view]:
        arrays["views"] = np.stack(views)
    if reported := [parsed.extents for parsed in parses if parsed.extents is not None]:
        arrays["extents"] = np.concatenate(reported)
    return arrays


def unpack(arrays: Mapping[str, Array], like: Objects, rate: float) -> list[Parsed]:
    """The inverse of `pack`. `like` supplies what all tables of a scene share."""
    columns = {name.removeprefix(COLUMN): array for name, array in arrays.items() if name.startswith(COLUMN)}
    table = replace(like, columns=columns)
    edges = np.vstack([(0, 0), arrays["counts"].cumsum(axis=0)]).T.tolist()
    rows, frames = (starmap(slice, pairwise(column)) for column in edges)
    return [
        Parsed(
            table.where(objects),
            owned=arrays["owned"][owned],
            view=View.unpacked(arrays["views"][n]) if "views" in arrays else None,
            extents=arrays["extents"][objects] if "extents" in arrays else None,
            rate=rate,
            **{name: arrays[name][n] for name in _PER_WINDOW if name in arrays},
        )
        for n, (objects, owned) in enumerate(zip(rows, frames, strict=True))
    ]


# The parsed training footage, and its folds.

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

    @property
    def count(self) -> int:
        """Of its objects."""
        return sum(len(parsed.objects) for parsed in self.parses)

    def __add__(self, other: "Normal") -> "Normal":
        """With the columns that the objects of both have. Steps add some, and so did earlier releases."""
        parses = [*self.parses, *other.parses]
        columns = set.intersection(*(set(p.objects.columns) for p in parses if len(p.objects)))
        runs = np.append(self.runs, self.runs.max() + 1 + other.runs)
        return Normal([p.stored(columns) for p in parses], runs, np.append(self.folds, other.folds))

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

    An object that two folds share would be scored by terms that were fitted on it. So a fold is whole clips
    or, where one clip is most of the footage, one of a few long stretches.
    """
    _, clip, sizes = np.unique(clips, return_inverse=True, return_counts=True)
    if 2 * sizes.max() < len(clips):
        return clip * min(count, len(sizes)) // len(sizes)
    return np.arange(len(clips)) * min(count, MAX_STRETCHES) // len(clips)


def held_out(
    terms: Sequence[Term],
    learners: Sequence[Term],
    tables: Sequence[Objects],
    folds: Array,
    learn: Callable[[Term, Objects], Term] = learn,
) -> dict[int, list[Term]]:
    """For each fold: the terms, of which the `learners` have learned from the other folds' windows.

    Where those hold no object, they learn from all windows.
    """
    names = {term.name for term in learners}
    by_fold = {}
    for fold in np.unique(folds).tolist():
        others = list(compress(tables, folds != fold))
        objects = joined(others if any(map(len, others)) else tables)
        by_fold[fold] = [learn(term, objects) if term.name in names else term for term in terms]
    return by_fold
