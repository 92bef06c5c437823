"""The tuned backend: projected gradient with spectral steps, then Newton steps on a working set."""

import numpy as np

from vparse.solve.problem.columns import collect
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import project
from vparse.solve.relaxed.fast.newton import Newton
from vparse.solve.relaxed.point import Point, first_point
from vparse.solve.relaxed.request import Request
from vparse.types import Array

SPECTRAL_STEPS = 2  # before the first Newton step from a cold start; more cost more than they save
MAX_IDLE_STEPS = 20  # that lower neither energy nor gap, which only rounding errors cause
MAX_STEPS = 2000
START_COVER = 0.8  # the mean x of the foreground at a cold start; Newton steps overshoot from a higher one


def solve_fast(problem: Objective, request: Request) -> Point:
    """The first iterate whose gap is small enough, or else the last."""
    cold = request.start is None
    here = last = first_point(problem, _cold_start(problem) if request.start is None else request.start)
    newton, best_gap, idle = Newton(problem), np.inf, 0
    for step in range(MAX_STEPS):
        if request.note(here.z, here.energy, here.gap) or idle > MAX_IDLE_STEPS or here.energy == np.inf:
            break
        spectral = cold and step < SPECTRAL_STEPS
        following = here if spectral else here.towards(newton.target(here, request.allowance(here.energy)))
        if following is here:
            following = here.towards(_spectral_target(here, last))
        newton.learn(here, following)
        best_gap = min(best_gap, here.gap)
        idle = 0 if following.gap < best_gap or following.energy < here.energy - here.noise else idle + 1
        last, here = here, following
    return here


def _cold_start(problem: Objective) -> Array:
    """Each hypothesis's prototype that covers most foreground for its cost, in proportion to that ratio."""
    mass = np.zeros(problem.cost.shape)
    on = problem.pixels.on * problem.foreground if problem.loss else problem.pixels.on
    collect(problem.columns, on, mass)
    ratio = mass / np.maximum(problem.cost, 0.02 * mass + 1e-100)
    z = ratio * (ratio.argmax(axis=1)[:, None] == np.arange(ratio.shape[1]))
    return np.minimum(1, z * (START_COVER * on.sum() / max((mass * z).sum(), 1e-100)))


def _spectral_target(here: Point, last: Point) -> Array:
    """A projected gradient step of Barzilai and Borwein's length, scaled by each hypothesis's area."""
    area = np.maximum(np.diff(here.problem.columns.start), 1)[:, None]
    direction, move = here.gradient / area, here.z - last.z
    curvature = (move * (here.gradient - last.gradient)).sum()
    steepest = max(np.abs(direction).max(), 1e-100)
    length = (area * move * move).sum() / curvature if curvature > 1e-200 else 0.1 / steepest
    return project((here.z - min(length, 1e30 / steepest) * direction) * here.working)
