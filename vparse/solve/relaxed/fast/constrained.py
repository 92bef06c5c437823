"""Newton steps under linear constraints and hinges: each is a quadratic program on a working set."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from vparse.errors import SolverError
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import SLACK, Rows
from vparse.solve.problem.simplex import linear_gap, project
from vparse.solve.relaxed.fast.descent import solve_fast
from vparse.solve.relaxed.fast.hessian import Symmetric, hessian
from vparse.solve.relaxed.fast.secants import Secants
from vparse.solve.relaxed.point import Point
from vparse.solve.relaxed.request import Request
from vparse.types import Array

MAX_NEWTON_STEPS = 200
MAX_IDLE_NEWTON_STEPS = 8  # that lower neither energy nor gap
MAX_ITERATE_BREACH = 1e-8  # the most by which an iterate may break a constraint
MIN_NONZERO = 1e-6  # an interior-point method returns zeros of z as numbers below this


class _Step(NamedTuple):
    target: Array  # (H, K)
    multipliers: Array  # (M,)


def solve_constrained(problem: Objective, request: Request) -> tuple[Array, Array]:
    """z and the multipliers of the rows as written. It starts from the optimum without the rows."""
    rows, secants = problem.expressions.rows, Secants(problem.cost.size)
    here = solve_fast(problem, Request(request.tol, start=request.start))
    multipliers, working = np.zeros(len(rows.limit)), here.z > 0
    lowest, narrowest, idle = np.inf, np.inf, 0
    for _ in range(MAX_NEWTON_STEPS):
        slope, below = rows.tangent(here.z, multipliers)
        gradient, energy = here.gradient + slope, here.energy + rows.penalty(here.z)
        feasible = rows.breach(here.z) <= MAX_ITERATE_BREACH and not rows.broken(here.z).any()
        gap = linear_gap(here.z, gradient, below)
        idle = 0 if feasible and (gap < narrowest or energy < lowest - here.noise) else idle + 1
        if energy == np.inf or (feasible and request.note(here.z, energy, gap)) or idle > MAX_IDLE_NEWTON_STEPS:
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
        following = _search(here, rows, step.target) if feasible else Point(problem, step.target)
        secants.learn(following.z - here.z, following.extra_gradient - here.extra_gradient)
        here, multipliers = following, step.multipliers
    return here.z, multipliers / problem.expressions.sizes


def _steepest_entries(z: Array, gradient: Array) -> Array:
    """(H, K): for each hypothesis, the entry that would gain most, if one would."""
    best = gradient.argmin(axis=1)[:, None] == np.arange(z.shape[1])
    return best & ((gradient < 0) | (z.sum(axis=1, keepdims=True) > MIN_NONZERO))


def _feasible_vertex(problem: Objective, rows: Rows, gradient: Array) -> Array:
    """A z that meets the constraints with few entries."""
    below, equal = rows.where(rows.hard & ~rows.equal), rows.where(rows.equal)
    sums = sparse.kron(sparse.eye_array(len(gradient)), np.ones((1, gradient.shape[1])))
    found = linprog(
        gradient.ravel() / max(1.0, np.abs(gradient).max()),
        sparse.vstack([below.matrix, sums]),
        np.append(below.limit, np.ones(len(gradient))),
        equal.matrix,
        equal.limit,
    )
    if found.status == 2:
        raise problem.expressions.contradiction()
    if found.x is None:
        raise SolverError(f"no z was found that meets the constraints ({found.message}); loosen them")
    return found.x.reshape(gradient.shape)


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


def _newton_step(here: Point, rows: Rows, working: Array, secants: Secants, accuracy: float) -> _Step | None:
    """The minimum of J's quadratic model under the rows, with z zero outside `working`, if any."""
    entries = np.flatnonzero(working)
    hypotheses, prototypes = np.divmod(entries, working.shape[1])
    model = secants.added_to(hessian(here.problem.columns, hypotheses, prototypes, here.curvature), entries)
    rows = rows.on_columns(working.ravel())
    # A row that no z on these entries can exceed has the multiplier 0.
    active = rows.equal | (np.bincount(rows.row, rows.data.clip(0), len(rows.limit)) > rows.limit)
    kept = rows.where(active)
    found = _minimise(model, here.gradient.take(entries), here.z.take(entries), hypotheses, kept, accuracy)
    if found is None:
        return None
    target, multipliers = np.zeros(working.shape), np.zeros(len(rows.limit))
    target.flat[entries], multipliers[active] = found
    return _Step(project(target), multipliers)


def _minimise(
    model: Symmetric, slope: Array, y: Array, owner: Array, rows: Rows, accuracy: float
) -> tuple[Array, Array] | None:
    """The new y and the rows' multipliers.

    The unknowns are y's move and, for each hinge, a t that is no less than its excess, nor than 0.
    """
    size, count, soft = len(y), len(rows.limit), np.flatnonzero(~rows.hard)
    unknowns, price, squared = size + len(soft), rows.price[soft], rows.squared[soft]
    if not unknowns:
        return None
    every, (_, group) = np.arange(unknowns), np.unique(owner, return_inverse=True)
    order = np.argsort(~rows.equal, kind="stable")  # Clarabel's cones take the equalities first
    rank = np.argsort(order)
    limits = np.concatenate([-rows.excess(y)[order], y, np.zeros(len(soft)), 1 - np.bincount(group, y)])
    matrix = _assemble(
        (len(limits), unknowns),
        (rows.data, rank[rows.row], rows.column),
        (-np.ones(len(soft)), rank[soft], every[size:]),
        (-np.ones(unknowns), count + every, every),
        (np.ones(size), count + unknowns + group, every[:size]),
    )
    row = np.repeat(every[:size], np.diff(model.indptr.astype(int)))
    upper = model.indices > row
    curvature = _assemble(
        (unknowns, unknowns),
        (model.data[upper], row[upper], model.indices[upper]),
        (np.append(model.diagonal, 2 * price * squared), every, every),
    )
    scale, equal = 1 / max(1.0, np.abs(slope).max(initial=0.0) / 100), int(rows.equal.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = max(scale * accuracy, 1e-13), 1e-13, 1e-10
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(limits) - equal)]
    linear = scale * np.append(slope, price * ~squared)
    found = clarabel.DefaultSolver(scale * curvature, linear, matrix, limits, cones, settings).solve()
    moved, multipliers = y + np.array(found.x[:size]), np.array(found.z)[rank] / scale
    usable = "Infeasible" not in str(found.status) and np.isfinite(np.append(moved, multipliers)).all()
    return (moved, multipliers) if usable and rows.breach(moved) <= SLACK else None


def _assemble(shape: tuple[int, int], *blocks: tuple[Array, Array, Array]) -> sparse.csc_array:
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=shape)
