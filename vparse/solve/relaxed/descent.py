"""Projected gradient: with a fixed step, and the fast path with spectral steps and a Newton finish."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from vparse.compiled import lazy_kernel
from vparse.errors import SolverError
from vparse.solve.problem.energy import FULL_SUM, collect, linear_gap, project, spread
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import SLACK, Rows, rows_of, stacked
from vparse.solve.relaxed.answer import Request
from vparse.solve.relaxed.quadratic import Secants, Symmetric, hessian, minimise
from vparse.types import Array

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


def _first_point(problem: Objective, start: Array) -> Point:
    """The start, projected. If its penalty is huge, a lower point towards z = 0 or z full."""
    z = project(start)
    if not problem.extras or not problem.expressions.penalised or problem.expressions.penalty(z) < STEEP_NATS:
        return Point(problem, z)
    ends = np.zeros(z.shape), np.full(z.shape, 1 / z.shape[1])
    trials = [z + share * (end - z) for end in ends for share in np.linspace(0, 1, 65)]
    return Point(problem, min(trials, key=problem.energy))


@lazy_kernel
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


# Projected gradient with a fixed step, z <- Proj(z - ∇J(z) / L), for teaching and comparison.

MAX_PLAIN_STEPS = 10_000  # unless `iterations` says otherwise


def lipschitz(problem: Objective) -> float:
    """A Lipschitz constant of the pixels' gradient: the paper's ρ = f (1 - leak) / leak² bounds Φ''.

    So the Hessian is at most Aᵀ diag(ρ) A, whose largest row sum bounds its norm.
    """
    rho = problem.derivatives(problem.pixels.floor)[1]
    return float(((rho * (problem.cover @ np.ones(problem.cost.size))) @ problem.cover).max(initial=0.0))


def solve_plain(problem: Objective, request: Request) -> Point:
    """Fixed steps from the start, or from z = 0."""
    here = _first_point(problem, np.zeros(problem.cost.shape) if request.start is None else request.start)
    bound = max(lipschitz(problem), 1e-6)
    while not request.note(here.z, here.energy, here.gap):
        if here.energy == np.inf or (request.iterations is None and len(request.trace) > MAX_PLAIN_STEPS):
            break
        # `lipschitz` leaves out users' terms, so the step is halved for good wherever it is too long.
        while True:
            trial = Point(problem, project(here.z - here.gradient / bound))
            move = trial.z - here.z
            if trial.energy <= here.energy + (move * (here.gradient + bound / 2 * move)).sum() + here.noise:
                break
            bound *= 2
        here = trial
    return here


# The second-order step, on a working set of z's entries.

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

    def probe(self, here: Point) -> None:
        """Note it along two random moves, as a warm start has no first steps from which to learn it."""
        for move in 1e-4 * here.working * np.random.default_rng(0).standard_normal((2, *here.z.shape)):
            change = (
                self._problem.expressions.smooth_gradient(here.z + move, supplied=True) - here.extra_gradient
            )
            if np.abs(change).max(initial=0) < MAX_VALUE:
                self._secants.learn(move, change)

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
            _sample_pixels(here.curvature, share, self._uniforms, curvature := np.empty(len(curvature)))
        first = np.concatenate(([True], hypotheses[1:] != hypotheses[:-1], [True])).nonzero()[0]
        matrix = hessian(self._problem.columns, hypotheses, prototypes, curvature)
        model = _Model(here.working, entries, first if len(entries) else first[:1], matrix)
        self._kept = None if sampled else model
        return model


@lazy_kernel
def _sample_pixels(curvature: Array, share: float, uniforms: Array, drawn: Array) -> None:
    """Keep about a share of the pixels, sharply curved ones more often, weighted to leave sums unbiased."""
    total = 1e-300
    for i in range(len(curvature)):
        drawn[i] = np.sqrt(curvature[i])
        total += drawn[i]
    for i in range(len(curvature)):
        chance = min(1.0, share * (0.3 + 0.7 * len(curvature) / total * drawn[i]))
        drawn[i] = curvature[i] / chance if uniforms[i] < chance else 0.0


# The tuned backend: projected gradient with spectral steps, then Newton steps on a working set.

SPECTRAL_STEPS = 2  # before the first Newton step from a cold start; more cost more than they save
MAX_IDLE_STEPS = 20  # that lower neither energy nor gap, which only rounding errors cause
MAX_STEPS = 2000
START_COVER = 0.8  # the mean x of the foreground at a cold start; Newton steps overshoot from a higher one


def solve_fast(problem: Objective, request: Request) -> Point:
    """The first iterate whose gap is small enough, or else the last."""
    cold = request.start is None
    here = last = _first_point(problem, _cold_start(problem) if request.start is None else request.start)
    newton, best_gap, idle = Newton(problem), np.inf, 0
    if not cold and problem.extras and problem.expressions.rests:
        newton.probe(here)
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
    on = problem.pixels.on * problem.foreground.clip(0) if problem.loss else problem.pixels.on
    collect(problem.columns, on, mass := np.zeros(problem.cost.shape))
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


# Newton steps under linear constraints and hinges: each is a quadratic program on a working set.

MAX_NEWTON_STEPS = 200
MAX_IDLE_NEWTON_STEPS = 8  # that lower neither energy nor gap
MAX_ITERATE_BREACH = 1e-8  # the most by which an iterate may break a constraint
MIN_NONZERO = 1e-6  # an interior-point method returns zeros of z as numbers below this


def solve_constrained(problem: Objective, request: Request) -> tuple[Array, Array]:
    """z and the multipliers of the rows as written. A cold start is the optimum without the rows."""
    rows, secants = problem.expressions.rows, Secants(problem.cost.size)
    start = request.start
    here = solve_fast(problem, Request(request.tol)) if start is None else _first_point(problem, start)
    multipliers, working = np.zeros(len(rows.limit)), here.z > 0
    lowest, narrowest, idle = np.inf, np.inf, 0
    for _ in range(MAX_NEWTON_STEPS):
        slope, below = rows.tangent(here.z, multipliers)
        gradient, energy = here.gradient + slope, here.energy + rows.penalty(here.z)
        feasible = _breach(rows, here.z) <= MAX_ITERATE_BREACH and not rows.broken(here.z).any()
        gap = linear_gap(here.z, gradient, below)
        idle = 0 if feasible and (gap < narrowest or energy < lowest - here.noise) else idle + 1
        stuck = energy == np.inf or idle > MAX_IDLE_NEWTON_STEPS
        if (feasible and energy < np.inf and request.note(here.z, energy, gap)) or stuck:
            break
        if feasible:
            lowest, narrowest = min(lowest, energy), min(narrowest, gap)
        working = working | _steepest_entries(here.z, gradient)
        accuracy = 0.1 * request.allowance(energy)
        step = _newton_step(here, rows, working, secants, accuracy)
        if step is None and not feasible:
            working |= _feasible_vertex(problem, rows, gradient) > 0
            step = _newton_step(here, rows, working, secants, accuracy)
        if step is None:
            break
        target, multipliers = step
        following = _search(here, rows, target) if feasible else Point(problem, target)
        secants.learn(following.z - here.z, following.extra_gradient - here.extra_gradient)
        here = following
    return here.z, multipliers / problem.expressions.sizes


def _breach(rows: Rows, z: Array) -> float:
    """By how much z breaks the constraints, at worst."""
    return float(rows.breaches(rows.excess(z)).max(initial=0.0))


def _steepest_entries(z: Array, gradient: Array) -> Array:
    """(H, K): for each hypothesis, the entry that would gain most, if one would."""
    best = gradient.argmin(axis=1)[:, None] == np.arange(z.shape[1])
    return best & ((gradient < 0) | (z.sum(axis=1, keepdims=True) > MIN_NONZERO))


def _feasible_vertex(problem: Objective, rows: Rows, gradient: Array) -> Array:
    """A z that meets the constraints with few entries."""
    sums = sparse.kron(sparse.eye_array(len(gradient)), np.ones((1, gradient.shape[1])))
    below = stacked(rows.where(rows.hard & ~rows.equal), rows_of(sums, np.ones(len(gradient)), np.inf))
    cost, equal = gradient.ravel() / max(1.0, np.abs(gradient).max()), rows.where(rows.equal)
    result = linprog(cost, below.matrix, below.limit, equal.matrix, equal.limit)
    if result.status == 2:
        raise problem.expressions.contradiction()
    if result.x is None:
        raise SolverError(f"no z was found that meets the constraints ({result.message}); loosen them")
    return result.x.reshape(gradient.shape)


def _search(here: Point, rows: Rows, target: Array) -> Point:
    """As `Point.towards`, with the hinges. They lie below their chord, which stands in for their slope."""
    move, hinges = target - here.z, rows.penalty(here.z)
    slope = min(0.0, float((here.gradient * move).sum()) + rows.penalty(target) - hinges)
    for length in 0.4 ** np.arange(30):
        trial = Point(here.problem, here.z + length * move)
        rise = trial.energy - here.energy + rows.penalty(trial.z) - hinges
        if rise <= 0.1 * length * slope + here.noise + 1e-10 * max(1.0, abs(here.energy)):
            return trial
    return here


def _newton_step(
    here: Point, rows: Rows, working: Array, secants: Secants, accuracy: float
) -> tuple[Array, Array] | None:
    """The minimum of J's quadratic model under the rows, with z zero outside `working`, and its multipliers.

    The unknowns are the move of y, z's working entries, and for each hinge a t >= max(its excess, 0).
    """
    entries, rows = np.flatnonzero(working), rows.on_columns(working.ravel())
    # A row that no z on these entries can exceed has the multiplier 0.
    active = rows.equal | (np.bincount(rows.row, rows.data.clip(0), len(rows.limit)) > rows.limit)
    rows, y, slope = rows.where(active), here.z.take(entries), here.gradient.take(entries)
    size, count, soft = len(y), len(rows.limit), np.flatnonzero(~rows.hard)
    unknowns, price, squared = size + len(soft), rows.price[soft], rows.squared[soft]
    if not unknowns:
        return None
    hypotheses, prototypes = np.divmod(entries, working.shape[1])
    every, (_, group) = np.arange(unknowns), np.unique(hypotheses, return_inverse=True)
    order = np.argsort(~rows.equal, kind="stable")  # Clarabel's cones take the equalities first
    rank = np.argsort(order)
    limits = np.concatenate([-rows.excess(y)[order], y, np.zeros(len(soft)), 1 - np.bincount(group, y)])
    matrix = _assemble(
        (len(limits), unknowns),
        (rows.data, rank[rows.row], rows.column),  # the rows
        (-np.ones(len(soft)), rank[soft], every[size:]),  # less their t
        (-np.ones(unknowns), count + every, every),  # y + move >= 0, and t >= 0
        (np.ones(size), count + unknowns + group, every[:size]),  # each hypothesis's sum is at most 1
    )
    model = secants.added_to(hessian(here.problem.columns, hypotheses, prototypes, here.curvature), entries)
    row = np.repeat(every[:size], np.diff(model.indptr.astype(int)))
    upper, diagonal = model.indices > row, (np.append(model.diagonal, 2 * price * squared), every, every)
    curvature = _assemble((unknowns,) * 2, (model.data[upper], row[upper], model.indices[upper]), diagonal)
    scale, equal = 1 / max(1.0, np.abs(slope).max(initial=0.0) / 100), int(rows.equal.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = max(scale * accuracy, 1e-13), 1e-13, 1e-10
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(limits) - equal)]
    linear = scale * np.append(slope, price * ~squared)
    result = clarabel.DefaultSolver(scale * curvature, linear, matrix, limits, cones, settings).solve()
    target, multipliers = np.zeros(working.shape), np.zeros(len(active))
    target.flat[entries], multipliers[active] = y + result.x[:size], np.array(result.z)[rank] / scale
    usable = "Infeasible" not in str(result.status) and np.isfinite(np.append(target, multipliers)).all()
    return (project(target), multipliers) if usable and _breach(rows, target.take(entries)) <= SLACK else None


def _assemble(shape: tuple[int, int], *blocks: tuple[Array, Array, Array]) -> sparse.csc_array:
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=shape)
