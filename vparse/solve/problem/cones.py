"""The problem in CVXPY, with Φ as exponential cones, and the lower bounds that dual solutions give.

CVXPY is slow to import, and the fast path does not need it. So this module, and the others that need it,
are imported by the rest only inside functions.
"""

import io
import warnings
from contextlib import nullcontext, redirect_stdout
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vparse.errors import InputError
from vparse.solve.problem.atoms import ONE_THREAD
from vparse.solve.problem.expressions import Expressions
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import Rows
from vparse.types import Array


def to_cvxpy(problem: Objective, as_written: bool = False) -> tuple[cp.Problem, cp.Variable]:
    """J over the feasible set. It is written from the problem's arrays, with none of the kernels."""
    z, penalty, constraints = variable(problem, as_written)
    if problem.loss:
        linear = cp.sum(cp.multiply(problem.cost, z)) if z.size else 0.0
        objective = problem.constant + linear + own_loss(problem, z) + penalty
        return cp.Problem(cp.Minimize(objective), constraints), z
    affine, on, floor, cover = _noisy_or_parts(problem, z)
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


def to_tight_cvxpy(problem: Objective) -> tuple[cp.Problem, cp.Variable]:
    """A convex function that equals J at every parse, with two cones for each cover of a foreground pixel.

    With g(x) = -log(1 - exp(-x)), a pixel is dealt out in shares p <= z to the columns that cover it. It
    costs p · g(floor + a z / p) for each of those, and g(floor) for the share that is left. It uses
    none of the kernels of `integral.bound`, and so is an independent check of them.
    """
    if problem.loss:
        raise InputError(
            f"the tight relaxation is the noisy-OR's, and {problem.likelihood!r} has its own loss; drop tight"
        )
    z, penalty, constraints = variable(problem, as_written=True)
    affine, on, floor, cover = _noisy_or_parts(problem, z)
    bare, cover = -np.log(-np.expm1(-floor)), cover.tocoo()
    objective, used = penalty + affine + on @ bare, on[cover.row] > 0
    if count := int(used.sum()):
        pixel, taken = cover.row[used], cp.vec(z, order="C")[cover.col[used]]
        p, s, u, v = (cp.Variable(count, name=name) for name in "psuv")
        x = cp.multiply(floor[pixel], p) + cp.multiply(cover.data[used], taken)
        sharing = sparse.csr_array((np.ones(count), (np.unique(pixel, return_inverse=True)[1], range(count))))
        # s >= p · g(x / p)  <=>  p exp(-x / p) + p exp(-s / p) <= p
        constraints += [cp.ExpCone(-x, p, u), cp.ExpCone(-s, p, v), u + v <= p, p <= taken, sharing @ p <= 1]
        objective += on[pixel] @ s - (on * bare)[pixel] @ p
    return cp.Problem(cp.Minimize(objective), constraints), z


def _noisy_or_parts(problem: Objective, z: cp.Variable) -> tuple[Any, Array, Array, Any]:
    """J's affine part, which holds the background; each pixel's weight · f and x at z = 0; and the cover."""
    weight, cover = 1.0 if problem.weight is None else problem.weight, problem.cover.astype(float)
    on, off = weight * problem.foreground, weight * (1 - problem.foreground)
    floor = np.broadcast_to(-np.log1p(-problem.leak), on.shape)
    cover.eliminate_zeros()
    linear = (problem.cost.ravel() + off @ cover) @ cp.vec(z, order="C") if z.size else 0.0
    return problem.constant + off @ floor + linear, on, floor, cover


def own_loss(problem: Objective, z: cp.Variable) -> cp.Expression:
    """The pixels' energy under a loss of the user's."""
    weight, cover = problem.pixels.on, problem.cover.astype(float)
    if not (z.size and weight.size):
        return cp.Constant(weight @ problem.losses.values(0 * weight))
    cover.eliminate_zeros()
    return weight @ problem.losses.of(cover @ cp.vec(z, order="C"))


def variable(problem: Objective, as_written: bool = False) -> tuple[cp.Variable, Any, list[cp.Constraint]]:
    """z, the extras' penalty on it, and all its constraints.

    The constraints are at unit scale, for a solver. `as_written` gives the user's own instead, on a new z.
    """
    terms = Expressions(problem.extras, problem.cost.shape) if as_written else problem.expressions
    z, rules = terms.z, terms.written if as_written else terms.constraints
    penalty = sum((penalty for _, penalty in terms.penalised), cp.Constant(0.0))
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

TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}  # Clarabel's options
MAX_RESIDUAL = 1e-6  # relative; past it, the bound cannot rely on the sizes of CVXPY's own variables


