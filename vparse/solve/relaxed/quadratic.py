"""The quadratic model of a Newton step: its curvature, and its minimum over the simplexes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import lazy_kernel, subkernel
from vparse.errors import SolverError
from vparse.solve.problem.energy import FULL_SUM, Columns
from vparse.types import Array

# The Hessian of the pixels' energy on a working set of columns.

MAX_ENTRIES = 2**26  # entries below the diagonal


class Symmetric(NamedTuple):
    """A symmetric matrix: its diagonal, and the rest as bare CSR arrays."""

    diagonal: Array
    data: Array
    indices: Array  # uint32
    indptr: Array  # uint32


class _Factors(NamedTuple):
    """The working columns A, as the product Aᵀ diag(curvature) A reads them: by column, and by pixel."""

    hypotheses: Array  # (n,) column i is the cover's (hypotheses[i], prototypes[i])
    prototypes: Array
    curvature: Array  # (P,)
    places: Array  # from `columns.start[h]` on, the `lengths[h]` places of h whose pixels have curvature
    lengths: Array
    start: Array  # (P,) the columns so far on pixel p are `start[p]:end[p]` of `column` and `value`
    end: Array
    column: Array
    value: Array


def hessian(columns: Columns, hypotheses: Array, prototypes: Array, curvature: Array) -> Symmetric:
    """Aᵀ diag(curvature) A, for A the cover's columns (hypotheses[i], prototypes[i]).

    This is Gustavson's sparse product, of the lower triangle alone, which is then mirrored.
    """
    size = len(hypotheses)
    places, lengths = np.empty(len(columns.pixels), np.uint32), np.zeros(len(columns.start), np.uint32)
    start = np.zeros(len(curvature), np.uint32)
    entries = _count(columns, np.bincount(hypotheses), curvature, places, lengths, start)
    by_pixel = start, start.copy(), np.empty(entries, np.uint32), np.empty(entries, columns.values.dtype)
    factors, capacity = _Factors(hypotheses, prototypes, curvature, places, lengths, *by_pixel), 64 * size
    while True:
        lower = _allocate(size, min(capacity, MAX_ENTRIES))
        if _multiply(columns, factors, np.zeros(size + 32), np.zeros(size // 32 + 1, bool), lower):
            _mirror(lower, whole := _allocate(size, 2 * int(lower.indptr[-1])))
            return whole
        if capacity >= MAX_ENTRIES:
            raise SolverError(f"the Hessian of {size:,} entries is too dense to hold; use fewer hypotheses")
        factors.end[:], capacity = start, 4 * capacity


def _allocate(size: int, entries: int) -> Symmetric:
    indices, indptr = np.empty(entries, np.uint32), np.zeros(size + 1, np.uint32)
    return Symmetric(np.empty(size), np.empty(entries), indices, indptr)


@lazy_kernel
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


@lazy_kernel
def _multiply(columns: Columns, a: _Factors, sums: Array, touched: Array, lower: Symmetric) -> bool:
    """Multiply each column by the earlier ones on its pixels, and join those. False if `lower` is full.

    `sums` collects one row of the product, and `touched` marks its blocks of 32 that are not all 0.
    """
    used = 0
    for i in range(len(a.hypotheses)):
        low, values, square = np.uint64(columns.start[a.hypotheses[i]]), columns.values[a.prototypes[i]], 0.0
        for n in range(low, low + a.lengths[a.hypotheses[i]]):
            pixel, value = columns.pixels[a.places[n]], values[a.places[n]]
            factor, entry, end = a.curvature[pixel] * value, np.uint64(a.start[pixel]), a.end[pixel]
            while entry < end:
                other = np.uint64(a.column[entry])
                sums[other] += factor * a.value[entry]
                touched[other >> np.uint64(5)] = True
                entry += np.uint64(1)
            square += factor * value
            a.column[end], a.value[end], a.end[pixel] = i, value, end + 1
        for block in range(i // 32 + 1):
            if touched[block]:
                if used + 32 > len(lower.data):
                    return False
                for j in range(np.uint64(32 * block), np.uint64(32 * block + 32)):
                    lower.data[used], lower.indices[used] = sums[j], j
                    used += sums[j] != 0
                    sums[j] = 0.0
                touched[block] = False
        lower.diagonal[i], lower.indptr[i + 1] = square, used
    return True


@lazy_kernel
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


# Minimising a quadratic model over the simplexes, at a cost that grows with the Hessian's entries.
#
# Exchanges within a hypothesis find which entries are zero; conjugate gradients then finish on the others.
# The entries of hypothesis g are `first[g]:first[g + 1]`. `y` and the model's `slope` at y change in place.

ROUNDS = 30  # of exchanges and conjugate gradients; the outer iteration carries on from wherever these end
SWEEPS = 4  # of exchanges in a round
CONJUGATE_STEPS = 25  # in a round


def minimise(matrix: Symmetric, first: Array, y: Array, slope: Array, target: float) -> None:
    """Move y until the model's gap is at most `target`."""
    for _ in range(ROUNDS):
        if _exchange(matrix, first, y, slope, SWEEPS) <= target:
            return
        step, scratch = np.zeros(len(y)), np.zeros((4, len(y)))
        _conjugate(matrix, first, y, slope, step, scratch)
        _advance(matrix, first, y, slope, step, scratch)


