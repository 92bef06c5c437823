"""A problem's extras, built on one CVXPY variable so that they can be evaluated and differentiated."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from vparse.errors import ModelError, VparseError
from vparse.solve.problem.extra import Extra
from vparse.solve.problem.smoothness import rough_atom
from vparse.types import Array


class Built(NamedTuple):
    """What one extra comes to on one variable."""

    extra: Extra
    penalty: cp.Expression | None
    constraints: list[Equality | Inequality]


def build(extra: Extra, z: cp.Variable) -> Built:
    """Call an extra's `build`, and refuse whatever is not a convex penalty or constraint on z."""
    term = f"the term {extra.name!r}"
    try:
        result = extra.build(z) if z.size else []
    except VparseError:
        raise
    except Exception as error:
        raise ModelError(
            f"{term} failed on z of shape {z.shape} ({type(error).__name__}: {error}); correct its expression"
        ) from error
    penalties, constraints = [], []
    for item in result if isinstance(result, list | tuple) else [result]:
        if isinstance(item, int | float) and not isinstance(item, bool):
            item = cp.Constant(item)
        if not isinstance(item, cp.Expression | Equality | Inequality):
            raise ModelError(
                f"{term} gave {type(item).__name__}; "
                "return a scalar CVXPY expression, a constraint written with <=, >= or ==, or a list of these"
            )
        if any(variable is not z for variable in item.variables()):
            raise ModelError(f"{term} has a CVXPY variable of its own; write it in z alone")
        if not all(_finite(leaf.value) for leaf in item.constants() + item.parameters()):
            raise ModelError(f"{term} holds a number that is missing, NaN or infinite; make them all finite")
        if not (item.is_convex() if isinstance(item, cp.Expression) else item.is_dcp()):
            raise ModelError(f"{term} is not convex by CVXPY's rules; rewrite it with convex atoms")
        if not isinstance(item, cp.Expression):
            constraints += [item] if item.size else []
        elif item.size == 1:
            penalties.append(cp.sum(item) if item.shape else item)
        else:
            raise ModelError(f"{term} has shape {item.shape}; a penalty is a scalar, so wrap it in cp.sum")
    return Built(extra, sum(penalties[1:], penalties[0]) if penalties else None, constraints)


def _finite(value: Any) -> bool:
    return value is not None and bool(np.isfinite(value.data if sparse.issparse(value) else value).all())


class Expressions:
    """The numbers behind a problem's extras."""

    def __init__(self, extras: Sequence[Extra], shape: tuple[int, ...]) -> None:
        self.z = cp.Variable(shape, name="z")
        self.built = [build(extra, self.z) for extra in extras]
        self.penalised = [(each.extra, each.penalty) for each in self.built if each.penalty is not None]
        self.constraints = [(each.extra, rule) for each in self.built for rule in each.constraints]

    @cached_property
    def obstacle(self) -> str | None:
        """Why the fast path cannot take these terms, if it cannot."""
        for extra, _ in self.constraints:
            return f"the term {extra.name!r} is a constraint"
        for extra, penalty in self.penalised:
            if atom := rough_atom(penalty):
                return f"the term {extra.name!r} uses {atom}, which is not known to be smooth"
        for extra, penalty in self.penalised:
            if extra.gradient is not None:
                self._test_gradient(extra, penalty)
        return None

    def value(self, expression: cp.Expression, z: Array) -> Array:
        """An expression at z; infinite outside its domain."""
        self.z.save_value(z)
        with np.errstate(all="ignore"):
            value = np.asarray(expression.value, float)
        return np.where(np.isnan(value), np.inf, value)

    def jacobian(self, expression: cp.Expression, z: Array) -> sparse.csr_array:
        """Subgradients at z: a row per entry of the expression in Fortran order, a column per z.ravel()."""
        self.z.save_value(z)
        try:
            with np.errstate(all="ignore"):
                slopes = expression.grad.get(self.z, sparse.csc_array((z.size, expression.size)))
        except NotImplementedError:
            slopes = None
        if not _finite(slopes):
            return sparse.csr_array(self._differences(expression, z))
        slopes = sparse.csr_array(slopes if sparse.issparse(slopes) else np.reshape(slopes, (z.size, -1)))
        return slopes[np.arange(z.size).reshape(z.shape, order="F").ravel()].T.tocsr()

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
        """The (H, K) gradient of `penalty`."""
        return sum((self._gradient(*term, z) for term in self.penalised), np.zeros(z.shape))

    def broken(self, z: Array, slack: float = 1e-6) -> list[str]:
        """The terms whose constraints z breaks."""
        names = []
        for extra, rule in self.constraints:
            excess = self.value(rule.expr, z)
            if ((np.abs(excess) if self.is_equality(rule) else excess) > slack).any():
                names.append(extra.name)
        return names

    @staticmethod
    def is_equality(rule: cp.Constraint) -> bool:
        """Whether a constraint says `rule.expr == 0` rather than `rule.expr <= 0`."""
        return isinstance(rule, Equality)

    def _gradient(self, extra: Extra, penalty: cp.Expression, z: Array) -> Array:
        if extra.gradient is None:
            return self.jacobian(penalty, z).toarray().reshape(z.shape)
        try:
            gradient = np.broadcast_to(np.asarray(extra.gradient(z.copy()), float), z.shape)
        except Exception as error:
            raise ModelError(
                f"the gradient of the term {extra.name!r} failed ({error}); return the shape {z.shape}"
            ) from error
        if not np.isfinite(gradient).all():
            raise ModelError(f"the gradient of the term {extra.name!r} is not finite; correct it or drop it")
        return gradient

    def _test_gradient(self, extra: Extra, penalty: cp.Expression) -> None:
        """The certificate rests on a supplied gradient, so compare it with one central difference."""
        z, direction = np.random.default_rng(0).random((2, *self.z.shape)) / self.z.shape[1]
        step = 1e-6
        above, below = (float(self.value(penalty, z + sign * step * direction)) for sign in (1, -1))
        claimed = self._gradient(extra, penalty, z) * direction
        noise = 1e-4 * np.abs(claimed).sum() + 1e-7 * (1 + abs(above))
        if abs((above - below) / (2 * step) - claimed.sum()) > noise:
            raise ModelError(
                f"the gradient of the term {extra.name!r} is not its expression's; correct it or drop it"
            )

    def _differences(self, expression: cp.Expression, z: Array, step: float = 1e-6) -> Array:
        """For the few atoms that CVXPY cannot differentiate. No certificate rests on these."""
        here, slopes = self.value(expression, z), np.empty((expression.size, z.size))
        for column in range(z.size):
            moved = z.copy()
            moved.flat[column] += step
            with np.errstate(invalid="ignore"):
                slopes[:, column] = np.ravel(self.value(expression, moved) - here, order="F") / step
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
