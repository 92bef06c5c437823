"""Users' penalties and losses, each built once on a CVXPY variable so that it can be evaluated anywhere."""

import hashlib
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from vparse.errors import ModelError
from vparse.solve.problem.convex import (
    Constraint,
    building,
    constraint_rows,
    domain,
    jacobian_at,
    nonsmooth_atom,
    require_convex,
    split,
    value_and_slope,
    value_at,
)
from vparse.solve.problem.energy import KNOTS, Extra, Table
from vparse.solve.problem.rows import SLACK, no_rows, stacked
from vparse.types import Array

PROBES = 3  # points at which a constraint's scale is measured, beside 0


class Built(NamedTuple):
    """What one extra comes to on one variable."""

    extra: Extra
    penalty: cp.Expression | None
    constraints: list[Constraint]  # with the domains of its atoms


class Rest(NamedTuple):
    """What is left of a penalty without its hinges."""

    extra: Extra
    expression: cp.Expression
    whole: bool  # it had none, so the extra's own gradient is this one's


def build(extra: Extra, z: cp.Variable) -> Built:
    """Call an extra's `build`, and refuse whatever is not a convex penalty or constraint on z."""
    penalties, constraints = [], []
    with building(term := f"the term {extra.name!r}", f"z of shape {z.shape}"):
        for item in _stated(extra, z):
            if isinstance(item, int | float) and not isinstance(item, bool):
                item = cp.Constant(item)
            if not isinstance(item, cp.Expression | Constraint):
                raise ModelError(
                    f"{term} gave {type(item).__name__}; return a scalar CVXPY expression, "
                    "a constraint written with <=, >= or ==, or a list of these"
                )
            require_convex(term, item, z)
            if not isinstance(item, cp.Expression):
                constraints += [item, *domain(term, item.expr)] if item.size else []
            elif item.size == 1:
                penalties.append(cp.sum(item) if item.shape else item)
                constraints += domain(term, item)
            else:
                raise ModelError(
                    f"{term} has shape {item.shape}; a penalty is a scalar, so wrap it in cp.sum"
                )
    return Built(extra, sum(penalties[1:], penalties[0]) if penalties else None, constraints)


def fingerprint(extras: Sequence[Extra], shape: tuple[int, ...], loss: cp.Expression | None) -> bytes:
    """A hash of what the extras come to now, and of the loss, with the value of every `cp.Parameter`."""
    z = cp.Variable(shape, name="z")
    stated = [_stated(extra, z) for extra in extras]
    return hashlib.sha256(b"".join(_tokens([stated, loss]))).digest()


def _stated(extra: Extra, z: cp.Variable) -> Sequence[Any]:
    """What an extra's function returns, unchecked."""
    with building(f"the term {extra.name!r}", f"z of shape {z.shape}"):
        result = extra.build(z) if z.size else []
    return result if isinstance(result, list | tuple) else [result]


def _tokens(item: Any) -> Iterator[bytes]:
    """The atoms and the numbers of some expressions, without the ids that CVXPY gives each anew."""
    if isinstance(item, Leaf):
        yield pickle.dumps((item.shape, item.value))
    elif isinstance(item, Constraint):
        yield from _tokens([isinstance(item, Equality), item.expr])
    elif isinstance(item, cp.Expression):
        atom: Any = item
        yield from _tokens([type(atom).__name__, atom.args, atom.get_data()])
    elif isinstance(item, list | tuple):
        yield b"[%d]" % len(item)
        for member in item:
            yield from _tokens(member)
    else:
        yield pickle.dumps(item) if isinstance(item, np.ndarray) else repr(item).encode()