@lazy_kernel
def _exchange(matrix: Symmetric, first: Array, y: Array, slope: Array, sweeps: int) -> float:
    """Shift mass from each hypothesis's steepest entry to its best, where -1 is "off". Returns the gap."""
    gap, diagonal = 0.0, matrix.diagonal
    for _ in range(sweeps):
        gap = 0.0
        for g in range(len(first) - 1):
            for turn in range(first[g + 1] - first[g]):
                up, least, down, most, total, tangent = -1, 0.0, -1, -np.inf, 0.0, 0.0
                for i in range(first[g], first[g + 1]):
                    total += y[i]
                    tangent += y[i] * slope[i]
                    if slope[i] < least:
                        up, least = i, slope[i]
                    if y[i] > 0 and slope[i] > most:
                        down, most = i, slope[i]
                if turn == 0:
                    gap += tangent - least
                if total < FULL_SUM and most < 0:
                    down, most = -1, 0.0
                if most <= least:
                    break
                curvature = (diagonal[up] if up >= 0 else 0.0) + (diagonal[down] if down >= 0 else 0.0)
                if up >= 0 and down >= 0:
                    for entry in range(matrix.indptr[up], matrix.indptr[up + 1]):
                        curvature -= 2 * matrix.data[entry] * (matrix.indices[entry] == down)
                amount = y[down] if down >= 0 else 1 - total
                if curvature * amount > most - least:
                    amount = (most - least) / curvature
                for i, change in ((up, amount), (down, -amount)):
                    if i >= 0:
                        y[i] += change
                        slope[i] += change * diagonal[i]
                        for entry in range(np.uint64(matrix.indptr[i]), matrix.indptr[i + 1]):
                            slope[matrix.indices[entry]] += change * matrix.data[entry]
    return gap


@subkernel
def _product(matrix: Symmetric, vector: Array, out: Array) -> float:
    """out = matrix @ vector; returns vector · out."""
    for i in range(len(out)):
        out[i] = matrix.diagonal[i] * vector[i]
    for i in range(len(out)):
        factor = vector[i]
        if factor != 0:
            for entry in range(np.uint64(matrix.indptr[i]), matrix.indptr[i + 1]):
                out[matrix.indices[entry]] += factor * matrix.data[entry]
    curvature = 0.0
    for i in range(len(out)):
        curvature += vector[i] * out[i]
    return curvature


