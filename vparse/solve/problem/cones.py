"""The problem in CVXPY, with Φ as exponential cones, and the certificates of its optimum."""

import io
import warnings
from contextlib import nullcontext, redirect_stdout
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from vparse.solve.problem.convex import value_at
from vparse.solve.problem.energy import linear_gap
from vparse.solve.problem.expressions import build
from vparse.solve.problem.objective import Objective
from vparse.types import Array

# The problem in CVXPY, with Φ as exponential cones.

# Clarabel's recent releases take every core unless they are told otherwise.
ONE_THREAD = {"max_threads": 1} if hasattr(clarabel.DefaultSettings(), "max_threads") else {}


def to_cvxpy(problem: Objective, as_written: bool = False) -> tuple[cp.Problem, cp.Variable]:
    """J over the feasible set. It is written from the problem's arrays, with none of the kernels."""
    z, penalty, constraints = variable(problem, as_written)
    if problem.loss:
        linear = cp.sum(cp.multiply(problem.cost, z)) if z.size else 0.0
        objective = problem.constant + linear + own_loss(problem, z) + penalty
        return cp.Problem(cp.Minimize(objective), constraints), z
    affine, on, floor, cover = noisy_or_parts(problem, z)
    covered = cover.sum(axis=1) > 0
    bare, rows = ~covered, np.flatnonzero(covered & (on > 0))
    # Background is linear in z, and a pixel that nothing covers is constant: neither needs a cone.
    objective = penalty + affine - on[bare] @ np.log(-np.expm1(-floor[bare]))
    if len(rows):
        # t >= -log(1 - exp(-x))  <=>  exp(-x) + exp(-t) <= 1
        x, t = cover[rows] @ cp.vec(z, order="C") + floor[rows], cp.Variable(len(rows), name="t")
        objective += on[rows] @ t
        constraints.append(cp.exp(-x) + cp.exp(-t) <= 1)
    return cp.Problem(cp.Minimize(objective), constraints), z


def noisy_or_parts(problem: Objective, z: cp.Variable) -> tuple[Any, Array, Array, Any]:
    """J's affine part, which holds the background; each pixel's weight · f and x at z = 0; and the cover."""
    weight, cover = 1.0 if problem.weight is None else problem.weight, problem.cover.astype(float)
    on, off = weight * problem.foreground, weight * (1 - problem.foreground)
    floor = np.broadcast_to(-np.log1p(-problem.leak), on.shape)
    cover.eliminate_zeros()
    linear = (problem.cost.ravel() + off @ cover) @ cp.vec(z, order="C") if z.size else 0.0
    return problem.constant + off @ floor + linear, on, floor, cover


def own_loss(problem: Objective, z: cp.Variable) -> cp.Expression:
    """The pixels' energy under a loss of the user's."""
    weight = np.ones(len(problem.foreground)) if problem.weight is None else problem.weight
    if not (z.size and weight.size):
        return cp.Constant(weight @ problem.losses.values(0 * weight))
    cover = problem.cover.astype(float)
    cover.eliminate_zeros()
    return weight @ problem.losses.of(cover @ cp.vec(z, order="C"))


def variable(
    problem: Objective, as_written: bool = False
) -> tuple[cp.Variable, cp.Expression, list[cp.Constraint]]:
    """z, the extras' penalty on it, and all its constraints.

    The constraints are at unit scale, for a solver. `as_written` gives the user's own instead, on a new z.
    """
    if as_written or not problem.extras:
        z = cp.Variable(problem.cost.shape, name="z")
        built = [build(extra, z) for extra in problem.extras]
        rules = [rule for term in built for rule in term.constraints]
    else:
        z, built, rules = problem.expressions.z, problem.expressions.built, problem.expressions.constraints
    penalty = sum((term.penalty for term in built if term.penalty is not None), cp.Constant(0.0))
    return z, penalty, [z >= 0, cp.sum(z, axis=1) <= 1, *rules] if z.size else []


