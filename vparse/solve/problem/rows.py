"""Linear constraints and piecewise penalties as rows of one matrix, which every solver and search reads."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import inlined
from vparse.types import Array

SLACK = 1e-6  # by which a constraint may be broken and still count as met, relative to its coefficients
MIN_SLACK = 1e-12  # relative to the largest coefficient; rounding errors come near it
MIN_INEXACT = 1e-3  # a solver's error in a smaller entry of z is no less than in one of this size


class Rows(NamedTuple):
    """Each row's excess r = matrix @ z.ravel() - limit costs price · max(r, 0), or price · max(r, 0)².

    A constraint is a row of infinite price. A search may put `planes` first: rows that lie below a convex
    penalty, and together cost the largest of their r.
    """

    start: Array  # (n + 1,) column j of the matrix has the entries `start[j]:start[j + 1]`
    row: Array  # of each entry, rising within a column
    data: Array
    planes: int
    limit: Array  # (M,), like those below
    price: Array  # positive
    equal: Array  # bool: a constraint that r = 0
    squared: Array  # bool
    slack: Array  # the r up to which a parse meets a constraint
    multipliers: Array  # 0 until a proof moves them; not negative, and those of the planes sum to 1

    @property
    def matrix(self) -> sparse.csc_array:
        """(M, n)."""
        return sparse.csc_array((self.data, self.row, self.start), (len(self.limit), len(self.start) - 1))

    @property
    def column(self) -> Array:
        """Each entry's column."""
        return np.arange(len(self.start) - 1).repeat(self.start[1:] - self.start[:-1])

    @property
    def hard(self) -> Array:
        """(M,): which rows are constraints."""
        return np.isinf(self.price)

    def where(self, chosen: Array) -> "Rows":
        """The rows for which `chosen` is true."""
        kept, planes = chosen[self.row], int(chosen[: self.planes].sum())
        start, row = np.append(0, np.cumsum(kept))[self.start], (np.cumsum(chosen) - 1)[self.row[kept]]
        return Rows(start, row, self.data[kept], planes, *(values[chosen] for values in self[4:]))

    def on_columns(self, chosen: Array) -> "Rows":
        """The rows on the columns for which `chosen` is true."""
        lengths = self.start[1:] - self.start[:-1]
        start, kept = np.append(0, lengths[chosen].cumsum()), chosen.repeat(lengths)
        return self._replace(start=start, row=self.row[kept], data=self.data[kept])

    def on_options(self, prototypes: int) -> "Rows":
        """The rows on H·(K + 1) columns: each hypothesis gets an empty last one, for "off"."""
        option = np.arange((len(self.start) - 1) // prototypes * (prototypes + 1) + 1)
        return self._replace(start=self.start[option - option // (prototypes + 1)])

    def with_plane(self, slope: Array, level: float) -> "Rows":
        """The rows after a new plane, level + slope·z."""
        return stacked(rows_of(slope.reshape(1, -1), np.array([-level]), 1.0)._replace(planes=1), self)

    def sizes(self) -> Array:
        """(M,): each row's largest coefficient, or more where no z comes near its limit."""
        sizes = np.abs(self.limit) / max(1, len(self.start) - 1)
        np.maximum.at(sizes, self.row, np.abs(self.data))
        return np.where(sizes > 0, sizes, 1.0)

    def divided(self, sizes: Array) -> "Rows":
        """The same constraints and hinges with each r divided by a size, and a slack to suit.

        The slack follows the smallest coefficient, so that a large one hides no other from a parse.
        """
        data, smallest = self.data / sizes[self.row], np.ones(len(sizes))
        np.minimum.at(smallest, self.row, np.abs(data))
        price = self.price * sizes * np.where(self.squared, sizes, 1.0)
        slack = np.maximum(SLACK * smallest, MIN_SLACK)
        return self._replace(data=data, limit=self.limit / sizes, price=price, slack=slack)

    def excess(self, z: Array) -> Array:
        """(M,): each row's r."""
        return np.bincount(self.row, self.data * z.ravel()[self.column], len(self.limit)) - self.limit

    def breaches(self, excess: Array) -> Array:
        """By how much an excess (..., M) breaks each constraint; not positive where it does not."""
        return np.where(self.equal, np.abs(excess), excess) * self.hard

    def highest_plane(self, z: Array) -> float:
        """What the planes cost together."""
        return float(self.excess(z)[: self.planes].max(initial=-np.inf))

    def broken(self, z: Array, slack: float = SLACK) -> Array:
        """(M,): the constraints that z breaks. Its entries are taken to be exact only if they are 0 or 1."""
        inexact = np.where((z == 0) | (z == 1), 0.0, np.abs(z) + MIN_INEXACT).ravel()
        error = np.bincount(self.row, np.abs(self.data) * inexact[self.column], len(self.limit))
        return self.breaches(self.excess(z)) > slack * np.minimum(self.slack / SLACK + error, 1.0)

    def penalty(self, z: Array) -> float:
        """The hinges' energy."""
        soft = ~self.hard
        return float(self.price[soft] @ np.maximum(self.excess(z), 0.0)[soft] ** (1 + self.squared[soft]))

    def tangent(self, z: Array, multipliers: Array) -> tuple[Array, float]:
        """A plane below `penalty` wherever the constraints hold: its (H, K) slope, and how far below at z.

        Each row costs at least λr, less λ² / (4 price) if it is squared. That holds for any λ from 0 to
        the price of a plain hinge, and for λ of either sign on an equality; others are clipped.
        """
        most = np.where(self.squared, np.inf, self.price)
        valid = np.clip(multipliers, np.where(self.equal, -np.inf, 0.0), most)
        height = valid @ self.excess(z) - (valid**2 / (4 * self.price))[self.squared].sum()
        return (valid @ self.matrix).reshape(z.shape), self.penalty(z) - float(height)


def rows_of(matrix: Any, limit: Array, price: Any, equal: bool = False, squared: bool = False) -> Rows:
    """Rows of a sparse or dense matrix, with one price or one for each, in the types that kernels take."""
    matrix = sparse.csc_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    by_row = (np.full(len(limit), values) for values in (limit, price, equal, squared, SLACK, 0.0))
    return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, 0, *by_row)


def no_rows(columns: int) -> Rows:
    start, numbers, flags = np.zeros(columns + 1, np.int64), np.empty(0), np.empty(0, bool)
    return Rows(start, start[:0], numbers, 0, numbers, numbers, flags, flags, numbers, numbers)


def stacked(*parts: Rows) -> Rows:
    """The rows of all parts, in order. Planes must come first."""
    starts, rows, data, planes, *by_row = zip(*parts, strict=True)
    firsts = np.cumsum([0, *(len(part.limit) for part in parts[:-1])])
    order = np.argsort(np.concatenate([part.column for part in parts]), kind="stable")
    row = np.concatenate([index + first for index, first in zip(rows, firsts, strict=True)])[order]
    start = np.sum(starts, axis=0)
    return Rows(start, row, np.concatenate(data)[order], sum(planes), *map(np.concatenate, by_row))


@inlined
def add_column(rows: Rows | None, column: int, share: float, excess: Array) -> None:
    """Add a share of one column to the rows' excess."""
    if rows is not None:
        for entry in range(rows.start[column], rows.start[column + 1]):
            excess[rows.row[entry]] += share * rows.data[entry]