def _curved_sizes(rule: Constraint, z: cp.Variable) -> Array:
    """The unit of each entry of a constraint that is not linear: its limit, or its range if that is less.

    The range alone will not do, as a steep function is huge at points that are far from its limit.
    """
    probes = np.random.default_rng(0).random((PROBES, *z.shape)) / z.shape[1]
    values = np.array([value_at(rule.expr, z, probe) for probe in (0 * probes[0], *probes)], float)
    values[~np.isfinite(values)] = np.nan
    reach = np.fmax.reduce(values) - np.fmin.reduce(values)
    reach = np.where(reach > 1e-12 * np.abs(values[0]), reach, np.abs(values[0]))  # a constant has its size
    limit = sum(np.abs(side.value) for side in rule.args if side.is_constant())
    sizes = np.fmin(reach, np.where(limit, limit, 1.0))
    return np.where(sizes > 1e-300, sizes, 1.0)


class Expressions:
    """A problem's extras, sorted into `rows`, `curved` constraints, a `slope` and the penalties' `rests`.

    Constraints and hinges are divided by their sizes, so that no tolerance depends on the user's units.
    """

    def __init__(self, extras: Sequence[Extra], shape: tuple[int, ...]) -> None:
        self.z = cp.Variable(shape, name="z")
        self.built = [build(extra, self.z) for extra in extras]
        self.penalised = [(term.extra, term.penalty) for term in self.built if term.penalty is not None]
        self.constraints: list[Constraint] = []
        self.curved: list[tuple[Extra, cp.Expression]] = []  # each must be <= 0
        self.slope: Array = np.zeros(shape)  # of the rests that are affine
        self.rests: list[Rest] = []  # the others
        self._row_names: list[str] = []  # of the term of each linear constraint's row
        rows = [no_rows(self.z.size)]
        for extra, _, rules in self.built:
            for rule in rules:
                linear = constraint_rows(rule, self.z)
                sizes = (
                    linear.sizes().reshape(rule.shape, order="F") if linear else _curved_sizes(rule, self.z)
                )
                excess, equal = cp.multiply(1 / sizes, rule.expr), isinstance(rule, Equality)
                self.constraints.append(excess == 0 if equal else excess <= 0)
                if linear:
                    rows.append(linear)
                    self._row_names += [extra.name] * rule.size
                else:
                    self.curved += [(extra, side) for side in ((excess, -excess) if equal else (excess,))]
        for extra, penalty in self.penalised:
            hinges, rest = split(penalty, self.z)
            rows += hinges
            if rest.is_affine() and not extra.gradient:
                self.slope += self._slope(rest, np.zeros(shape))
            else:
                self.rests.append(Rest(extra, rest, not hinges))
        written = stacked(*rows)  # the linear constraints, and the hinges of affine expressions
        self.sizes = written.sizes()
        self.rows = written.divided(self.sizes)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the fast path cannot take these terms, if it cannot."""
        for extra, rest, _ in self.rests:
            if atom := nonsmooth_atom(rest):
                return f"the term {extra.name!r} uses {atom}, which is not known to be smooth"
            if not self._differentiable(rest):
                return f"CVXPY cannot differentiate the term {extra.name!r}"
        if self.curved:
            return f"the term {self.curved[0][0].name!r} is a constraint that is not linear"
        return None

    def value(self, expression: cp.Expression, z: Array) -> Array:
        """An expression at z; infinite where it is no number."""
        return value_at(expression, self.z, z)

    def jacobian(self, expression: cp.Expression, z: Array) -> sparse.csr_array:
        """Subgradients at z: a row per entry of the expression in Fortran order, a column per z.ravel()."""
        slopes = jacobian_at(expression, self.z, z)
        return sparse.csr_array(self._differences(expression, z)) if slopes is None else slopes

    def penalties(self, z: Array) -> dict[str, float]:
        """Each term's penalty."""
        shares = {term.extra.name: 0.0 for term in self.built}
        for extra, penalty in self.penalised:
            shares[extra.name] += float(self.value(penalty, z))
        return shares

    def penalty(self, z: Array) -> float:
        """The sum of the penalties."""
        return sum(self.penalties(z).values())

    def gradient(self, z: Array) -> Array:
        """An (H, K) subgradient of `penalty`, from the expressions alone."""
        slopes = (self.jacobian(penalty, z).toarray().reshape(z.shape) for _, penalty in self.penalised)
        return sum(slopes, np.zeros(z.shape))

    def smooth_gradient(self, z: Array, supplied: bool = False) -> Array:
        """The gradient of `penalty` without the hinges in `rows`; not finite where it has none.

        `supplied` takes the users' own gradients, which are quick, and which no certificate may trust.
        """
        gradient = self.slope.copy()
        for extra, rest, whole in self.rests:
            gradient += _supplied(extra, z) if supplied and whole and extra.gradient else self._slope(rest, z)
        return gradient

    def check_gradients(self, z: Array) -> None:
        """Refuse a supplied gradient that is not its expression's at z."""
        for extra, penalty, whole in self.rests:
            if extra.gradient is None or not whole:
                continue
            claimed, true = _supplied(extra, z), self._slope(penalty, z)
            tolerance = 1e-6 * max(1, abs(true).max())
            if np.isfinite(true).all() and not np.allclose(claimed, true, 1e-5, tolerance):
                raise ModelError(
                    f"the gradient of the term {extra.name!r} is not its expression's; correct it or drop it"
                )

    def broken(self, z: Array, slack: float = SLACK) -> list[str]:
        """The terms whose constraints z breaks."""
        names = [self._row_names[row] for row in np.flatnonzero(self.rows.broken(z, slack))]
        names += [extra.name for extra, excess in self.curved if (self.value(excess, z) > slack).any()]
        return list(dict.fromkeys(names))

    def contradiction(self) -> ModelError:
        """The error for constraints that no z meets."""
        names = ", ".join(dict.fromkeys(repr(term.extra.name) for term in self.built if term.constraints))
        return ModelError(
            f"no z meets the constraints of {names} with {self.z.shape[0]} hypotheses; loosen them, and mind "
            "that an atom's domain, such as x >= 0 for cp.power(x, 3), is a constraint too"
        )

    def _differentiable(self, scalar: cp.Expression) -> bool:
        """Whether CVXPY gives a tangent that lies below the expression, as it does for nearly every atom."""
        z, move = np.random.default_rng(0).random((2, *self.z.shape)) / self.z.shape[1]
        left, here, right = (float(self.value(scalar, z + step * move)) for step in (-1e-4, 0, 1e-4))
        if not abs(left) + abs(right) < 1e100:  # too steep here to tell
            return True
        rise, noise = 1e-4 * (self._slope(scalar, z) * move).sum(), 1e-10 * (1 + abs(here))
        return bool(here - left - noise <= rise <= right - here + noise)

    def _slope(self, scalar: cp.Expression, z: Array) -> Array:
        slopes = jacobian_at(scalar, self.z, z)
        return np.full(z.shape, np.nan) if slopes is None else slopes.toarray().reshape(z.shape)

    def _differences(self, expression: cp.Expression, z: Array, step: float = 1e-6) -> Array:
        """For the few atoms that CVXPY cannot differentiate. No certificate rests on these."""
        here, slopes = self.value(expression, z), np.empty((expression.size, z.size))
        for column in range(z.size):
            moved = z.copy()
            moved.flat[column] += step
            with np.errstate(invalid="ignore", over="ignore"):
                slopes[:, column] = np.ravel(self.value(expression, moved) - here, order="F") / step
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def _supplied(extra: Extra, z: Array) -> Array:
    assert extra.gradient
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(extra.gradient(z.copy()), float), z.shape)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(
            f"the gradient of the term {extra.name!r} failed ({error}); return the shape {z.shape}"
        ) from error