class _ConeProgram:
    """A CVXPY problem as Clarabel takes it: minimise c·x + offset, with b - Ax in a cone.

    Any λ in the dual cone, where an interior-point method's multipliers lie whatever its status, gives
    c·x >= -b·λ + (c + Aᵀλ)·x.
    """

    def __init__(self, program: cp.Problem, **options: Any) -> None:
        self._program, self._options = program, {"use_quad_obj": False, **ONE_THREAD, **options}
        with warnings.catch_warnings(action="ignore"):
            self._data, self._chain, _ = program.get_problem_data(cp.CLARABEL, solver_opts=self._options)
        self.b, self._offset = self._data["b"], self._data[cp.settings.PARAM_PROB].apply_parameters()[1]

    def solve(self, b: Array, reach: float) -> tuple[Any, Array, float]:
        """Clarabel's answer for this b; |c + Aᵀλ|; and the lower bound that λ gives for the program's own b.

        The residual is charged in full, as if each |x| were twice its optimal size and at least `reach`.
        """
        data = self._data
        answer = self._chain.solve_via_data(self._program, data | {"b": b}, solver_opts=dict(self._options))
        residual, sizes = np.abs(data["c"] + data["A"].T @ answer.z), np.maximum(reach, 2 * np.abs(answer.x))
        return answer, residual, float(self._offset - self.b @ answer.z - residual @ sizes)


def dual_gap(problem: Objective, z: Array) -> float:
    """A bound on J(z) - J*, from dual variables.

    With F the smooth part of J, g its gradient and R the rest, J* >= F(z) - g·z + min_y (g·y + R(y)).
    That minimum is a small cone program.
    """
    y, penalty, constraints = variable(problem)
    if problem.loss and problem.losses.obstacle:
        gradient, penalty = problem.cost, penalty + own_loss(problem, y)
    else:
        gradient = problem.base_gradient(z)
    if not z.size:
        return 0.0
    here = float((gradient * z).sum() + problem.expressions.value(penalty, z))
    scale = 1 / max(1.0, float(np.abs(gradient).max()) / 100)
    objective = cp.Minimize(scale * (cp.sum(cp.multiply(gradient, y)) + penalty))
    program = _ConeProgram(cp.Problem(objective, constraints), **TIGHT)
    answer, _, least = program.solve(program.b, reach=1)
    if "Infeasible" in str(answer.status) or not max(answer.r_prim, answer.r_dual) <= MAX_RESIDUAL:
        return np.inf
    # z may lie a little below the bound, by bending a constraint. Any more shows that the bound is wrong.
    gap = here - least / scale
    return max(gap, 0.0) if -1e-4 * max(1.0, abs(here)) <= gap < np.inf else np.inf


# Penalties and curved constraints as branch and bound sees them: as planes that lie below them.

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
        self._terms, self._scale = problem.expressions, 1 / max(1.0, steepest / 100)
        y, penalty, _ = variable(problem)
        z, step = cp.Parameter(y.shape), cp.Variable(y.shape)
        z.value = np.arange(1.0, y.size + 1).reshape(y.shape)
        curved = [excess <= 0 for _, excess in (*self._terms.curved, *self._terms.tied)]
        objective = cp.Minimize(self._scale * (penalty + steepest * cp.sum(cp.abs(step))))
        # The box is wider than z's, or its multipliers would tilt each plane that touches at a corner.
        program = cp.Problem(objective, [y - step == z, y >= -1, y <= 2, *curved])
        # With z's entries numbered, and then 0, the change of b shows where CVXPY has put each of them.
        numbered, z.value = _ConeProgram(program).b.copy(), np.zeros(y.shape)
        self._program = _ConeProgram(program)
        self._places = np.argsort(np.abs(moved := numbered - self._program.b))[-y.size :]
        self._signs = np.sign(moved[self._places])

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
        z = np.zeros(np.add(self._terms.z.shape, (0, 1)))
        z.flat[taken], z.flat[options] = 1, shares
        return z[:, :-1].copy()

    def _value(self, z: Array) -> float:
        return np.inf if self._terms.broken(z) else self._terms.penalty(z)

    def _tangent(self, z: Array) -> tuple[Array, float] | None:
        """A plane's (H, K) slope and its level at 0; None if the solver's multipliers are too far off."""
        b = self._program.b.copy()
        b[self._places] += self._signs * ((1 - INWARD_SHARE) * z.ravel() + INWARD_SHARE / (z.shape[1] + 1))
        answer, residual, level = self._program.solve(b, reach=2)
        slope = -self._signs * np.take(answer.z, self._places) / self._scale
        usable = residual.max() < 1e-5 and np.isfinite(level)
        return (slope.reshape(z.shape), level / self._scale) if usable else None