@lazy_kernel
def _conjugate(matrix: Symmetric, first: Array, y: Array, slope: Array, step: Array, scratch: Array) -> None:
    """The step to the model's minimum on y's face. `inverse` preconditions, and is 0 for fixed entries."""
    size, inverse, direction, product, residual = len(y), scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(size):
        residual[i] = -slope[i]
        if y[i] > 0 and matrix.diagonal[i] > 1e-100:
            inverse[i] = 1 / matrix.diagonal[i]
    initial = before = 0.0
    for turn in range(CONJUGATE_STEPS):
        norm = 0.0
        for g in range(len(first) - 1):
            total = weighted = weight = 0.0
            for i in range(first[g], first[g + 1]):
                total += y[i]
                weighted += inverse[i] * residual[i]
                weight += inverse[i]
            multiplier = weighted / weight if total >= FULL_SUM and weight > 0 else 0.0  # keeps the sum at 1
            for i in range(first[g], first[g + 1]):
                residual[i] -= multiplier
                norm += inverse[i] * residual[i] * residual[i]
        if turn == 0:
            initial = before = norm
        if norm <= 1e-4 * initial:
            break
        for i in range(size):
            direction[i] = inverse[i] * residual[i] + norm / before * direction[i]
        # The floor on the curvature keeps the step finite along duplicate columns.
        length, before = norm / max(_product(matrix, direction, product), 1e-10 * norm), norm
        longest = 0.0
        for i in range(size):
            step[i] += length * direction[i]
            residual[i] -= length * product[i]
            longest = max(longest, abs(step[i]))
        if longest > 1:
            break


@lazy_kernel
def _advance(matrix: Symmetric, first: Array, y: Array, slope: Array, step: Array, scratch: Array) -> None:
    """Take as much of the step as lowers the model, once it is clipped and rescaled to be feasible."""
    move, product, length = scratch[0], scratch[1], 1.0
    for i in range(len(y)):
        if abs(step[i]) * length > 1:
            length = 1 / abs(step[i])
    for _ in range(20):
        descent = 0.0
        for g in range(len(first) - 1):
            after = 0.0
            for i in range(first[g], first[g + 1]):
                move[i] = max(y[i] + length * step[i], 0.0)
                after += move[i]
            shrink = 1 / after if after > 1 + 1e-15 else 1.0
            for i in range(first[g], first[g + 1]):
                move[i] = move[i] * shrink - y[i]
                descent += move[i] * slope[i]
        if descent + _product(matrix, move, product) / 2 < 0:
            for i in range(len(y)):
                y[i] += move[i]
                slope[i] += product[i]
            return
        length /= 3


# The curvature of users' smooth penalties, estimated from their gradients alone.

HISTORY_STEPS = 12  # that the model is fitted to


class Secants:
    """A model σI + UUᵀ of a Hessian. It is exact for a penalty on a few sums, such as a count prior."""

    def __init__(self, size: int) -> None:
        self._moves, self._changes = np.empty((0, size)), np.empty((0, size))
        self._factor, self._ridge = np.empty((size, 0)), 0.0

    def learn(self, move: Array, change: Array) -> None:
        """Take in that the gradient changed by `change` when z moved by `move`."""
        length = np.linalg.norm(move)
        if length < 1e-10:
            return
        move, change = move.ravel() / length, change.ravel() / length
        # σ is the curvature along this move that UUᵀ did not predict.
        predicted = ((move @ self._factor) ** 2).sum()
        self._ridge = max(0.0, move @ change - predicted) if len(self._moves) else 0.0
        self._moves = np.vstack([move, self._moves])[:HISTORY_STEPS]
        self._changes = np.vstack([change, self._changes])[:HISTORY_STEPS]
        for count in range(len(self._moves), 0, -1):  # forget old steps until one quadratic fits the rest
            inner = self._moves[:count] @ self._changes[:count].T
            if np.abs(inner - inner.T).max() <= 1e-3 * np.abs(inner).max():
                break
        values, vectors = np.linalg.eigh((inner + inner.T) / 2)
        kept = values > max(1e-6 * values.max(), 1e-12)
        self._factor = self._changes[:count].T @ (vectors[:, kept] / np.sqrt(values[kept]))  # Y (SᵀY)^-½

    def added_to(self, matrix: Symmetric, entries: Array) -> Symmetric:
        """The matrix plus the model's rows and columns `entries`."""
        if not self._factor.size:
            return matrix._replace(diagonal=matrix.diagonal + self._ridge)
        size, factor = len(entries), self._factor[entries]
        total = sparse.csr_array(matrix[1:], shape=(size, size)).toarray() + factor @ factor.T
        diagonal = matrix.diagonal + total.diagonal() + self._ridge
        np.fill_diagonal(total, 0)
        indices = np.tile(np.arange(size, dtype=np.uint32), size)
        return Symmetric(diagonal, total.ravel(), indices, size * np.arange(size + 1, dtype=np.uint32))
