"""The problem in CVXPY, with Φ as exponential cones."""

import io
import warnings
from contextlib import nullcontext, redirect_stdout
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np

from vparse.solve.problem.convex.expressions import build
from vparse.solve.problem.objective import Objective
from vparse.types import Array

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
