"""One window's convex problem, and the one evaluator that scores every backend's answer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.errors import InputError
from vparse.solve import archive
from vparse.solve.columns import Columns, collect, lay_out, spread
from vparse.solve.display import html_table
from vparse.solve.extra import Extra
from vparse.solve.pixels import Pixels, chance_of
from vparse.solve.simplex import linear_gap
from vparse.solve.validation import (
    MOST_UNKNOWNS,
    SMALLEST_LEAK,
    check_crowding,
    check_size,
    cover_matrix,
    numbers,
    shaped,
)
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    import cvxpy as cp

    from vparse.solve.expressions import Expressions
    from vparse.solve.solution import Backend, Solution


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Minimise J(z) over z >= 0 with z.sum(axis=1) <= 1, for H hypotheses, K prototypes and P pixels.

    J(z) = constant + Σ cost·z + Σ weight·Φ(foreground, cover @ z.ravel() - log(1 - leak)) + extras,
    where Φ(f, x) = (1 - f) x - f log(1 - exp(-x)).
    """

    cost: Array  # (H, K)
    cover: sparse.csr_array  # (P, H·K); shares a CSR argument's memory, so do not write to that afterwards
    foreground: Array  # (P,) in [0, 1]
    leak: Array  # scalar or (P,), between 0 and 1
    constant: float
    weight: Array | None  # (P,)
    extras: tuple[Extra, ...]
    parts: Mapping[str, Array]  # a term's (H, K) share of `cost`, for explanations
    names: tuple[str, ...] | None  # (H,)
    likelihood: str  # the name of the pixels' term, which owns whatever no part or extra does
    columns: Columns = field(init=False)
    pixels: Pixels = field(init=False)

    def __init__(
        self,
        cost: ArrayLike,
        cover: ArrayLike | sparse.sparray | sparse.spmatrix,
        foreground: ArrayLike,
        leak: ArrayLike,
        constant: float = 0.0,
        weight: ArrayLike | None = None,
        extras: Iterable[Extra] = (),
        parts: Mapping[str, ArrayLike] | None = None,
        names: Iterable[str] | None = None,
        likelihood: str = "pixels",
    ) -> None:
        cost = numbers("cost", cost, most=MOST_UNKNOWNS)
        if cost.ndim != 2 or not 0 < cost.shape[1] <= MOST_UNKNOWNS:
            raise InputError(f"cost has shape {cost.shape}; it must be (hypotheses, prototypes), with K >= 1")
        foreground = numbers("foreground", foreground, 0, 1)
        row = shaped("foreground", foreground, (foreground.size,)).shape
        leak = shaped("leak", numbers("leak", leak, SMALLEST_LEAK, 1), (), row)
        if (leak == 1).any():
            raise InputError("leak is 1, which makes every pixel foreground; it must lie between 0 and 1")
        weight = None if weight is None else shaped("weight", numbers("weight", weight, 0), row)
        cover = cover_matrix(cover, (foreground.size, cost.size))
        check_size(cover, cost.shape[1])
        extras = tuple(extras)
        if not all(isinstance(extra, Extra) for extra in extras):
            raise InputError("extras holds something other than Extra; wrap each as Extra(name, build)")
        names = None if names is None else tuple(map(str, names))
        if names is not None and not len(names) == len(set(names)) == len(cost):
            raise InputError(f"names must hold {len(cost)} different names, one for each hypothesis")
        constant = float(shaped("constant", numbers("constant", constant), ()))
        shares = {
            name: shaped(f"part {name!r}", numbers(f"part {name!r}", part), cost.shape)
            for name, part in (parts or {}).items()
        }
        cover, columns = lay_out(cover, *cost.shape)
        check_crowding(cover, *cost.shape)
        factor = 1.0 if weight is None else weight
        vars(self).update(
            cost=cost,
            cover=cover,
            foreground=foreground,
            leak=leak,
            constant=constant,
            weight=weight,
            extras=extras,
            parts=shares,
            names=names,
            likelihood=likelihood,
            columns=columns,
            pixels=Pixels(factor * foreground, factor * (1 - foreground), np.full(row, -np.log1p(-leak))),
        )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a problem file."""
        arrays = archive.read_fields(path)
        try:
            return cls(**archive.arguments(arrays))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def save(self, path: PathLike) -> None:
        """Write a problem file. The format cannot express extras."""
        archive.write_problem(self, path)

    @cached_property
    def expressions(self) -> "Expressions":
        """The extras, built and checked. This imports CVXPY."""
        from vparse.solve.expressions import Expressions

        return Expressions(self.extras, self.cost.shape)

    def exposure(self, z: ArrayLike) -> Array:
        """x = cover @ z.ravel() - log(1 - leak): minus the log of each pixel's chance of background."""
        x = self.pixels.floor.copy()
        spread(self.columns, self._point(z), x)
        return x

    def energy(self, z: ArrayLike) -> float:
        """J(z), with the extras' penalties. Constraints add nothing; `feasible` tests those."""
        z = self._point(z)
        x = self.exposure(z)
        energy = self.constant + float((self.cost * z).sum() + self.pixels.energy(x, chance_of(x)))
        return energy + self.expressions.penalty(z) if self.extras else energy

    def gradient(self, z: ArrayLike) -> Array:
        """The (H, K) gradient of J; a subgradient where a penalty has a kink."""
        z = self._point(z)
        gradient = self.base_gradient(z)
        return gradient + self.expressions.gradient(z) if self.extras else gradient

    def base_gradient(self, z: ArrayLike) -> Array:
        """The gradient of J without the extras."""
        gradient = self.cost.copy()
        collect(self.columns, self.pixels.slope(chance_of(self.exposure(z))), gradient)
        return gradient

    def feasible(self, z: ArrayLike, slack: float = 1e-6) -> bool:
        """Whether z lies in the simplexes and meets the extras' constraints."""
        z = self._point(z)
        inside = bool((z >= -slack).all() and (z.sum(axis=1) <= 1 + slack).all())
        return inside and not (self.extras and self.expressions.broken(z, slack))

    def gap(self, z: ArrayLike) -> float:
        """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible."""
        z = self._point(z)
        if not self.feasible(z):
            return np.inf
        if self.extras and self.expressions.obstacle:
            from vparse.solve.duality import dual_gap

            return dual_gap(self, z)
        return linear_gap(z, self.gradient(z))

    def route(self, backend: "str | Backend" = "auto") -> tuple[str, str | None]:
        """The name of the backend that `solve` will use and, if `auto` passes over `fast`, the reason."""
        from vparse.solve.backends import route

        return route(self, backend)

    def solve(
        self,
        backend: "str | Backend" = "auto",
        tol: float = 1e-6,
        verify: bool = False,
        solver: str | None = None,
        start: ArrayLike | None = None,
        *,
        iterations: int | None = None,
        keep_iterates: bool = False,
        save_to: PathLike | None = None,
    ) -> "Solution":
        """Find z with gap <= tol · max(1, |energy|), or raise `SolverError`.

        Args:
            backend: "auto", "fast", "plain", "cvxpy", "exact", or a function (problem, tol) -> z.
            tol: the relative gap to reach.
            verify: solve with CVXPY too, and raise `VerificationError` if the two disagree.
            solver: the one solver that the "cvxpy" backend may use.
            start: an (H, K) warm start for "fast" and "plain".
            iterations: stop "fast" or "plain" after so many steps and return the answer, whatever its gap.
            keep_iterates: keep every z in `Solution.iterates`.
            save_to: the file or folder for a problem that fails verification; a temporary folder if None.
        """
        from vparse.solve.backends import Request, solve

        start = None if start is None else self._point(start, "start")
        return solve(self, backend, Request(tol, solver, start, iterations, keep_iterates), verify, save_to)

    def marginals(self) -> Array:
        """The exact (H, K) posterior that hypothesis h is on with prototype k, for small problems."""
        from vparse.solve.exact import marginals

        return marginals(self)

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        """A new `cvxpy.Problem` whose value is J, and its (H, K) variable."""
        from vparse.solve.cones import to_cvxpy

        return to_cvxpy(self)

    def _point(self, z: ArrayLike, name: str = "z") -> Array:
        return shaped(name, numbers(name, z), self.cost.shape).copy()

    def _summary(self) -> dict[str, Any]:
        return {
            "hypotheses": self.cost.shape[0],
            "prototypes": self.cost.shape[1],
            "pixels": len(self.foreground),
            "terms": ", ".join([*self.parts, self.likelihood, *(extra.name for extra in self.extras)]),
        }

    def __repr__(self) -> str:
        text = "<Problem: {hypotheses} hypotheses, {prototypes} prototypes, {pixels} pixels; terms: {terms}>"
        return text.format_map(self._summary())

    def _repr_html_(self) -> str:
        return html_table("Problem", self._summary())


def linear_cost(problem: Problem) -> Array:
    """(H, K): all of J that is linear in z, which is the cost and the pixels' background."""
    if not problem.pixels.off.any():
        return problem.cost.copy()
    return problem.cost + (problem.pixels.off @ problem.cover).reshape(problem.cost.shape)