# A user's loss of a pixel's cover, built on one CVXPY variable so that it can be differentiated.

LEVELS = 256  # of the foreground in a table; if it takes more values than these, each is rounded


class Losses:
    """The loss of each of some pixels, whose foreground is given."""

    def __init__(self, function: Callable[[Any, Array], Any], name: str, foreground: Array) -> None:
        self._function, self._name, self._foreground = function, name, foreground
        self._term, self._cover = f"the loss of {name!r}", cp.Variable(len(foreground), name="cover")
        self.expression = self.of(self._cover) if len(foreground) else self._cover
        require_convex(self._term, self.expression, self._cover)
        atom = nonsmooth_atom(self.expression, inside=True)
        self.obstacle = atom and f"{self._term} uses {atom}, which is not known to be smooth"

    def of(self, cover: cp.Expression) -> cp.Expression:
        """The (P,) losses of a (P,) expression."""
        # CVXPY warns of `*` between vectors, which `check` refuses.
        with building(self._term, f"{cover.size} pixels"), warnings.catch_warnings(action="ignore"):
            expression = self._function(cover, self._foreground.copy())
        if not isinstance(expression, cp.Expression):
            raise ModelError(f"{self._term} gave {type(expression).__name__}; return a CVXPY expression")
        if expression.shape != cover.shape:
            raise ModelError(
                f"{self._term} has shape {expression.shape}; return {cover.shape}, an entry per pixel, "
                "with no cp.sum, and with cp.multiply for products"
            )
        return expression

    def values(self, cover: Array) -> Array:
        return value_at(self.expression, self._cover, cover) if len(cover) else cover

    def at(self, cover: Array, foreground: Array) -> Array:
        """The same loss on other pixels, given as two arrays that broadcast."""
        cover, foreground = np.broadcast_arrays(cover, foreground)
        others = Losses(self._function, self._name, foreground.ravel().astype(float))
        return others.values(cover.ravel().astype(float)).reshape(cover.shape)

    def tangents(self, cover: Array) -> tuple[Array, Array]:
        """The losses and their slopes; at a kink, one of the slopes."""
        with np.errstate(all="ignore"):
            values, slopes = value_and_slope(self.expression, cover) if len(cover) else (cover, cover)
        return values, np.zeros(len(cover)) if slopes is None else slopes

    def derivatives(self, cover: Array) -> tuple[Array, Array, Array]:
        """The losses, their slopes, and curvatures from differences, on which no certificate rests."""
        (values, slopes), step = self.tangents(cover), 1e-7 + 1e-4 * cover
        return values, slopes, np.maximum((self.tangents(cover + step)[1] - slopes) / step, 0.0)

    def table(self, top: float) -> Table:
        """The losses for covers from 0 to `top`."""
        distinct, levels = np.unique(self._foreground, return_inverse=True)
        if len(distinct) > LEVELS:
            rounded = np.round(self._foreground * (LEVELS - 1)) / (LEVELS - 1)
            distinct, levels = np.unique(rounded, return_inverse=True)
        scale = KNOTS**2 / max(top, 1e-9)
        covers, foregrounds = np.meshgrid(np.arange(KNOTS + 1) ** 2 / scale, distinct)
        return Table(levels.astype(np.int64), self.at(covers, foregrounds), scale)

    def check(self, top: Array) -> None:
        """Refuse a loss that ties pixels together, or is not defined for every cover from 0 to `top`."""
        if not len(top):
            return
        rules = domain(self._term, self.expression)
        for cover in np.zeros(len(top)), top:  # a convex function's domain is an interval
            inside = all((value_at(rule.expr, self._cover, cover) <= 0).all() for rule in rules)
            if not (inside and np.isfinite(self.tangents(cover)).all()):
                raise ModelError(
                    f"{self._term} has no finite value and slope at a cover of {cover.max():.3g}; "
                    "define it for every cover from 0 up, as cp.log(cover + 0.05) or cp.abs(x) ** 3 are"
                )
        cover = top * np.random.default_rng(0).uniform(0.1, 1, len(top))
        some = np.array([self._foreground.argmax(), self._foreground.argmin(), len(top) // 2])
        apart = self.at(cover[some], self._foreground[some])
        if not np.allclose(apart, self.values(cover)[some], 1e-9, 1e-12):
            raise ModelError(
                f"{self._term} ties pixels together; each entry must depend on its own cover and foreground "
                "alone, so write cp.multiply(foreground, cover) for foreground * cover"
            )
