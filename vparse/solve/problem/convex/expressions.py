"""A problem's extras, built on one CVXPY variable so that they can be evaluated and differentiated."""

import hashlib
import pickle
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from vparse.errors import ModelError
from vparse.solve.problem.convex.calculus import jacobian_at, value_at
from vparse.solve.problem.convex.checks import Constraint, building, domain, require_convex
from vparse.solve.problem.convex.smoothness import nonsmooth_atom
from vparse.solve.problem.convex.splitting import constraint_rows, split
from vparse.solve.problem.extra import Extra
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
        self.penalised = [(each.extra, each.penalty) for each in self.built if each.penalty is not None]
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
        shares = {each.extra.name: 0.0 for each in self.built}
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
        names = ", ".join(dict.fromkeys(repr(each.extra.name) for each in self.built if each.constraints))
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
