"""Gradients through the relaxed optimum, by the implicit function theorem.

Near the optimum, its zeros stay 0 and its tight constraints stay tight. On that face the problem is smooth,
with equalities g(y) = 0 on y, which is z and then any variables of the user's own. With H the Hessian of its
Lagrangian L and A the Jacobian of g, one solve of

    H v + Aᵀ w = dz,    A v = 0

gives the gradient in any θ as -∂/∂θ (v·∇L + w·g). See Amos and Kolter, "OptNet" (2017).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from vparse.errors import InputError, SolverError
from vparse.solve.problem.energy import project
from vparse.solve.problem.objective import has_rows, up_to_date
from vparse.solve.problem.pieces import relaxable, settled
from vparse.solve.relaxed.answer import Request
from vparse.solve.relaxed.descent import solve_constrained, solve_fast
from vparse.solve.relaxed.quadratic import hessian
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.public import Problem

MAX_FREE = 8192  # entries of z above 0, as their Hessian is dense
POLISH_TOL, POLISH_NATS = 1e-9, 1e-5  # the gap from which the face is read: relative, and at most
POLISH_STEPS, REFINEMENTS = 30, 3
NEWTON_STEPS, SHORT_STEP = 6, 1e-6
ZERO = 1e-7  # up to which an entry of z, or what a hypothesis lacks of 1, counts as 0
LOOSE = 1e-9  # the slope, relative to its cost, below which nothing holds an entry at 0
FLAT = 1e-11  # curvature along a direction, relative to that of its entries, below which there is none
STEP = 1e-5  # of central differences, relative to what they vary


@dataclass(frozen=True, eq=False, repr=False)
class Gradient:
    """A function's gradients in the arrays of a problem. `Solution.backward` returns it.

    Attributes
    ----------
    cost : ndarray, shape (H, K)
        In `Problem.cost`.
    weight, foreground, leak : ndarray, shape (P,)
        In each pixel's. Where one leak serves all pixels, its gradient is the sum.
    cover : sparse array, shape (P, H·K)
        In `Problem.cover`, at the pixels that each hypothesis covers with some prototype.
    """

    cost: Array
    weight: Array
    foreground: Array
    leak: Array
    cover: sparse.csr_array


@up_to_date
def polished(problem: "Problem", z: Array, energy: float) -> Array:
    """The optimum, from a z near it that has this energy: so closely that its face can be read off."""
    if problem.loss and problem.losses.obstacle:
        raise InputError(f"{problem.losses.obstacle}; for gradients, use a smooth one such as cp.huber")
    tol = min(POLISH_TOL, POLISH_NATS / max(1.0, abs(energy)))  # a large constant must not loosen it
    relaxed, request = relaxable(problem), Request(tol, start=z, iterations=POLISH_STEPS)
    if not relaxed.obstacle:
        z = solve_constrained(relaxed, request)[0] if has_rows(relaxed) else solve_fast(relaxed, request).z
    # As in `solve`, CVXPY takes over where a term needs it, or is too steep for Newton steps.
    gap = request.trace[-1][2] if request.trace else np.inf
    if not problem.plain and gap > request.allowance(energy) / np.sqrt(POLISH_TOL):
        from vparse.solve.relaxed.conic import refine

        for _ in range(REFINEMENTS):
            z = z if (better := refine(relaxed, z, "CLARABEL")) is None else better
    return settled(problem, z)


class Face:
    """A problem's optimum `z`, with the equations of its face factorised.

    The user's terms give the first equalities, and each hypothesis whose entries add up to 1 gives another.
    """

    def __init__(self, problem: "Problem", near: Array, energy: float) -> None:
        self._problem, self.z = problem, polished(problem, near, energy)
        self._weight = np.ones(len(problem.foreground)) if problem.weight is None else problem.weight
        # Newton's steps take z to the arithmetic's precision. After a short one, the equations still hold.
        if not any(self._step() <= SHORT_STEP for _ in range(NEWTON_STEPS)):
            raise SolverError(
                "z has no gradient that can be trusted, as a term has a kink there or is too steep; make it "
                "smooth, as by cp.huber"
            )

    def _step(self) -> float:
        """Set up the equations at z, move it by Newton's step on the face, and return how far that is."""
        problem, z = self._problem, self.z
        full = np.flatnonzero(z.sum(axis=1) > 1 - ZERO)
        rows = sparse.kron(sparse.eye_array(len(z), format="csr")[full], np.ones((1, z.shape[1])), "csr")
        free, excess, slope = z.ravel() > ZERO, z[full].sum(axis=1) - 1, problem.base_gradient(z).ravel()
        self._terms = None
        if problem.extras and z.size:
            from vparse.solve.problem.kinks import SmoothTerms

            self._terms = terms = SmoothTerms(problem.expressions, z)
            own = len(terms.point) - z.size
            rows.resize(len(full), z.size + own)
            rows, excess = sparse.vstack([terms.rows, rows], "csr"), np.append(terms.excess, excess)
            free, slope = np.append(free, np.ones(own, bool)), np.append(slope, np.zeros(own)) + terms.slope
        if np.count_nonzero(free) > MAX_FREE:
            raise InputError(f"over {MAX_FREE:,} entries of z are above 0, the limit for gradients; split it")
        self._multipliers = _least_squares(rows[:, free].toarray().T, -slope[free])
        slope += self._multipliers @ rows
        # An entry that is 0 with no force on it is on the face too, as a duplicate of one in use is.
        is_loose = np.abs(slope[: z.size]) < LOOSE * (1 + np.abs(problem.cost.ravel()))
        free[: z.size] |= is_loose & problem.options[:, :-1].ravel()
        self._free, self._rows = free, rows[:, free].toarray()
        self._derivatives = self._derivatives_in_x()
        self._factorise()
        move, change = self._solve(-slope, -excess)
        move, self._multipliers = move[: z.size].reshape(z.shape), self._multipliers + change
        self.z = project(z + move)
        return float(np.abs(move).max(initial=0))

    def backward(self, dz: Array) -> Gradient:
        """The gradients of a function whose own is `dz` (H, K). Each `cp.Parameter` is given its own."""
        problem, z, weight = self._problem, self.z, self._weight
        v, w = self._solve(np.pad(dz.ravel(), (0, len(self._free) - z.size)), np.zeros(len(self._rows)))
        cost, x, (slope, curvature) = -v[: z.size].reshape(z.shape), problem.exposure(z), self._derivatives
        move = problem.exposure(cost) - problem.pixels.floor  # of each pixel's x, along -v
        if not problem.plain:
            self._set_parameters(-v, -w, lambda: float(problem.losses.tangents(x)[1] @ (weight * move)))
        bend = weight * curvature * move
        leak = np.zeros(len(bend)) if problem.loss else bend / (1 - problem.leak)
        cover = self._in_cover(cost, weight * slope, bend)
        return Gradient(cost, slope * move, weight * self._slopes_in_foreground(x) * move, leak, cover)

    def _set_parameters(self, v: Array, w: Array, of_loss: Callable[[], float]) -> None:
        """Give each its `gradient`. That is NaN where a change would part constraints that coincide."""
        from vparse.solve.problem.kinks import slopes_in

        terms, rows = self._terms, self._rows
        measures = [(self._problem.losses.expression, of_loss)] if self._problem.loss else []
        parameters = [p for part, _ in measures for p in part.parameters()] + (
            terms.parameters if terms else []
        )
        if terms and parameters:
            measures += terms.change(v, self._multipliers, w)
            # A combination of equalities whose slopes cancel, which has to stay 0 by itself.
            idle = np.random.default_rng(0).standard_normal(len(rows))
            idle -= rows @ _least_squares(rows, idle)
        for parameter in dict.fromkeys(parameters):
            parted = slopes_in(parameter, terms.excesses(idle)) if terms and np.abs(idle).sum() > ZERO else 0
            parameter.gradient = np.where(np.abs(parted) > ZERO, np.nan, slopes_in(parameter, measures))[()]

    def _in_cover(self, cost: Array, slope: Array, bend: Array) -> sparse.csr_array:
        """slope ⊗ cost + bend ⊗ z, which is 0 outside the free columns."""
        (start, pixels, _), free = self._problem.columns, self._free[: cost.size]
        lengths = np.diff(start).repeat(cost.shape[1]) * free
        rows = [pixels[start[h] : start[h + 1]] for h in np.flatnonzero(free) // cost.shape[1]]
        row = np.concatenate([pixels[:0], *rows]).astype(int)
        data = cost.ravel().repeat(lengths) * slope[row] + self.z.ravel().repeat(lengths) * bend[row]
        starts = np.append(0, lengths.cumsum())
        return sparse.csc_array((data, row, starts), self._problem.cover.shape).tocsr()

    def _derivatives_in_x(self) -> tuple[Array, Array]:
        """The slope and the curvature in x of each pixel's energy, without its weight."""
        problem, x = self._problem, self._problem.exposure(self.z)
        if not problem.loss:
            return 1 + problem.foreground / np.expm1(-x), problem.foreground * np.exp(-x) / np.expm1(-x) ** 2
        low, high = x * (1 - STEP), x * (1 + STEP) + STEP**2
        below, slope, above = (problem.losses.tangents(cover)[1] for cover in (low, x, high))
        return slope, np.maximum((above - below) / (high - low), 0)

    def _slopes_in_foreground(self, x: Array) -> Array:
        """How that slope changes with each pixel's foreground."""
        problem, f = self._problem, self._problem.foreground
        if not problem.loss:
            return 1 / np.expm1(-x)
        # A loss may be convex only for a foreground from 0 to 1, so a difference does not cross those.
        step = STEP * np.maximum(1, np.abs(f))
        low, high = f - step * ((f < 0) | (f >= step)), f + step * ((f > 1) | (f <= 1 - step))
        below, above = (problem.built_loss(end).tangents(x)[1] for end in (low, high))
        return (above - below) / (high - low)

    def _factorise(self) -> None:
        """H + AᵀA has the same solutions as H, and is positive definite unless the face is flat."""
        rows, entries = self._rows, np.flatnonzero(self._free[: self.z.size])
        curvature, count = self._weight * self._derivatives[1], len(entries)
        pixels = hessian(self._problem.columns, *np.divmod(entries, self.z.shape[1]), curvature)
        matrix = sparse.csr_array(pixels[1:], shape=(count, count)).toarray() + np.diag(pixels.diagonal)
        if self._terms:
            matrix = np.pad(matrix, (0, rows.shape[1] - count))
            matrix += self._terms.hessian(self._free, self._multipliers)
        self._stiffness = (matrix.diagonal().max(initial=0) or 1.0) / np.maximum((rows**2).sum(axis=1), 1e-30)
        matrix += rows.T @ (self._stiffness[:, None] * rows)
        idle = count + np.flatnonzero(matrix.diagonal()[count:] == 0)
        matrix[idle, idle] = 1  # an own variable that nothing holds moves nothing else either
        self._factor, failed = linalg.lapack.dpotrf(matrix, lower=True) if len(matrix) else (matrix, False)
        if failed or (self._factor.diagonal() ** 2 < FLAT * matrix.diagonal()).any():
            raise SolverError(
                "z has no gradient, as the energy is flat at the optimum, which is therefore not unique; add "
                "a small penalty, such as 0.01 * cp.sum_squares(z), also on any variable of your own"
            )

    def _solve(self, force: Array, shift: Array) -> tuple[Array, Array]:
        """The v and w with H v + Aᵀ w = force on the free entries, and A v = shift."""
        rows, v = self._rows, np.zeros(len(self._free))
        given = np.column_stack([force[self._free] + (self._stiffness * shift) @ rows, rows.T])
        solved = linalg.cho_solve((self._factor, True), given)
        w = _least_squares(rows @ solved[:, 1:], rows @ solved[:, 0] - shift)
        v[self._free] = solved[:, 0] - solved[:, 1:] @ w
        return v, w


def _least_squares(matrix: Array, target: Array) -> Array:
    """The shortest solution, since tight constraints may repeat each other."""
    return linalg.lstsq(matrix, target, 1e-12, lapack_driver="gelsy")[0]
