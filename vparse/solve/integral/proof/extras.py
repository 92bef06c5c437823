"""Penalties and curved constraints as the search sees them: as planes that lie below them."""

import warnings

import cvxpy as cp
import numpy as np

from vparse.solve.problem.cones import ONE_THREAD
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import Rows
from vparse.types import Array

MAX_PLANES = 16  # past this many, those whose multiplier is 0 are dropped
PLANE_TOLERANCE_NATS = 1e-3  # by which the planes may fall short with no new one being made
INWARD_SHARE = 1e-4  # planes touch this much nearer the middle: on a face, a slope can be infinite
PLACEHOLDER_NATS = -1e30  # the level of the plane that stands in until there is a true one


class Planes:
    """The penalties and the curved constraints: one convex function R, which is infinite where they break.

    The least of R(y) + steepest · |y - z|₁ over y is finite, and never above R(z). As a cone program it has z
    in its right-hand side alone, so any dual solution gives a plane below it. No gradient is trusted.
    """

    def __init__(self, problem: Objective, steepest: float) -> None:
        self._problem, self._scale = problem, 1 / max(1.0, steepest / 100)
        y, z = problem.expressions.z, cp.Parameter(problem.cost.shape)
        step = cp.Variable(y.shape)
        penalty = sum(each for _, each in problem.expressions.penalised)
        curved = [excess <= 0 for _, excess in problem.expressions.curved]
        objective = cp.Minimize(self._scale * (penalty + steepest * cp.sum(cp.abs(step))))
        # The box is wider than z's, or its multipliers would tilt each plane that touches at a corner.
        self._program = cp.Problem(objective, [y - step == z, y >= -1, y <= 2, *curved])
        self._options = {"use_quad_obj": False, **ONE_THREAD}
        sides = []
        for value in (np.arange(1.0, y.size + 1), np.zeros(y.size)):
            z.value = value.reshape(y.shape)
            with warnings.catch_warnings(action="ignore"):
                self._data, self._chain, _ = self._program.get_problem_data(
                    cp.CLARABEL, solver_opts=self._options
                )
            sides.append(self._data["b"].copy())
        moved = sides[0] - sides[1]
        self._places = np.argsort(np.abs(moved))[-y.size :]  # of z's entries in the right-hand side
        self._signs = np.sign(moved[self._places])
        self._offset = float(self._data[cp.settings.PARAM_PROB].apply_parameters()[1])

    def cost(self, options: Array) -> float:
        """R at a whole parse."""
        return self._value(self._point(options, np.empty(0, np.int64), np.empty(0)))

    def tighten(self, rows: Rows, taken: Array, options: Array, shares: Array) -> Rows:
        """The rows on the columns `options`, with a plane that touches where those have these shares."""
        z, highest = self._point(taken, options, shares), rows.highest_plane(shares) + PLANE_TOLERANCE_NATS
        plane = self._tangent(z) if self._value(z) > highest else None
        if plane is None or not (plane[0] * z).sum() + plane[1] > highest:
            return rows if rows.planes else rows.with_plane(np.zeros(len(options)), PLACEHOLDER_NATS)
        if rows.planes >= MAX_PLANES:
            rows = rows.where((rows.multipliers > 0) | rows.hard)
        slope = np.column_stack([plane[0], np.zeros(len(z))]).ravel()
        return rows.with_plane(slope[options], plane[1] + slope[taken].sum())

    def _point(self, taken: Array, options: Array, shares: Array) -> Array:
        z = np.zeros(np.add(self._problem.cost.shape, (0, 1)))
        z.flat[taken], z.flat[options] = 1, shares
        return z[:, :-1].copy()

    def _value(self, z: Array) -> float:
        expressions = self._problem.expressions
        return np.inf if expressions.broken(z) else expressions.penalty(z)

    def _tangent(self, z: Array) -> tuple[Array, float] | None:
        """A plane's (H, K) slope and its level at 0; None if the solver's multipliers are too far off."""
        data, side = self._data, self._data["b"].copy()
        side[self._places] += self._signs * ((1 - INWARD_SHARE) * z.ravel() + INWARD_SHARE / (z.shape[1] + 1))
        answer = self._chain.solve_via_data(
            self._program, data | {"b": side}, solver_opts=dict(self._options)
        )
        primal, dual = np.array(answer.x), np.array(answer.z)
        residual = np.abs(data["c"] + data["A"].T @ dual)
        level = self._offset - data["b"] @ dual - residual @ np.maximum(2, 2 * np.abs(primal))
        if not (residual.max() < 1e-5 and np.isfinite(level)):
            return None
        return (-self._signs * dual[self._places] / self._scale).reshape(z.shape), level / self._scale
