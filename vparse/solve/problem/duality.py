"""The certificate where extras have constraints or kinks."""

import warnings

import cvxpy as cp
import numpy as np

from vparse.solve.problem.cones import variable
from vparse.solve.problem.objective import Objective
from vparse.types import Array


def dual_gap(problem: Objective, z: Array) -> float:
    """A bound on J(z) - J*, from dual variables.

    With F the smooth part of J, g its gradient and R the extras, J* >= F(z) - g·z + min_y (g·y + R(y)).
    That minimum is a small cone program: c·x with b - Ax in a cone. Any λ in the dual cone, where an
    interior-point method's multipliers lie whatever its status, gives c·x >= -b·λ + (c + Aᵀλ)·x.
    """
    gradient = problem.base_gradient(z)
    y, penalty, constraints = variable(problem)
    scale = 1 / max(1.0, float(np.abs(gradient).max()) / 100)
    program = cp.Problem(cp.Minimize(scale * (cp.sum(cp.multiply(gradient, y)) + penalty)), constraints)
    options = {"use_quad_obj": False, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    with warnings.catch_warnings(action="ignore"):
        data, chain, _ = program.get_problem_data(cp.CLARABEL, solver_opts=options)
        answer = chain.solve_via_data(program, data, solver_opts=options)
    primal, dual = np.array(answer.x), np.array(answer.z)
    offset = float(data[cp.settings.PARAM_PROB].apply_parameters()[1])
    # The residual is charged in full: |y| <= 1, and CVXPY's own variables get twice their optimal size.
    residual = np.abs(data["c"] + data["A"].T @ dual) @ np.maximum(1, 2 * np.abs(primal))
    least = (offset - data["b"] @ dual - residual) / scale
    gap = float((gradient * z).sum() + problem.expressions.penalty(z) - least)
    return max(gap, 0.0) if np.isfinite(gap) else np.inf
