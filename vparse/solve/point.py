"""An iterate of the fast path, and the search along a line from it."""

from functools import cached_property

import numpy as np

from vparse.solve.columns import collect, spread
from vparse.solve.pixels import chance_of
from vparse.solve.problem import Problem
from vparse.solve.simplex import linear_gap
from vparse.types import Array


class Point:
    """J at a feasible z, sharing the pixels' sums between its value and its derivatives."""

    def __init__(self, problem: Problem, z: Array) -> None:
        self.problem, self.z = problem, z
        x = problem.pixels.floor.copy()
        spread(problem.columns, z, x)
        self.chance = chance_of(x)
        costs, pixels = problem.cost * z, float(problem.pixels.energy(x, self.chance))
        penalty = problem.expressions.penalty(z) if problem.extras else 0.0
        self.energy = problem.constant + float(costs.sum() + pixels) + penalty
        self.noise = 1e-14 * (abs(problem.constant) + np.abs(costs).sum() + pixels + abs(penalty))
        self.noise += 2e-16 * problem.pixels.on.sum()  # a chance near 1 is rounded before its logarithm

    @cached_property
    def extra_gradient(self) -> Array:
        """The penalties' share of the gradient."""
        return self.problem.expressions.gradient(self.z)

    @cached_property
    def gradient(self) -> Array:
        """(H, K)."""
        gradient = self.problem.cost.copy()
        collect(self.problem.columns, self.problem.pixels.slope(self.chance), gradient)
        return gradient + self.extra_gradient if self.problem.extras else gradient

    @cached_property
    def gap(self) -> float:
        """The certificate."""
        return linear_gap(self.z, self.gradient)

    def towards(self, target: Array) -> "Point":
        """The furthest point on the way to a feasible target that is clearly lower; this one if none is."""
        move = target - self.z
        slope, length = float((self.gradient * move).sum()), 1.0
        while slope <= self.noise and length > 1e-30 and move.any():
            trial = Point(self.problem, target if length == 1 else self.z + length * move)
            rise = trial.energy - self.energy
            if rise <= 0.1 * length * slope + self.noise:
                return trial
            # To the minimum of the parabola through both energies and the slope, within safe limits.
            length *= min(0.7, max(0.1, -slope * length / (2 * max(rise - slope * length, 1e-300))))
        return self