def attempt(program: cp.Problem, solver: str, scale: float, **options: Any) -> str:
    """Solve a scaled copy, leaving whatever it finds in the variables, and return the solver's status."""
    # A copy, because CVXPY keeps a solver's options from one solve of a problem to the next.
    scaled = cp.Problem(scale * program.objective, program.constraints)
    for unknown in program.variables():
        unknown.value = None
    # SCS prints some warnings even when told to be silent, and standard output is for results.
    silence = redirect_stdout(io.StringIO()) if solver == cp.SCS else nullcontext()
    try:
        with warnings.catch_warnings(action="ignore"), silence:
            scaled.solve(solver=solver, **(ONE_THREAD if solver == cp.CLARABEL else {}), **options)
    except cp.SolverError:
        return "failed"
    return str(scaled.status)


# The certificate where terms have constraints or kinks.

MAX_RESIDUAL = 1e-6  # relative; past it, the bound cannot rely on the sizes of CVXPY's own variables


def dual_gap(problem: Objective, z: Array) -> float:
    """A bound on J(z) - J*, from dual variables.

    With F the smooth part of J, g its gradient and R the rest, J* >= F(z) - g·z + min_y (g·y + R(y)).
    That minimum is a small cone program: c·x with b - Ax in a cone. Any λ in the dual cone, where an
    interior-point method's multipliers lie whatever its status, gives c·x >= -b·λ + (c + Aᵀλ)·x.
    """
    y, penalty, constraints = variable(problem)
    if problem.loss and problem.losses.obstacle:
        gradient, penalty = problem.cost, penalty + own_loss(problem, y)
    else:
        gradient = problem.base_gradient(z)
    if not z.size:
        return 0.0
    here = float((gradient * z).sum() + value_at(penalty, y, z))
    scale = 1 / max(1.0, float(np.abs(gradient).max()) / 100)
    program = cp.Problem(cp.Minimize(scale * (cp.sum(cp.multiply(gradient, y)) + penalty)), constraints)
    options = {"use_quad_obj": False, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    with warnings.catch_warnings(action="ignore"):
        data, chain, _ = program.get_problem_data(cp.CLARABEL, solver_opts=options)
        answer = chain.solve_via_data(program, data, solver_opts=options)
    if "Infeasible" in str(answer.status) or not max(answer.r_prim, answer.r_dual) <= MAX_RESIDUAL:
        return np.inf
    primal, dual = np.array(answer.x), np.array(answer.z)
    offset = float(data[cp.settings.PARAM_PROB].apply_parameters()[1])
    # The residual is charged in full: |y| <= 1, and CVXPY's own variables get twice their optimal size.
    residual = np.abs(data["c"] + data["A"].T @ dual) @ np.maximum(1, 2 * np.abs(primal))
    least = (offset - data["b"] @ dual - residual) / scale
    # z may lie a little below the bound, by bending a constraint. Any more shows that the bound is wrong.
    gap = float(here - least)
    return max(gap, 0.0) if -1e-4 * max(1.0, abs(here)) <= gap < np.inf else np.inf


# How far a z can be from the relaxed optimum.


def certify(problem: Objective, z: ArrayLike, multipliers: Array | None = None) -> float:
    """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible, or if numbers overflow.

    `multipliers` of the rows as written spare a cone program. The bound holds whatever they are.
    """
    z = problem.point(z)
    if not problem.feasible(z) or not (problem.plain or np.isfinite(problem.energy(z))):
        return np.inf
    rows = problem.expressions.rows if problem.extras else None
    if problem.obstacle or (rows and len(rows.limit) and multipliers is None):
        return dual_gap(problem, z)
    gradient = problem.base_gradient(z)
    if rows is None:
        return linear_gap(z, gradient)
    prices = rows.multipliers if multipliers is None else multipliers * problem.expressions.sizes
    slope, below = rows.tangent(z, prices)
    return linear_gap(z, gradient + problem.expressions.smooth_gradient(z) + slope, below)
