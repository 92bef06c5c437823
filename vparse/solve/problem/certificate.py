"""How far a z can be from the relaxed optimum."""

import numpy as np
from numpy.typing import ArrayLike

from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import linear_gap


def certify(problem: Objective, z: ArrayLike) -> float:
    """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible."""
    z = problem.point(z)
    if not problem.feasible(z):
        return np.inf
    if problem.extras and problem.expressions.obstacle:
        from vparse.solve.problem.duality import dual_gap

        return dual_gap(problem, z)
    return linear_gap(z, problem.gradient(z))
