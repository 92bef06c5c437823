"""Minimising a quadratic model over the simplexes, at a cost that grows with the Hessian's entries.

Exchanges within a hypothesis find which entries are zero; conjugate gradients then finish on the others.
The entries of hypothesis g are `first[g]:first[g + 1]`. `y` and the model's `slope` at y change in place.
"""

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.problem.simplex import FULL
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
                gainer, least, loser, most, total, tangent = -1, 0.0, -1, -np.inf, 0.0, 0.0
                for i in range(first[g], first[g + 1]):
                    total += y[i]
                    tangent += y[i] * slope[i]
                    if slope[i] < least:
                        gainer, least = i, slope[i]
                    if y[i] > 0 and slope[i] > most:
                        loser, most = i, slope[i]
                if turn == 0:
                    gap += tangent - least
                if total < FULL and most < 0:
                    loser, most = -1, 0.0
                if most <= least:
                    break
                bend = (diagonal[gainer] if gainer >= 0 else 0.0) + (diagonal[loser] if loser >= 0 else 0.0)
                if gainer >= 0 and loser >= 0:
                    for entry in range(matrix.indptr[gainer], matrix.indptr[gainer + 1]):
                        bend -= 2 * matrix.data[entry] * (matrix.indices[entry] == loser)
                amount = y[loser] if loser >= 0 else 1 - total
                if bend * amount > most - least:
                    amount = (most - least) / bend
                for i, change in ((gainer, amount), (loser, -amount)):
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
    bend = 0.0
    for i in range(len(out)):
        bend += vector[i] * out[i]
    return bend


@kernel
def _conjugate(matrix: Symmetric, first: Array, y: Array, slope: Array, step: Array, scratch: Array) -> None:
    """The step to the model's minimum on y's face. `inverse` preconditions, and is 0 for fixed entries."""
    size, inverse, direction, bent, residual = len(y), scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(size):
        residual[i] = -slope[i]
        if y[i] > 0 and matrix.diagonal[i] > 1e-100:
            inverse[i] = 1 / matrix.diagonal[i]
    initial = before = 0.0
    for turn in range(CONJUGATE_STEPS):
        norm = 0.0
        for g in range(len(first) - 1):
            total = pull = give = 0.0
            for i in range(first[g], first[g + 1]):
                total += y[i]
                pull += inverse[i] * residual[i]
                give += inverse[i]
            multiplier = pull / give if total >= FULL and give > 0 else 0.0  # keeps the sum at 1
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
        length, before = norm / max(_product(matrix, direction, bent), 1e-10 * norm), norm
        reach = 0.0
        for i in range(size):
            step[i] += length * direction[i]
            residual[i] -= length * bent[i]
            reach = max(reach, abs(step[i]))
        if reach > 1:
            break


@kernel
def _advance(matrix: Symmetric, first: Array, y: Array, slope: Array, step: Array, scratch: Array) -> None:
    """Take as much of the step as lowers the model, once it is clipped and rescaled to be feasible."""
    move, bent, length = scratch[0], scratch[1], 1.0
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
        if descent + _product(matrix, move, bent) / 2 < 0:
            for i in range(len(y)):
                y[i] += move[i]
                slope[i] += bent[i]
            return
        length /= 3
