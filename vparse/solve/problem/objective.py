"""One window's convex problem, and the one evaluator that scores every backend's answer."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.drawing.tables import html_facts
from vparse.errors import InputError
from vparse.solve.problem.energy import (
    NO_TABLE,
    SMALLEST_LEAK,
    Columns,
    Extra,
    Pixels,
    Table,
    chance_of,
    collect,
    in_simplexes,
    lay_out,
    read_only,
    spread,
)
from vparse.solve.problem.rows import SLACK, Rows, no_rows, rows_of, stacked
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.problem.expressions import Expressions, Losses

LARGEST = 1e30  # magnitude of any number: products and squares must stay finite, also in single precision
MAX_ENTRIES = 2**28  # of the cover, counting K for each pair of a pixel and a hypothesis that covers it
MAX_UNKNOWNS = 2**22  # H·K
MAX_PIXELS = 2**25
MAX_PAIRS = 2**26  # of hypotheses that may share a pixel

F = TypeVar("F", bound=Callable[..., Any])


def up_to_date(method: F) -> F:
    """Make a method of a problem, or a function of one, see the user's terms as they are at the call.

    They are read once, and not again by the calls that it makes on the problem.
    """

    @wraps(method)
    def refreshed(self: "Objective", *args: Any, **kwargs: Any) -> Any:
        if self.plain or self._in_call:
            return method(self, *args, **kwargs)
        self.refresh()
        vars(self)["_in_call"] = True
        try:
            return method(self, *args, **kwargs)
        finally:
            vars(self)["_in_call"] = False

    return cast(F, refreshed)


class _ListsDocumented(type):
    """Keeps the members that only the solvers use out of `help` and of completion."""

    def __dir__(cls) -> list[str]:
        docs = {name: getattr(cls, name, None).__doc__ or "" for name in super().__dir__()}
        return [name for name, doc in docs.items() if ":meta private:" not in doc]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Objective(metaclass=_ListsDocumented):
    """The arrays that define J, and J itself. The public `Problem` has the formula and describes them.

    The solvers import this class. `Problem` adds the methods that call them, and so imports the solvers.

    Attributes
    ----------
    columns : Columns
        The cover by hypothesis, as the kernels read it.
    pixels : Pixels
        Each pixel's weighted foreground and background, and its x without cover.
    """

    cost: Array
    cover: sparse.csr_array
    foreground: Array
    leak: Array
    constant: float
    weight: Array | None
    extras: tuple[Extra, ...]
    parts: Mapping[str, Array]
    names: tuple[str, ...] | None
    likelihood: str
    loss: Callable[[Any, Array], Any] | None
    rows: Mapping[str, Array]
    allowed: Array | None
    columns: Columns = field(init=False)
    pixels: Pixels = field(init=False)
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
        loss: Callable[[Any, Array], Any] | None = None,
        rows: Mapping[str, ArrayLike] | None = None,
        allowed: ArrayLike | None = None,
    ) -> None:
        if not (loss is None or callable(loss)):
            raise InputError(
                "loss is no function; give one of (cover, foreground) that returns an expression"
            )
        cost = _numbers("cost", cost, most=MAX_UNKNOWNS)
        if cost.ndim != 2 or not 0 < cost.shape[1] <= MAX_UNKNOWNS:
            raise InputError(f"cost has shape {cost.shape}; it must be (hypotheses, prototypes), with K >= 1")
        foreground = _numbers("foreground", foreground, 0, 1)
        row = _shaped("foreground", foreground, (foreground.size,)).shape
        leak = _shaped("leak", _leaks(leak), (), row)
        weight = None if weight is None else _shaped("weight", _numbers("weight", weight, 0), row)
        cover = _cover_matrix(cover, (foreground.size, cost.size))
        _check_size(cover, cost.shape[1])
        extras = tuple(extras)
        if not all(isinstance(extra, Extra) for extra in extras):
            raise InputError(
                "extras takes no Penalty or function; leave it out, and call problem.add(penalty)"
            )
        names = None if names is None else tuple(map(str, names))
        if names is not None and not len(names) == len(set(names)) == len(cost):
            raise InputError(f"names must hold {len(cost)} different names, one for each hypothesis")
        constant = float(_shaped("constant", _numbers("constant", constant), ()))
        shares = {
            name: _shaped(f"part {name!r}", _numbers(f"part {name!r}", part), cost.shape)
            for name, part in (parts or {}).items()
        }
        if shares and np.abs(rest := cost - sum(shares.values())).sum() > 1e-12 * np.abs(cost).sum():
            shares[likelihood] = _numbers("cost", shares.get(likelihood, 0.0) + rest)
        owned = {
            name: _numbers(f"rows of {name!r}", index, 0, row[0] - 1) for name, index in (rows or {}).items()
        }
        cover, columns = lay_out(cover, *cost.shape)
        _check_crowding(cover, *cost.shape)
        factor = 1.0 if weight is None else weight
        if loss is None:
            # The kernels need a leak above 0. Where it is 0, `constraints` demands some cover instead.
            floor = -np.log1p(-np.maximum(leak, SMALLEST_LEAK))
            pixels = Pixels(factor * foreground, factor * (1 - foreground), np.full(row, floor))
        else:
            pixels = Pixels(np.full(row, factor), np.zeros(row), np.zeros(row))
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
            loss=loss,
            rows={name: index.astype(int).ravel() for name, index in owned.items()},
            allowed=None if allowed is None else _option_mask(allowed, cost.shape),
            pixels=pixels,
        )
        if len(self.leakless) and not (explained := self._causes @ self.options[:, :-1].ravel() > 0).all():
            raise InputError(
                f"pixel {self.leakless[explained.argmin()]} is foreground, though its leak is 0 and no "
                "possible hypothesis covers it; give it a leak"
            )

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *(entry.name for entry in fields(self) if entry.init)]

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone: CVXPY numbers its variables anew in each process."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def refresh(self) -> bytes:
        """Read the user's terms again, and return their hash. If they have changed, drop the caches.

        A `cp.Parameter` may have a new value, and so may anything else that a term's function reads.

        :meta private:
        """
        if self.plain:
            return b""
        from vparse.solve.problem.expressions import Losses, fingerprint

        loss = Losses(self.loss, self.likelihood, self.foreground).expression if self.loss else None
        current = fingerprint(self.extras, self.cost.shape, loss)
        if self._fingerprint not in (b"", current):
            for name in ("expressions", "constraints", "losses", "table"):
                vars(self).pop(name, None)
        vars(self)["_fingerprint"] = current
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
        from vparse.solve.problem.expressions import Losses

        assert self.loss
        losses = Losses(self.loss, self.likelihood, self.foreground)
        losses.check(self._max_cover())
        return losses

    @cached_property
    def table(self) -> Table:
        """The user's loss for compiled loops; without one, a table of no pixels.

        :meta private:
        """
        return self.losses.table(self._max_cover().max(initial=0.0)) if self.loss else NO_TABLE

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

    def nonlinear(self, x: Array, rows: Array | None = None) -> Array:
        """What `pixels.on` weighs in J: -log(1 - exp(-x)), or the user's loss. x is (..., len(rows)).

        :meta private:
        """
        if self.loss is None:
            return -np.log(chance_of(x))
        return self.losses.at(x, self.foreground if rows is None else self.foreground[rows])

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
        gradient = self.cost.copy()
        collect(self.columns, self.derivatives(self.exposure(z))[0], gradient)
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
        inside = in_simplexes(z, slack) and self._possible(z, slack)
        return inside and not (self.extras and self.expressions.broken(z, slack))

    def _possible(self, z: Array, slack: float) -> bool:
        if len(self.leakless) and not (self._causes @ z.ravel() > 0).all():
            return False
        if self.allowed is None:
            return True
        return bool((np.column_stack([z, 1 - z.sum(axis=1)])[~self.allowed] <= slack).all())

    def point(self, z: ArrayLike, name: str = "z") -> Array:
        """A copy of z, if it is an (H, K) array of finite numbers.

        :meta private:
        """
        return _shaped(name, _numbers(name, z), self.cost.shape).copy()

    def _max_cover(self) -> Array:
        """(P,): the most cover that each pixel can get."""
        return np.bincount(self.columns.pixels, self.columns.values.max(axis=0), len(self.foreground)) + 0.0

    def _summary(self) -> dict[str, Any]:
        return {
            "hypotheses": self.cost.shape[0],
            "prototypes": self.cost.shape[1],
            "pixels": len(self.foreground),
            "terms": ", ".join(
                dict.fromkeys([*self.parts, self.likelihood, *(extra.name for extra in self.extras)])
            ),
        }

    def __repr__(self) -> str:
        text = "<Problem: {hypotheses} hypotheses, {prototypes} prototypes, {pixels} pixels; terms: {terms}>"
        return text.format_map(self._summary())

    def _repr_html_(self) -> str:
        return html_facts("Problem", self._summary())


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


# Checks that stand between a user's arrays and the kernels, which check nothing.


def _numbers(
    name: str, value: Any, low: float = -LARGEST, high: float = LARGEST, most: int = MAX_PIXELS
) -> Array:
    """A read-only float64 copy of at most `most` real numbers between two limits."""
    array = _real(name, value)
    if array.size > most:
        raise InputError(f"{name} has {array.size:,} entries, past the limit of {most:,}; split the problem")
    array = array.astype(float, order="C")
    _within(name, array, low, high)
    array.flags.writeable = False
    return array


def _leaks(value: Any) -> Array:
    """As `_numbers`: 0, or from the smallest that single precision holds to under 1."""
    leak = _numbers("leak", value, 0, 1)
    if (leak == 1).any():
        raise InputError("leak is 1, which makes every pixel foreground; it must lie between 0 and 1")
    if (tiny := leak[(leak > 0) & (leak < SMALLEST_LEAK)]).size:
        raise InputError(f"leak holds {tiny[0]:g}; its entries must be 0, or lie from {SMALLEST_LEAK:g} to 1")
    return leak


def _option_mask(value: Any, shape: tuple[int, ...]) -> Array | None:
    """Read-only booleans (H, K + 1) with an option for each hypothesis, or None if all are true."""
    allowed = _shaped("allowed", _numbers("allowed", value, 0, 1), (shape[0], shape[1] + 1)) > 0
    if not (possible := allowed.any(axis=1)).all():
        raise InputError(f"allowed leaves hypothesis {np.argmin(possible)} no option; allow it one")
    allowed.flags.writeable = False
    return None if allowed.all() else allowed


def _shaped(name: str, array: Array, *shapes: tuple[int, ...]) -> Array:
    """The array, if it has one of the shapes."""
    if array.shape not in shapes:
        wanted = " or ".join(str(shape) if shape else "a scalar" for shape in shapes)
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}")
    return array


def _cover_matrix(cover: Any, shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse or dense cover as a valid, read-only CSR matrix."""
    if not sparse.issparse(cover):
        cover = _real("cover", cover)
    if cover.shape != shape:
        raise InputError(
            f"cover has shape {cover.shape}; it must be {shape}: "
            "a row for each entry of foreground and a column for each entry of cost"
        )
    if not sparse.issparse(cover):
        cover = sparse.csr_array(cover if cover.dtype == np.float32 else cover.astype(float))
    elif cover.format != "csr":
        try:
            cover = cover.copy()
            if hasattr(cover, "check_format"):
                cover.check_format(full_check=True)
            cover = cover.tocsr()
        except ValueError as error:
            raise InputError(f"cover is not a valid sparse matrix ({error}); build it again") from error
    cover = csr_matrix(cover.data, cover.indices, cover.indptr, shape)
    if any(array.flags.writeable for array in (cover.data, cover.indices, cover.indptr)):
        cover = cover.copy()  # or the caller could change the problem afterwards
        cover.sum_duplicates()
    return read_only(cover)


