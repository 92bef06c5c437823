"""J straight from its formula: an independent check of the kernels that `Problem.energy` runs on."""

import numpy as np

from vparse.solve.problem.objective import Objective
from vparse.types import Array


def energy(problem: Objective, z: Array) -> float:
    """J(z)."""
    penalty = problem.expressions.penalty(z) if problem.extras else 0.0
    return float(problem.constant + (problem.cost * z).sum() + _pixels(problem, z)[0].sum() + penalty)


def gradient(problem: Objective, z: Array) -> Array:
    """The gradient of J without the extras."""
    return problem.cost + (_pixels(problem, z)[1] @ problem.cover.astype(float)).reshape(z.shape)


def _pixels(problem: Objective, z: Array) -> tuple[Array, Array]:
    """Each pixel's weighted energy and slope."""
    cover, f = problem.cover.astype(float) @ z.ravel(), problem.foreground
    weight = 1.0 if problem.weight is None else problem.weight
    if problem.loss:
        return weight * problem.losses.values(cover), weight * problem.losses.tangents(cover)[1]
    x = cover - np.log1p(-problem.leak)
    return weight * ((1 - f) * x - f * np.log(-np.expm1(-x))), weight * (1 + f / np.expm1(-x))
