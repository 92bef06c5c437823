"""Extras as tangent planes, which the local search can weigh without calling CVXPY."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.solve.problem.objective import Objective
from vparse.types import Array


class Rules(NamedTuple):
    """Constraints A z + excess <= 0, with A by columns, and the penalty max(z @ cuts + levels), at z = 0."""

    data: Array
    rows: Array
    start: Array  # (H·K + 1,)
    excess: Array  # (constraints,)
    cuts: Array  # (H·K, tangents)
    levels: Array  # (tangents,)


def no_rules(size: int) -> Rules:
    """The rules of a problem without extras."""
    nothing, start = np.empty(0), np.zeros(size + 1, np.int64)
    return Rules(nothing, start[:0], start, nothing, np.empty((size, 0)), nothing)


class Tangents:
    """A model of the extras: never above them, since they are convex, and exact where it has looked."""

    def __init__(self, problem: Objective, z: Array) -> None:
        self._expressions, self._inside = problem.expressions, z
        linear = problem.constraints
        equal = linear.where(linear.equal)
        self._rows, self._excess = [linear.matrix, -equal.matrix], [-linear.limit, equal.limit]
        self._cuts, self._levels = np.empty((z.size, 0)), np.empty(0)
        self.tighten(z, everywhere=True)

    def tighten(self, z: Array, everywhere: bool = False) -> bool:
        """Add the tangents at z of whatever the model underrates there. False if it is exact already."""
        expressions, count = self._expressions, len(self._rows) + len(self._levels)
        for _, rule in expressions.curved:
            value = expressions.value(rule.expr, z).ravel(order="F")
            if everywhere or (not rule.expr.is_affine() and (value > 1e-6).any()):
                finite = np.isfinite(value)
                slopes = expressions.jacobian(rule.expr, z)[finite]
                for sign in (1, -1) if expressions.is_equality(rule) else (1,):
                    self._rows.append(sign * slopes)
                    self._excess.append(sign * (value[finite] - slopes @ z.ravel()))
        penalty = expressions.penalty(z)
        modelled = (z.ravel() @ self._cuts + self._levels).max(initial=-np.inf)
        if not np.isfinite(penalty):
            # Outside its domain a penalty has no tangent; one from just inside is steep enough to repel.
            return not everywhere and self.tighten(0.999 * z + 0.001 * self._inside, everywhere=True)
        if expressions.penalised and penalty - modelled > 1e-9 * max(1.0, abs(penalty)):
            slope = expressions.gradient(z).ravel()
            self._cuts = np.column_stack([self._cuts, slope])
            self._levels = np.append(self._levels, penalty - slope @ z.ravel())
        return len(self._rows) + len(self._levels) > count

    def rules(self) -> Rules:
        """The model as arrays."""
        matrix = sparse.vstack(self._rows, format="csc")
        rows, start = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        excess = np.concatenate(self._excess) - 1e-7  # rounding errors break no constraint
        return Rules(matrix.data.astype(float), rows, start, excess, self._cuts.copy(), self._levels.copy())
