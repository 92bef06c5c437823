"""The second-order step, on a working set of z's entries."""

import numpy as np

from vparse.solve.hessian import Symmetric, hessian
from vparse.solve.point import Point
from vparse.solve.problem import Problem
from vparse.solve.quadratic import FULL, minimise
from vparse.solve.secants import Secants
from vparse.types import Array

# Gaps here are per foreground pixel, which frees them of the problem's size and of its constant.
FAR = 0.02  # at a wider gap, the Hessian of a sample of pixels gives as good a step as the whole
NEAR = 0.005  # at a narrower gap, the Hessian has almost stopped changing
SAMPLE = 16  # pixels for each entry of the working set
SAMPLED_STEPS = 6  # at most, since an unlucky sample may hold the gap open
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly and follow no row of an image


class Newton:
    """Proposes the minimum of J's quadratic model, and keeps what the next proposal can use again."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._foreground = max(float(problem.pixels.on.sum()), 1e-300)
        turns = _GOLDEN * np.arange(len(problem.foreground))
        self._lots = turns - np.floor(turns)
        self._secants = Secants(problem.cost.size)
        self._samples_left = SAMPLED_STEPS
        self._kept: tuple[Array, Symmetric] | None = None
        self._last_gap = np.inf

    def learn(self, before: Point, after: Point) -> None:
        """Note the curvature of users' penalties along a step."""
        if self._problem.extras:
            self._secants.learn(after.z - before.z, after.extra_gradient - before.extra_gradient)

    def target(self, here: Point) -> Array:
        """The feasible z to head for."""
        working, matrix = self._model(here)
        if self._problem.extras:
            matrix = self._secants.added_to(matrix, np.flatnonzero(working))
        sizes = working.sum(axis=1)
        first, y = np.append(0, np.cumsum(sizes[sizes > 0])), here.z[working]
        forcing = min(0.1, (here.gap / self._foreground) ** 0.5)  # solve the model no better than it fits
        minimise(matrix, first, y, here.gradient[working], forcing * here.gap)
        target = np.zeros(working.shape)
        target[working] = y
        return target / np.maximum(1, target.sum(axis=1, keepdims=True))

    def _model(self, here: Point) -> tuple[Array, Symmetric]:
        working, gap = working_set(here), here.gap / self._foreground
        converging, self._last_gap = gap < min(NEAR, self._last_gap / 4), gap
        if converging and self._kept and not (working & ~self._kept[0]).any():
            return self._kept
        hypotheses, prototypes = np.divmod(np.flatnonzero(working), working.shape[1])
        curvature = self._problem.pixels.curvature(here.chance)
        share = SAMPLE * len(hypotheses) / max(1, len(curvature))
        sampled = gap > FAR and share < 0.7 and self._samples_left > 0 and curvature.any()
        if sampled:
            self._samples_left -= 1
            # Sharply curved pixels are drawn more often, and weighted to leave the sum unbiased.
            size = np.sqrt(curvature)
            odds = np.minimum(1, share * (0.3 + 0.7 / size.mean() * size))
            curvature = curvature / odds * (self._lots < odds)
        model = working, hessian(self._problem.columns, hypotheses, prototypes, curvature)
        self._kept = None if sampled else model
        return model


def working_set(here: Point) -> Array:
    """(H, K): the entries in use and, for each hypothesis, the one that most wants to be."""
    working, rows, best = here.z > 0, np.arange(len(here.z)), here.gradient.argmin(axis=1)
    working[rows, best] |= (here.gradient[rows, best] < 0) | (here.z.sum(axis=1) >= FULL)
    return working