def csr_matrix(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of three CSR arrays, which it shares."""
    data = _real("cover_data", data)
    for name, array in (("cover_indices", indices), ("cover_indptr", indptr)):
        if array.dtype.kind not in "iu" and array.size:
            raise InputError(f"{name} holds {array.dtype}; it must hold integers")
    _shaped("cover_data", data, (data.size,))
    if data.size > MAX_ENTRIES:
        raise _too_many(data.size)
    _shaped("cover_indices", indices, data.shape)
    _shaped("cover_indptr", indptr, (shape[0] + 1,))
    if indptr[0] != 0 or indptr[-1] != data.size or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"cover_indptr must rise from 0 to the number of entries, {data.size}")
    if indices.size and not (indices.min() >= 0 and indices.max() < shape[1]):
        raise InputError(f"cover_indices are out of range; they must lie from 0 to H·K - 1 = {shape[1] - 1}")
    _within("cover", data, 0, LARGEST)
    # Contiguous and aligned, so that the kernels are compiled for one kind of array.
    data = np.require(data, np.float32 if data.dtype == np.float32 else float, ("C", "A"))
    indices, indptr = (np.require(array, np.int32, ("C", "A")) for array in (indices, indptr))
    return sparse.csr_array((data, indices, indptr), shape=shape)


def _check_size(cover: sparse.csr_array, prototypes: int) -> None:
    """Refuse a cover that would be too large once each block of K columns is filled."""
    if cover.nnz * prototypes <= MAX_ENTRIES:
        return
    owner = cover.indices // prototypes
    starts = np.append(True, owner[1:] != owner[:-1])
    starts[cover.indptr[cover.indptr < cover.nnz]] = True
    entries = np.count_nonzero(starts) * prototypes
    if entries > MAX_ENTRIES:
        raise _too_many(int(entries))


def _check_crowding(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> None:
    """Refuse a cover of whole blocks if a table of the hypotheses that overlap might not fit in memory."""
    if hypotheses**2 <= MAX_PAIRS:
        return
    depth = np.diff(cover.indptr).astype(float) / prototypes
    if np.square(depth).sum() > MAX_PAIRS:
        raise InputError(
            f"cover has {hypotheses:,} hypotheses, up to {depth.max():,.0f} of them on one pixel, so the "
            f"pairs that overlap may pass the limit of {MAX_PAIRS:,}; use fewer hypotheses"
        )


def _too_many(entries: int) -> InputError:
    return InputError(
        f"cover needs {entries:,} entries, past the limit of {MAX_ENTRIES:,}; "
        "use fewer pixels, hypotheses or prototypes"
    )


def _real(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array; give real numbers in rows of one length") from error
    if array.dtype.kind not in "biuf":
        content = "is None" if array.shape == () and array.item() is None else f"holds {array.dtype}"
        raise InputError(f"{name} {content}; it must hold real numbers")
    return array


def _within(name: str, array: Array, low: float, high: float) -> None:
    if not array.size:
        return
    least, most = float(array.min()), float(array.max())
    if np.isnan(least):
        raise InputError(f"{name} holds NaN; every entry must be a finite number")
    if least < low or most > high:
        worst = least if least < low else most
        cause = "a negative number, " if worst < 0 == low else ""
        raise InputError(f"{name} holds {cause}{worst:g}; its entries must lie from {low:g} to {high:g}")
