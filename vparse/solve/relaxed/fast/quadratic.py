"""Minimising a quadratic model over the simplexes, at a cost that grows with the Hessian's entries.

Exchanges within a hypothesis find which entries are zero; conjugate gradients then finish on the others.
The entries of hypothesis g are `first[g]:first[g + 1]`. `y` and the model's `slope` at y change in place.
"""

import numpy as np

from vparse.parallel.compiled import kernel, subkernel
from vparse.solve.problem.simplex import FULL_SUM
from vparse.solve.relaxed.fast.hessian import Symmetric
from vparse.types import Array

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


@kernel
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


@kernel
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


@kernel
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
