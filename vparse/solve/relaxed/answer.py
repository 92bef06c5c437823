"""What a backend is asked for, and the one evaluator of its iterates and of its answer."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from vparse.compiled import kernel
from vparse.solve.problem.checks import require_positive, require_whole
from vparse.solve.problem.energy import FULL_SUM, collect, linear_gap, project, spread
from vparse.solve.problem.objective import Objective, has_rows
from vparse.types import Array


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.solve`, and the trace so far."""

    tol: float
    solver: str | None = None
    start: Array | None = None
    iterations: int | None = None
    keep_iterates: bool = False
    began: float = field(default_factory=time.perf_counter)
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    iterates: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_positive("tol", self.tol, "1e-6")
        if self.iterations is not None:
            require_whole("iterations", self.iterations)

    def allowance(self, energy: float) -> float:
        """The largest gap that is good enough."""
        return self.tol * max(1.0, abs(energy)) if math.isfinite(energy) else 0.0

    def note(self, z: Array, energy: float, gap: float) -> bool:
        """Record a step, and say whether it is the last."""
        self.trace.append((time.perf_counter() - self.began, energy, gap))
        if self.keep_iterates:
            self.iterates.append(z)
        spent = self.iterations is not None and len(self.trace) > self.iterations
        return spent or gap <= self.allowance(energy)


# An iterate of the fast path, and the search along a line from it.

STEEP_NATS = 1e6  # above it, as on an exponential, a Newton step gains only a small factor
MAX_VALUE = 1e100  # a larger penalty or slope counts as infinite, so that products of them stay finite


class Point:
    """J at a z in the simplexes, with its derivatives and its certificate. The extras' rows are left out."""

    def __init__(self, problem: Objective, z: Array) -> None:
        self.problem, self.z = problem, z
        x = problem.pixels.floor.copy()
        spread(problem.columns, z, x)
        if problem.loss:
            values, slope, self.curvature = problem.pixels.on * problem.losses.derivatives(x)
            pixels, mass = float(values.sum()), 50 * float(np.abs(values).sum())
        else:
            (pixels, slope, self.curvature), mass = problem.pixels.evaluate(x), float(problem.pixels.on.sum())
        self.gradient, penalty = problem.cost.copy(), 0.0
        collect(problem.columns, slope, self.gradient)
        if problem.extras:
            penalty = problem.expressions.penalty(z) - problem.expressions.rows.penalty(z)
            self.extra_gradient = problem.expressions.smooth_gradient(z, supplied=True)
            if not (abs(penalty) < MAX_VALUE and np.abs(self.extra_gradient).max(initial=0.0) < MAX_VALUE):
                penalty, self.extra_gradient = np.inf, np.zeros(z.shape)
            self.gradient += self.extra_gradient
        # The working set: the entries in use and, for each hypothesis, the one of steepest descent.
        self.working = z > 0
        cost, magnitude, self.gap = _cost_and_gap(problem.cost, z, self.gradient, self.working)
        self.energy = problem.constant + (cost + pixels) + penalty
        # The energy's rounding error. A chance near 1 is rounded before its logarithm is taken.
        self.noise = 1e-14 * (abs(problem.constant) + magnitude + abs(pixels) + abs(penalty)) + 2e-16 * mass
        if penalty == np.inf:
            self.gap, self.noise = np.inf, 0.0

    def towards(self, target: Array) -> "Point":
        """The furthest point on the way to a feasible target that is clearly lower; this one if none is."""
        move = target - self.z
        slope, length = float((self.gradient * move).sum()), 1.0
        while slope <= self.noise and length > 1e-30 and (slope or move.any()):
            if length < 1e-3 and self.problem.extras:  # a wrong gradient would make every search this long
                self.problem.expressions.check_gradients(self.z)
            trial = Point(self.problem, target if length == 1 else self.z + length * move)
            rise = trial.energy - self.energy
            if rise <= 0.1 * length * slope + self.noise:
                return trial
            # To the minimum of the parabola through both energies and the slope, within safe limits.
            length *= min(0.7, max(0.1, -slope * length / (2 * max(rise - slope * length, 1e-300))))
        return self


def first_point(problem: Objective, start: Array) -> Point:
    """The start, projected. If its penalty is huge, a lower point towards z = 0 or z full."""
    z = project(start)
    if not problem.extras or not problem.expressions.penalised or problem.expressions.penalty(z) < STEEP_NATS:
        return Point(problem, z)
    ends = np.zeros(z.shape), np.full(z.shape, 1 / z.shape[1])
    trials = [z + share * (end - z) for end in ends for share in np.linspace(0, 1, 65)]
    return Point(problem, min(trials, key=problem.energy))


@kernel
def _cost_and_gap(cost: Array, z: Array, gradient: Array, working: Array) -> tuple[float, float, float]:
    """Σ cost·z, Σ |cost·z| and the gap. Each hypothesis's steepest descent joins `working`."""
    total = magnitude = gap = 0.0
    for h in range(len(z)):
        best, least, share, tangent = 0, np.inf, 0.0, 0.0
        for k in range(z.shape[1]):
            total += cost[h, k] * z[h, k]
            magnitude += abs(cost[h, k] * z[h, k])
            share += z[h, k]
            tangent += gradient[h, k] * z[h, k]
            if gradient[h, k] < least:
                best, least = k, gradient[h, k]
        gap += max(tangent - min(least, 0.0), 0.0)
        if least < 0 or share >= FULL_SUM:
            working[h, best] = True
    return total, magnitude, gap


def certify(problem: Objective, z: Array, multipliers: Array | None = None) -> float:
    """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible, or if numbers overflow.

    `multipliers` of the rows as written spare a cone program. The bound holds whatever they are.
    """
    if not problem.feasible(z) or not (problem.plain or np.isfinite(problem.energy(z))):
        return np.inf
    if problem.obstacle or (has_rows(problem) and multipliers is None):
        from vparse.solve.problem.cones import dual_gap

        return dual_gap(problem, z)
    gradient = problem.base_gradient(z)
    if not problem.extras:
        return linear_gap(z, gradient)
    rows = problem.expressions.rows
    prices = rows.multipliers if multipliers is None else multipliers * problem.expressions.sizes
    slope, below = rows.tangent(z, prices)
    return linear_gap(z, gradient + problem.expressions.smooth_gradient(z) + slope, below)
