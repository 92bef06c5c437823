"""One window's convex problem, and the one evaluator that scores every backend's answer."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.drawing.tables import html_facts
from vparse.errors import InputError
from vparse.solve.problem import checks
from vparse.solve.problem.choices import checked
from vparse.solve.problem.energy import SMALLEST_LEAK, Extra, Pixels, collect, corner, lay_out, spread
from vparse.solve.problem.rows import SLACK, Rows, no_rows, rows_of, stacked
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.problem.expressions import Expressions
    from vparse.solve.problem.losses import Losses

F = TypeVar("F", bound=Callable[..., Any])
P = TypeVar("P", bound="Objective")


def up_to_date(method: F) -> F:
    """Make a method of a problem, or a function of one, see the user's terms as they are at the call.

    They are read once, and not again by the calls that it makes on the problem.
    """

    @wraps(method)
    def refreshed(self: "Objective", *args: Any, **kwargs: Any) -> Any:
        if self.plain or self._in_call:
            return method(self, *args, **kwargs)
        self.refresh()
        self._in_call = True
        try:
            return method(self, *args, **kwargs)
        finally:
            self._in_call = False

    return cast(F, refreshed)


class _ListsDocumented(type):
    """Keeps the members that only the solvers use out of `help` and of completion."""

    def __dir__(cls) -> list[str]:
        docs = {name: getattr(cls, name, None).__doc__ or "" for name in super().__dir__()}
        return [name for name, doc in docs.items() if ":meta private:" not in doc]


class Objective(metaclass=_ListsDocumented):
    """The arrays that define J, and J itself. The public `Problem` has the formula and describes them.

    It stands below the solvers, which import it. `Problem` stands above them, and only adds the methods that
    call them. `_replace` makes a changed copy of either.

    Attributes
    ----------
    columns : Columns
        The cover by hypothesis, as the kernels read it.
    pixels : Pixels
        Each pixel's weighted foreground and background, and its x without cover.
    """

    _in_call = False
    _fingerprint = b""  # of the user's terms, when they were last read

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
        loss: Callable[..., Any] | None = None,
        rows: Mapping[str, ArrayLike] | None = None,
        allowed: ArrayLike | None = None,
        choices: Mapping[str, int] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not (loss is None or callable(loss)):
            raise InputError("loss is no function; give loss(cover, foreground), which returns an expression")
        self.loss, self.likelihood, self.extras = loss, likelihood, tuple(extras)
        if not all(isinstance(extra, Extra) for extra in self.extras):
            raise InputError("extras takes no Penalty or function; call problem.add(penalty) instead")
        self.cost = checks.costs(cost)
        self.foreground = checks.numbers("foreground", foreground, *(() if loss else (0, 1)))
        shape, row = self.cost.shape, (self.foreground.size,)
        checks.shaped("foreground", self.foreground, row)
        self.leak = checks.leaks(leak, row)
        self.weight = None if weight is None else checks.numbers("weight", weight, 0, shape=row)
        self.constant = float(checks.numbers("constant", constant, shape=()))
        self.names = None if names is None else checks.names(names, shape[0])
        self.allowed = None if allowed is None else checks.options(allowed, shape)
        self.choices = checked(choices or {}, shape[1])
        if observed and not loss:
            raise InputError("observed is for a loss of your own, and the noisy-OR reads none; drop it")
        self.observed = {key: checks.numbers(key, x, shape=row) for key, x in (observed or {}).items()}
        self.parts = checks.parts(parts or {}, self.cost, likelihood)
        self.rows = {
            name: checks.numbers(f"rows of {name!r}", index, 0, row[0] - 1).astype(int).ravel()
            for name, index in (rows or {}).items()
        }
        self.cover, self.columns = lay_out(checks.cover(cover, *row, *shape), *shape)
        weights = np.ones(row) if self.weight is None else self.weight
        if loss is None:
            # The kernels need a leak above 0. Where it is 0, `constraints` demands some cover instead.
            floor = np.full(row, -np.log1p(-np.maximum(self.leak, SMALLEST_LEAK)))
            self.pixels = Pixels(weights * self.foreground, weights * (1 - self.foreground), floor)
        else:
            self.pixels = Pixels(weights.copy(), np.zeros(row), np.zeros(row))
        if len(self.leakless) and not (explained := self._causes @ self.options[:, :-1].ravel() > 0).all():
            raise InputError(
                f"pixel {self.leakless[explained.argmin()]} is foreground, though its leak is 0 and no "
                "possible hypothesis covers it; give it a leak"
            )

    def _replace(self, **changes: Any) -> Self:
        """A new problem with some other arguments, as for a named tuple."""
        return type(self)(**{name: getattr(self, name) for name in _ARGUMENTS} | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _ARGUMENTS and name in vars(self):
            raise AttributeError(f"a problem's {name} cannot change; make a new Problem")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *_ARGUMENTS]

    def __getstate__(self) -> dict[str, Any]:
        """Without what is built from the user's terms: CVXPY numbers its variables anew in each process."""
        return {name: getattr(self, name) for name in (*_ARGUMENTS, "columns", "pixels")}

    def refresh(self) -> bytes:
        """Read the user's terms again, and return their hash. If they have changed, drop the caches.

        A `cp.Parameter` may have a new value, and so may anything else that a term's function reads.

        :meta private:
        """
        if self.plain:
            return b""
        from vparse.solve.problem.expressions import fingerprint

        current = fingerprint(
            self.extras, self.cost.shape, self.built_loss(self.foreground).expression if self.loss else None
        )
        if self._fingerprint not in (b"", current):
            for name in ("expressions", "constraints", "losses"):
                vars(self).pop(name, None)
        self._fingerprint = current
        return current

    @property
    def plain(self) -> bool:
        """Whether the arrays say all, with no extra and no loss of the user's.

        :meta private:
        """
        return not self.extras and self.loss is None

    @property
    def obstacle(self) -> str | None:
        """Why the fast path cannot take this problem, if it cannot.

        :meta private:
        """
        obstacle = self.losses.obstacle if self.loss else None
        return obstacle or (self.expressions.obstacle if self.extras else None)

    @property
    def options(self) -> Array:
        """`allowed` (H, K + 1), as an array even if all options are possible.

        :meta private:
        """
        return np.ones(np.add(self.cost.shape, (0, 1)), bool) if self.allowed is None else self.allowed

    @property
    def variables(self) -> list[Any]:
        """The continuous variables that the extras have beside z.

        :meta private:
        """
        return self.expressions.variables if self.extras else []

    @cached_property
    def leakless(self) -> Array:
        """The indices of the foreground pixels whose leak is 0. A parse must cover each.

        :meta private:
        """
        if self.loss or self.leak.all():
            return np.zeros(0, int)
        return np.flatnonzero((self.leak == 0) & (self.pixels.on > 0))

    @cached_property
    def constraints(self) -> Rows:
        """The linear constraints on parses: the extras', and that a leakless pixel is covered.

        :meta private:
        """
        rows = self.expressions.rows if self.extras else no_rows(self.cost.size)
        return self.with_leakless(rows.where(rows.hard))

    @property
    def requirements(self) -> str:
        """The names of all that may rule a parse out, for messages.

        :meta private:
        """
        names = [repr(name) for name in dict.fromkeys(extra.name for extra in self.extras)]
        if self.allowed is not None or len(self.leakless):
            names.append("what is certain")
        return ", ".join(names)

    def with_leakless(self, rows: Rows) -> Rows:
        """These rows, and those by which some cause of each leakless pixel is on.

        :meta private:
        """
        count = len(self.leakless)
        return stacked(rows, rows_of(-self._causes, np.full(count, -1.0), np.inf)) if count else rows

    @cached_property
    def _causes(self) -> sparse.csr_array:
        return (self.cover[self.leakless] > 0).astype(float)

    @cached_property
    def losses(self) -> "Losses":
        """The user's loss, built and checked. This imports CVXPY.

        :meta private:
        """
        losses, (_, pixels, values) = self.built_loss(self.foreground), self.columns
        losses.check(np.bincount(pixels, values.max(axis=0), len(self.foreground)).astype(float))
        return losses

    def built_loss(self, foreground: Array) -> "Losses":
        """The user's loss for some foreground, unchecked.

        :meta private:
        """
        from vparse.solve.problem.losses import Losses

        assert self.loss
        return Losses(self.loss, self.likelihood, foreground, self.observed)

    @cached_property
    def expressions(self) -> "Expressions":
        """The extras, built and checked. This imports CVXPY.

        :meta private:
        """
        from vparse.solve.problem.expressions import Expressions

        return Expressions(self.extras, self.cost.shape)

    def exposure(self, z: ArrayLike) -> Array:
        """Compute each pixel's x, whose chance of foreground is `1 - exp(-x)`.

        Parameters
        ----------
        z : array_like, shape (H, K)
            Each hypothesis's share of each prototype.

        Returns
        -------
        ndarray, shape (P,)
            `cover @ z.ravel() - log(1 - leak)`; under a `loss`, without the leak.
        """
        x = self.pixels.floor.copy()
        spread(self.columns, self.point(z), x)
        return x

    def nonlinear(self, x: Array, rows: Array) -> Array:
        """What `pixels.on` weighs in J: -log(1 - exp(-x)), or the user's loss. x is (..., len(rows)).

        :meta private:
        """
        if self.loss is None:
            return -np.log(-np.expm1(-x))
        return self.losses.at(x, rows)

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The slope and the curvature of each pixel's weighted energy.

        :meta private:
        """
        if self.loss is None:
            return self.pixels.evaluate(x)[1:]
        _, slope, curvature = self.losses.derivatives(x)
        return self.pixels.on * slope, self.pixels.on * curvature

    @up_to_date
    def energy(self, z: ArrayLike) -> float:
        """Compute J at any z. It has the penalties; `feasible` tests the constraints.

        Parameters
        ----------
        z : array_like, shape (H, K)
            Each hypothesis's share of each prototype.

        Returns
        -------
        float
            In nats; infinite if z takes an option that is not `allowed`, or leaves foreground that has no
            leak uncovered.
        """
        if not self._possible(z := self.point(z), SLACK):
            return np.inf
        x = self.exposure(z)
        pixels = self.pixels.on @ self.losses.values(x) if self.loss else self.pixels.evaluate(x)[0]
        energy = self.constant + float((self.cost * z).sum() + pixels)
        return energy + self.expressions.penalty(z) if self.extras else energy

    @up_to_date
    def gradient(self, z: ArrayLike) -> Array:
        """Compute the gradient of J at any z.

        Parameters
        ----------
        z : array_like, shape (H, K)
            Each hypothesis's share of each prototype.

        Returns
        -------
        ndarray, shape (H, K)
            A subgradient where a term has a kink.
        """
        z = self.point(z)
        gradient = self.base_gradient(z)
        return gradient + self.expressions.gradient(z) if self.extras else gradient

    def base_gradient(self, z: ArrayLike) -> Array:
        """The gradient of J without the extras.

        :meta private:
        """
        collect(self.columns, self.derivatives(self.exposure(z))[0], gradient := self.cost.copy())
        return gradient

    @up_to_date
    def feasible(self, z: ArrayLike, slack: float = SLACK) -> bool:
        """Tell whether z lies in the simplexes, is possible, and meets the constraints.

        Parameters
        ----------
        z : array_like, shape (H, K)
            Each hypothesis's share of each prototype.
        slack : float, optional
            By how much each condition may be broken. For a constraint, that is relative to its coefficients.

        Returns
        -------
        bool
        """
        z = self.point(z)
        inside = checks.in_simplexes(z, slack) and self._possible(z, slack)
        return inside and not (self.extras and self.expressions.broken(z, slack))

    def _possible(self, z: Array, slack: float) -> bool:
        if len(self.leakless) and not (self._causes @ z.ravel() > 0).all():
            return False
        return self.allowed is None or bool((np.c_[z, 1 - z.sum(axis=1)][~self.allowed] <= slack).all())

    def point(self, z: ArrayLike, name: str = "z") -> Array:
        """A copy of z, if it is an (H, K) array of finite numbers.

        :meta private:
        """
        return checks.numbers(name, z, shape=self.cost.shape).copy()

    def _summary(self) -> dict[str, Any]:
        terms = dict.fromkeys([*self.parts, self.likelihood, *(extra.name for extra in self.extras)])
        named = " × ".join(f"{states} of {name}" for name, states in self.choices.items())
        columns = f"{self.cost.shape[1]} ({named})" if len(self.choices) > 1 else self.cost.shape[1]
        facts = len(self.cost), columns, len(self.foreground), ", ".join(terms)
        return dict(zip(("hypotheses", "prototypes", "pixels", "terms"), facts, strict=True))

    def __repr__(self) -> str:
        text = "<Problem: {hypotheses} hypotheses, {prototypes} prototypes, {pixels} pixels; terms: {terms}>"
        return text.format_map(self._summary())

    def _repr_html_(self) -> str:
        return html_facts("Problem", self._summary())


_ARGUMENTS = tuple(inspect.signature(Objective).parameters)


def option_costs(problem: Objective) -> Array:
    """(H, K + 1): `linear_cost`, and 0 for "off"; infinite where an option is not allowed."""
    costs = np.column_stack([linear_cost(problem), np.zeros(len(problem.cost))])
    return np.where(problem.options, costs, np.inf)


def linear_cost(problem: Objective) -> Array:
    """(H, K): all of J that is linear in z, which is the cost and the pixels' background."""
    if not problem.pixels.off.any():
        return problem.cost.copy()
    return problem.cost + (problem.pixels.off @ problem.cover).reshape(problem.cost.shape)


def has_rows(problem: Objective) -> bool:
    """Whether the extras hold a linear constraint or a hinge."""
    return bool(problem.extras and len(problem.expressions.rows.limit))


def energy_of(problem: Objective, choice: Array) -> float:
    """J at a choice (H,) of prototypes, with -1 or K for off; infinite if it breaks a constraint."""
    z = corner(choice, problem.cost.shape[1])
    return problem.energy(z) if problem.feasible(z) else np.inf
