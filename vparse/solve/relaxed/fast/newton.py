"""The second-order step, on a working set of z's entries."""

from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import kernel
from vparse.solve.problem.objective import Objective
from vparse.solve.relaxed.fast.hessian import Symmetric, hessian
from vparse.solve.relaxed.fast.quadratic import minimise
from vparse.solve.relaxed.fast.secants import Secants
from vparse.solve.relaxed.point import Point
from vparse.types import Array

# Gaps here are per foreground pixel, which frees them of the problem's size and of its constant.
SAMPLE_ABOVE_GAP = 0.02  # at a wider gap, the Hessian of a sample of pixels gives as good a step as the whole
REUSE_BELOW_GAP = 0.005  # at a narrower gap, the Hessian has almost stopped changing
# Pixels drawn for each entry of the working set, step by step. The first steps are rough anyway, and the
# list ends because an unlucky sample may hold the gap open.
PIXELS_PER_ENTRY = (6, 12, 18, 18, 18, 18)
FORCING = 0.1  # of the gap that a step may leave in its model, at most
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly and follow no row of an image


class _Model(NamedTuple):
    """A Hessian on a working set."""

    working: Array  # (H, K)
    entries: Array  # its places in z.ravel()
    first: Array  # `entries[first[g]:first[g + 1]]` are those of one hypothesis
    matrix: Symmetric


class Newton:
    """Proposes the minimum of J's quadratic model, and keeps what the next proposal can use again."""

    def __init__(self, problem: Objective) -> None:
        self._problem = problem
        self._foreground = max(float(problem.pixels.on.sum()), 1e-300)
        turns = _GOLDEN * np.arange(len(problem.foreground))
        self._uniforms = turns - np.floor(turns)
        self._secants = Secants(problem.cost.size)
        self._samples = iter(PIXELS_PER_ENTRY)
        self._kept: _Model | None = None
        self._last_gap = np.inf

    def learn(self, before: Point, after: Point) -> None:
        """Note the curvature of users' penalties along a step."""
        if self._problem.extras:
            self._secants.learn(after.z - before.z, after.extra_gradient - before.extra_gradient)

    def target(self, here: Point, allowance: float) -> Array:
        """The feasible z to head for, where a gap of `allowance` is good enough."""
        _, entries, first, matrix = self._model(here)
        if self._problem.extras:
            matrix = self._secants.added_to(matrix, entries)
        y, target = here.z.take(entries), np.zeros(here.z.shape)
        forcing = min(FORCING, (here.gap / self._foreground) ** 0.5)  # solve the model no better than it fits
        minimise(matrix, first, y, here.gradient.take(entries), max(forcing * here.gap, 0.3 * allowance))
        target.put(entries, y)
        return target

    def _model(self, here: Point) -> _Model:
        gap = here.gap / self._foreground
        converging, self._last_gap = gap < min(REUSE_BELOW_GAP, self._last_gap / 4), gap
        if converging and self._kept and not np.count_nonzero(here.working > self._kept.working):
            return self._kept
        entries, curvature = here.working.ravel().nonzero()[0], here.curvature
        hypotheses, prototypes = np.divmod(entries, here.z.shape[1])
        share = next(self._samples, np.inf) * len(entries) / max(1, len(curvature))
        sampled = gap > SAMPLE_ABOVE_GAP and share < 0.7
        if sampled:
            curvature = np.empty(len(curvature))
            _sample_pixels(here.curvature, share, self._uniforms, curvature)
        first = np.concatenate(([True], hypotheses[1:] != hypotheses[:-1], [True])).nonzero()[0]
        matrix = hessian(self._problem.columns, hypotheses, prototypes, curvature)
        model = _Model(here.working, entries, first if len(entries) else first[:1], matrix)
        self._kept = None if sampled else model
        return model


@kernel
def _sample_pixels(curvature: Array, share: float, uniforms: Array, drawn: Array) -> None:
    """Keep about a share of the pixels, sharply curved ones more often, weighted to leave sums unbiased."""
    total = 1e-300
    for i in range(len(curvature)):
        drawn[i] = np.sqrt(curvature[i])
        total += drawn[i]
    for i in range(len(curvature)):
        chance = min(1.0, share * (0.3 + 0.7 * len(curvature) / total * drawn[i]))
        drawn[i] = curvature[i] / chance if uniforms[i] < chance else 0.0
