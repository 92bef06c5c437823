"""The Hessian of the pixels' energy on a working set of columns."""

from typing import NamedTuple

import numpy as np

from vparse.errors import SolverError
from vparse.parallel.compiled import kernel
from vparse.solve.problem.columns import Columns
from vparse.types import Array

MAX_ENTRIES = 2**26  # entries below the diagonal


class Symmetric(NamedTuple):
    """A symmetric matrix: its diagonal, and the rest as bare CSR arrays."""

    diagonal: Array
    data: Array
    indices: Array  # uint32
    indptr: Array  # uint32


class _Rows(NamedTuple):
    """The working columns by pixel. Row p is `start[p]:end[p]` of `column` and `value`."""

    start: Array
    end: Array
    column: Array
    value: Array


def hessian(columns: Columns, hypotheses: Array, prototypes: Array, curvature: Array) -> Symmetric:
    """Aᵀ diag(curvature) A, for A the cover's columns (hypotheses[i], prototypes[i])."""
    size = len(hypotheses)
    places, lengths = np.empty(len(columns.pixels), np.uint32), np.zeros(len(columns.start), np.uint32)
    start = np.zeros(len(curvature), np.uint32)
    entries = _count(columns, np.bincount(hypotheses), curvature, places, lengths, start)
    capacity = min(64 * size, MAX_ENTRIES)
    while True:
        column, value = np.empty(entries, np.uint32), np.empty(entries, columns.values.dtype)
        rows = _Rows(start, start.copy(), column, value)
        lower, sums, touched = _allocate(size, capacity), np.zeros(size + 32), np.zeros(size // 32 + 1, bool)
        if _multiply(columns, hypotheses, prototypes, curvature, places, lengths, rows, sums, touched, lower):
            break
        if capacity == MAX_ENTRIES:
            raise SolverError(
                f"the Hessian of {size:,} entries of z is too dense to hold; use fewer hypotheses"
            )
        capacity = min(4 * capacity, MAX_ENTRIES)
    whole = _allocate(size, 2 * int(lower.indptr[-1]))
    _mirror(lower, whole)
    return whole


def _allocate(size: int, entries: int) -> Symmetric:
    indices, indptr = np.empty(entries, np.uint32), np.zeros(size + 1, np.uint32)
    return Symmetric(np.empty(size), np.empty(entries), indices, indptr)


@kernel
def _count(
    columns: Columns, members: Array, curvature: Array, places: Array, lengths: Array, start: Array
) -> int:
    """List each working hypothesis's places that have curvature, and make room for each pixel's row."""
    for h in range(len(members)):
        more, low = members[h], np.uint64(columns.start[h])
        if more:
            end = low
            for i in range(low, np.uint64(columns.start[h + 1])):
                places[end] = i
                end += np.uint64(curvature[columns.pixels[i]] > 0)
            lengths[h] = end - low
            for i in range(low, end):
                start[columns.pixels[places[i]]] += more
    entries = 0
    for pixel in range(len(start)):
        start[pixel], entries = entries, entries + start[pixel]
    return entries


@kernel
def _multiply(
    columns: Columns,
    hypotheses: Array,
    prototypes: Array,
    curvature: Array,
    places: Array,
    lengths: Array,
    rows: _Rows,
    sums: Array,
    touched: Array,
    lower: Symmetric,
) -> bool:
    """Multiply each column by the earlier ones in `rows`, and append it there. False if `lower` is full."""
    used = 0
    for i in range(len(hypotheses)):
        low, values, own = np.uint64(columns.start[hypotheses[i]]), columns.values[prototypes[i]], 0.0
        for n in range(low, low + lengths[hypotheses[i]]):
            pixel, value = columns.pixels[places[n]], values[places[n]]
            factor, entry, end = curvature[pixel] * value, np.uint64(rows.start[pixel]), rows.end[pixel]
            while entry < end:
                other = np.uint64(rows.column[entry])
                sums[other] += factor * rows.value[entry]
                touched[other >> np.uint64(5)] = True
                entry += np.uint64(1)
            own += factor * value
            rows.column[end], rows.value[end], rows.end[pixel] = i, value, end + 1
        for block in range(i // 32 + 1):
            if touched[block]:
                if used + 32 > len(lower.data):
                    return False
                for j in range(np.uint64(32 * block), np.uint64(32 * block + 32)):
                    lower.data[used], lower.indices[used] = sums[j], j
                    used += sums[j] != 0
                    sums[j] = 0.0
                touched[block] = False
        lower.diagonal[i], lower.indptr[i + 1] = own, used
    return True


@kernel
def _mirror(lower: Symmetric, whole: Symmetric) -> None:
    end = whole.indptr[1:]  # counts the entries right of the diagonal, then follows each row as it fills
    for entry in range(lower.indptr[-1]):
        end[lower.indices[entry]] += 1
    entries = 0
    for i in range(len(end)):
        end[i], entries = entries, entries + end[i] + lower.indptr[i + 1] - lower.indptr[i]
        whole.diagonal[i] = lower.diagonal[i]
        for entry in range(lower.indptr[i], lower.indptr[i + 1]):
            j, value = lower.indices[entry], lower.data[entry]
            whole.data[end[i]], whole.indices[end[i]] = value, j
            whole.data[end[j]], whole.indices[end[j]] = value, i
            end[i] += 1
            end[j] += 1
