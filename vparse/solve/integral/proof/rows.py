"""Constraints and penalties as rows on a subproblem's columns."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import subkernel
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.types import Array


class Rows(NamedTuple):
    """m values, `level` + a sparse matrix times z. The matrix is stored by columns.

    The first `planes` rows lie below the penalty, and their prices sum to 1. The others are constraints: a
    parse must not make them positive. No price is negative.
    """

    start: Array  # (n + 1,) column j has the entries `start[j]:start[j + 1]`
    row: Array  # of each entry
    data: Array
    level: Array  # (m,)
    prices: Array  # (m,) as far as the ascent has come
    planes: int

    @property
    def matrix(self) -> sparse.csc_array:
        """(m, n)."""
        return sparse.csc_array((self.data, self.row, self.start), (len(self.level), len(self.start) - 1))

    @property
    def column(self) -> Array:
        """Each entry's column."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def values(self, z: Array) -> Array:
        """(m,), where the columns have the shares z."""
        return self.level + np.bincount(self.row, self.data * z[self.column], len(self.level))


def rows_of(matrix: sparse.sparray, level: Array, prices: Array, planes: int = 0) -> Rows:
    """Rows in the one form that the kernels are compiled for."""
    by_columns = sparse.csc_array(matrix, dtype=float, copy=True)
    by_columns.eliminate_zeros()
    start, row = by_columns.indptr.astype(np.int64), by_columns.indices.astype(np.int64)
    return Rows(start, row, by_columns.data, np.array(level, float), np.array(prices, float), int(planes))


def no_rows(columns: int) -> Rows:
    """The rows of a problem without extras."""
    start, nothing = np.zeros(columns + 1, np.int64), np.empty(0)
    return Rows(start, start[:0], nothing, nothing, nothing, 0)


def restricted(rows: Rows, free: Array, decided: Array) -> Rows:
    """The rows on the columns `free`, with the `decided` ones taken."""
    start, entries = np.append(0, np.cumsum(np.diff(rows.start)[free])), free[rows.column]
    level = rows.values(decided)
    return Rows(start, rows.row[entries], rows.data[entries], level, rows.prices.copy(), rows.planes)


def selected(rows: Rows, wanted: Array) -> Rows:
    """The rows of a mask."""
    entries = wanted[rows.row]
    start, row = np.append(0, np.cumsum(entries))[rows.start], (np.cumsum(wanted) - 1)[rows.row[entries]]
    planes = int(np.count_nonzero(wanted[: rows.planes]))
    return Rows(start, row, rows.data[entries], rows.level[wanted], rows.prices[wanted], planes)


def with_plane(rows: Rows, slope: Array, level: float) -> Rows:
    """The rows, after a new plane."""
    matrix = sparse.vstack([sparse.csc_array(slope[None]), rows.matrix])
    return rows_of(matrix, np.append(level, rows.level), np.append(0.0, rows.prices), rows.planes + 1)


def reach(rows: Rows, sub: Subproblem) -> tuple[Array, Array]:
    """The least and the greatest value of each row over a subproblem's parses."""
    groups = max(len(sub.first) - 1, 1)
    cells, cell, filled = np.unique(
        rows.row * groups + sub.group[rows.column], return_inverse=True, return_counts=True
    )
    row, group = np.divmod(cells, groups)
    ends = []
    for extreme, neutral in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        end = np.where(filled == np.diff(sub.first)[group], neutral, 0.0)
        extreme.at(end, cell, rows.data)
        ends.append(rows.level + np.bincount(row, end, len(rows.level)))
    return ends[0], ends[1]


@subkernel
def add_column(rows: Rows, column: int, share: float, values: Array) -> None:
    """Add a share of one column to the rows' values."""
    for entry in range(rows.start[column], rows.start[column + 1]):
        values[rows.row[entry]] += share * rows.data[entry]
