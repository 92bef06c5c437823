"""The Hessian of the pixels' energy on a working set of columns."""

from typing import NamedTuple

import numpy as np

from vparse.solve.columns import Columns
from vparse.solve.kernel import kernel
from vparse.types import Array


class Symmetric(NamedTuple):
    """A symmetric matrix as bare CSR arrays, with every diagonal entry present."""

    data: Array
    indices: Array  # uint32
    indptr: Array  # int64


def hessian(columns: Columns, hypotheses: Array, prototypes: Array, curvature: Array) -> Symmetric:
    """Aᵀ diag(curvature) A, for A the cover's columns (hypotheses[i], prototypes[i])."""
    size = len(hypotheses)
    row_start = np.zeros(len(curvature) + 1, np.uint32)
    members = np.bincount(hypotheses, minlength=len(columns.start) - 1)
    curved = (np.empty(len(columns.pixels), np.uint32), np.zeros(len(members), np.int64))
    _count(columns, members, curvature > 0, curved, row_start[1:])
    np.cumsum(row_start, out=row_start)
    row_column, row_value = np.empty(row_start[-1], np.uint32), np.empty(row_start[-1], columns.values.dtype)
    room = 64 * size
    while True:
        rows, lower = (row_start, row_start.copy(), row_column, row_value), _blank(size, room)
        if _multiply(columns, hypotheses, prototypes, curvature, curved, rows, lower):
            break
        room *= 4
    whole = _blank(size, 2 * lower.indptr[-1] - size)
    above = np.bincount(lower.indices[: lower.indptr[-1]], minlength=size) - 1
    np.cumsum(np.diff(lower.indptr) + above, out=whole.indptr[1:])
    _mirror(lower, whole, whole.indptr.copy())
    return whole


def _blank(size: int, entries: int) -> Symmetric:
    return Symmetric(np.empty(entries), np.empty(entries, np.uint32), np.zeros(size + 1, np.int64))


@kernel
def _count(
    columns: Columns, members: Array, wanted: Array, curved: tuple[Array, Array], count: Array
) -> None:
    """List each working hypothesis's places that have curvature, and count each pixel's columns."""
    places, lengths = curved
    for h in range(len(members)):
        more = members[h]
        if more:
            pixels, listed = (
                columns.pixels[columns.start[h] : columns.start[h + 1]],
                places[columns.start[h] :],
            )
            length = np.uint64(0)
            for i in range(len(pixels)):
                listed[length] = i
                length += np.uint64(wanted[pixels[i]])
            lengths[h] = length
            for i in listed[:length]:
                count[pixels[i]] += more


@kernel
def _multiply(
    columns: Columns,
    hypotheses: Array,
    prototypes: Array,
    curvature: Array,
    curved: tuple[Array, Array],
    rows: tuple[Array, ...],
    lower: Symmetric,
) -> bool:
    """Each column joins its pixels' rows, and meets there the columns before it. False if room runs out."""
    places, lengths = curved
    row_start, row_end, row_column, row_value = rows
    sums, used = np.zeros(len(hypotheses)), 0
    for i in range(len(hypotheses)):
        low, high = columns.start[hypotheses[i]], columns.start[hypotheses[i] + 1]
        pixels, values = columns.pixels[low:high], columns.values[prototypes[i], low:high]
        own = 0.0
        for n in places[low : low + lengths[hypotheses[i]]]:
            pixel = pixels[n]
            factor, entry, end = curvature[pixel] * values[n], np.uint64(row_start[pixel]), row_end[pixel]
            while entry < end:
                sums[row_column[entry]] += factor * row_value[entry]
                entry += np.uint64(1)
            own += factor * values[n]
            row_column[end], row_value[end], row_end[pixel] = i, values[n], end + 1
        sums[i] = own
        for j in range(i + 1):
            if sums[j] != 0 or j == i:
                if used == len(lower.data):
                    return False
                lower.data[used], lower.indices[used], sums[j] = sums[j], j, 0.0
                used += 1
        lower.indptr[i + 1] = used
    return True


@kernel
def _mirror(lower: Symmetric, whole: Symmetric, end: Array) -> None:
    for i in range(len(end) - 1):
        for entry in range(lower.indptr[i], lower.indptr[i + 1]):
            j, value = lower.indices[entry], lower.data[entry]
            whole.data[end[i]], whole.indices[end[i]] = value, j
            end[i] += 1
            if j != i:
                whole.data[end[j]], whole.indices[end[j]] = value, i
                end[j] += 1
