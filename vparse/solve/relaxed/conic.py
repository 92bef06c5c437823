"""The CVXPY backend, an independent witness: it takes no iterate from the fast path and trusts no status."""

import itertools
import logging
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from scipy import sparse

from vparse.errors import InputError, SolverError
from vparse.solve.problem.cones import TIGHT, attempt, own_loss, to_cvxpy, variable
from vparse.solve.problem.energy import project
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.pieces import Component, components, restrict
from vparse.solve.relaxed.answer import Request, certify
from vparse.types import Array

log = logging.getLogger("vparse")

SOLVERS = ("CLARABEL", "SCS")
SCALES = (1e-2, 1e-4, 1.0)  # of the objective, in the order tried; unscaled, Clarabel fails on most windows
REFINEMENTS = 30  # quadratic models after one cone program; a good answer needs two

# An unfinished answer is still worth refining, so solvers are asked to hand it over.
_CONE_OPTIONS: dict[str, dict[str, Any]] = {"CLARABEL": {"accept_unknown": True}, "SCS": {"max_iters": 1000}}
_MODEL_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"accept_unknown": True, **TIGHT},
    "SCS": {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 5000},
}


def solve_conic(problem: Objective, request: Request) -> tuple[Array, str]:
    """z, and the solvers that found it. Each component tries scales and solvers until its gap is small."""
    solvers = _solvers(request.solver)
    linear, groups = linear_cost(problem), components(problem)
    if lone := [group.hypotheses for group in groups if not len(group.pixels)]:  # one linear program
        groups = [group for group in groups if len(group.pixels)]
        groups.append(Component(np.concatenate(lone), np.empty(0, int)))
    z = np.zeros(problem.cost.shape)
    searches = [_answers(restrict(problem, group, linear), solvers) for group in groups]
    gaps, used = np.full(len(groups), np.inf), [solvers[0]] * len(groups)
    while groups:
        worst = gaps.argmax()  # gets the next effort, so easy components leave their allowance to hard ones
        if (answer := next(searches[worst], None)) is None:
            failed = f"CVXPY with {' and '.join(solvers)} found no"
            if gaps[worst] == np.inf and not problem.plain:
                raise SolverError(
                    f"{failed} z with a finite energy and bound; check that the terms are finite for some z, "
                    "and make the steepest less steep"
                )
            raise SolverError(
                f"{failed} answer within tol={request.tol:g} (its best gap is {gaps[worst]:.3g}); "
                "raise tol, or name another solver"
            )
        z[groups[worst].hypotheses], gaps[worst], used[worst] = answer
        if (gap := float(gaps.sum())) < np.inf:
            request.note(z.copy(), energy := problem.energy(z), gap)
            if gap <= request.allowance(energy) / 2 or certify(problem, z) <= request.allowance(energy):
                break
    return z, "+".join(sorted(set(used))) or solvers[0]


def _solvers(name: str | None) -> tuple[str, ...]:
    if name is None:
        return SOLVERS
    conic = [solver for solver in cp.installed_solvers() if solver in SOLVER_MAP_CONIC]
    able = [solver for solver in conic if cp.ExpCone in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS]
    if str(name).upper() not in able:
        raise InputError(
            f"{name!r} is no installed solver of exponential cones; choose from {', '.join(able)}"
        )
    return (name.upper(),)


def _answers(problem: Objective, solvers: tuple[str, ...]) -> Iterator[tuple[Array, float, str]]:
    """A component's z, gap and solver, again and again: refined or, once that stalls, solved afresh."""
    for solver, scale in itertools.product(solvers, SCALES):
        z, refinements = _solve_cones(problem, solver, scale), REFINEMENTS
        while z is not None:
            yield z, certify(problem, z), solver
            z, refinements = refine(problem, z, solver) if refinements else None, refinements - 1


def _solve_cones(problem: Objective, solver: str, scale: float) -> Array | None:
    program, z = to_cvxpy(problem)
    status = attempt(program, solver, scale, **_CONE_OPTIONS.get(solver, {}))
    log.debug("%s at scale %g on %r: %s", solver, scale, problem, status)
    if z.value is not None and np.isfinite(z.value).all():
        return project(np.asarray(z.value))
    if problem.expressions.constraints:
        feasibility = cp.Problem(cp.Minimize(0), variable(problem)[2])
        if attempt(feasibility, solver, 1.0) == cp.INFEASIBLE:
            raise problem.expressions.contradiction()
    return None


def refine(problem: Objective, z: Array, solver: str) -> Array | None:
    """A step towards the solver's minimum of J's quadratic model at z.

    A cone solver's z is good to the square root of its energy's accuracy, and the gap is linear in that.
    """
    slope, curvature = problem.derivatives(problem.exposure(z))
    cover = problem.cover.astype(float)
    y, penalty, constraints = variable(problem)
    if problem.loss and problem.losses.obstacle:  # a kink has no quadratic model
        slope, curvature, penalty = 0 * slope, 0 * curvature, penalty + own_loss(problem, y)
    hessian = cover.T @ (sparse.diags_array(curvature) @ cover)
    gradient = problem.cost.ravel() + slope @ cover
    step = cp.Variable(z.size)
    model = gradient @ step + cp.quad_form(step, (hessian + hessian.T) / 4, assume_PSD=True) + penalty
    program = cp.Problem(cp.Minimize(model), [*constraints, cp.vec(y, order="C") == z.ravel() + step])
    attempt(program, solver, 1 / max(1.0, np.abs(gradient).max() / 100), **_MODEL_OPTIONS.get(solver, {}))
    if y.value is None or not np.isfinite(y.value).all():
        return None
    target = project(np.asarray(y.value))
    if not problem.feasible(z, 1e-12) and problem.feasible(target, 1e-9):
        return target  # z's energy may owe something to breaking a constraint
    energy = problem.energy(z)
    for length in 0.5 ** np.arange(20):
        trial = z + length * (target - z)
        if problem.energy(trial) <= energy + 1e-12 * max(1.0, abs(energy)):
            return trial
    return None
