"""The certificate where terms have constraints or kinks."""

import warnings

import cvxpy as cp
import numpy as np

from vparse.solve.problem.cones import own_loss, variable
from vparse.solve.problem.convex.calculus import value_at
from vparse.solve.problem.objective import Objective
from vparse.types import Array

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
