"""How far a z can be from the relaxed optimum."""

import numpy as np
from numpy.typing import ArrayLike

from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import linear_gap
from vparse.types import Array


def certify(problem: Objective, z: ArrayLike, multipliers: Array | None = None) -> float:
    """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible, or if numbers overflow.

    `multipliers` of the rows as written spare a cone program. The bound holds whatever they are.
    """
    z = problem.point(z)
    if not problem.feasible(z) or not (problem.plain or np.isfinite(problem.energy(z))):
        return np.inf
    rows = problem.expressions.rows if problem.extras else None
    if problem.obstacle or (rows and len(rows.limit) and multipliers is None):
        from vparse.solve.problem.duality import dual_gap

        return dual_gap(problem, z)
    gradient = problem.base_gradient(z)
    if rows is None:
        return linear_gap(z, gradient)
    prices = rows.multipliers if multipliers is None else multipliers * problem.expressions.sizes
    slope, below = rows.tangent(z, prices)
    return linear_gap(z, gradient + problem.expressions.smooth_gradient(z) + slope, below)
