"""Extras as tangent planes, which the local search can weigh without calling CVXPY."""

import numpy as np

from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import SLACK, rows_of, stacked
from vparse.types import Array


class Tangents:
    """`rows` model the extras: never above them, since they are convex, and exact at each z so far."""

    def __init__(self, problem: Objective, z: Array) -> None:
        self._expressions, self._inside, self.rows = problem.expressions, z, problem.constraints
        self.tighten(z, everywhere=True)

    def tighten(self, z: Array, everywhere: bool = False) -> bool:
        """Add the tangents at z of whatever the model underrates there. False if it is exact already."""
        expressions, count = self._expressions, len(self.rows.limit)
        for _, excess in expressions.curved:
            value = expressions.value(excess, z).ravel(order="F")
            if everywhere or (not excess.is_affine() and (value > SLACK).any()):
                finite = np.isfinite(value)
                slopes = expressions.jacobian(excess, z)[finite]
                limit = slopes @ z.ravel() - value[finite]
                self.rows = stacked(self.rows, rows_of(slopes, limit, np.inf))
        penalty = expressions.penalty(z)
        if not np.isfinite(penalty):
            # Outside its domain a penalty has no tangent; one from just inside is steep enough to repel.
            return not everywhere and self.tighten(0.999 * z + 0.001 * self._inside, everywhere=True)
        if expressions.penalised and penalty - self.rows.highest_plane(z) > 1e-9 * max(1.0, abs(penalty)):
            slope = expressions.gradient(z).ravel()
            self.rows = self.rows.with_plane(slope, penalty - slope @ z.ravel())
        return len(self.rows.limit) > count
