"""Values and derivatives of CVXPY expressions in one variable."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from vparse.solve.problem.convex.smoothness import exponent, is_linear_atom, kind
from vparse.types import Array


def finite(value: Any) -> bool:
    return value is not None and bool(np.isfinite(value.data if sparse.issparse(value) else value).all())


def value_at(expression: cp.Expression, variable: cp.Variable, point: Array) -> Array:
    """An expression at a point; infinite where it is no number."""
    variable.save_value(point)
    with np.errstate(all="ignore"):
        value = np.asarray(expression.value, float)
    return np.where(np.isnan(value), np.inf, value)


def jacobian_at(expression: cp.Expression, variable: cp.Variable, point: Array) -> sparse.csr_array | None:
    """CVXPY's subgradients, if any: a row per entry in Fortran order, a column per point.ravel()."""
    variable.save_value(point)
    try:
        with np.errstate(all="ignore"):
            gradients = _expand_quad_forms(expression).grad
    except (NotImplementedError, ValueError, TypeError):  # some atoms fail on some shapes
        return None
    if not finite(slopes := gradients.get(variable, sparse.csc_array((point.size, expression.size)))):
        return None
    slopes = sparse.csr_array(slopes if sparse.issparse(slopes) else np.reshape(slopes, (point.size, -1)))
    return slopes[np.arange(point.size).reshape(point.shape, order="F").ravel()].T.tocsr()


def _expand_quad_forms(expression: Any) -> Any:
    """With each quad_form as x·Px, since CVXPY cannot differentiate one whose P is sparse."""
    args = [_expand_quad_forms(each) for each in expression.args]
    if kind(expression) == "quadform":
        return cp.sum(cp.multiply(args[0], args[1] @ args[0]))
    unchanged = all(new is old for new, old in zip(args, expression.args, strict=True))
    return expression if unchanged else expression.copy(args)


# The partial derivatives of an elementwise atom, from the atom, its value y and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Array, ...]]] = {
    "abs": lambda atom, y, x: (np.sign(x),),
    "entr": lambda atom, y, x: (-1 - np.log(x),),
    "exp": lambda atom, y, x: (y,),
    "huber": lambda atom, y, x: (2 * np.clip(x, -atom.M.value, atom.M.value),),
    "kl_div": lambda atom, y, a, b: (np.log(a / b), 1 - a / b),
    "log": lambda atom, y, x: (1 / x,),
    "log1p": lambda atom, y, x: (1 / (1 + x),),
    "logistic": lambda atom, y, x: (special.expit(x),),
    "power": lambda atom, y, x: (exponent(atom) * x ** (exponent(atom) - 1),),
    "rel_entr": lambda atom, y, a, b: (np.log(a / b) + 1, -a / b),
    "xexp": lambda atom, y, x: ((1 + x) * np.exp(x),),
}


def value_and_slope(expression: Any, point: Array) -> tuple[Array, Array | None]:
    """An expression's value, and its rate of change as all of its variable rises at once; None if constant.

    This is one forward pass, where CVXPY's gradient would multiply a sparse matrix for each atom.
    """
    if expression.is_constant():
        return expression.value, None
    if not expression.args:
        return point, np.ones(point.shape)
    values, rates = zip(*(value_and_slope(each, point) for each in expression.args), strict=True)
    name, value = kind(expression), expression.numeric(list(values))
    if is_linear_atom(expression):
        scales = name in ("multiply", "mulexpression", "divexpression")  # its constants are factors
        given = [r if r is not None else v if scales else 0.0 * v for v, r in zip(values, rates, strict=True)]
        return value, expression.numeric(given)
    if name in ("maximum", "minimum"):
        rate = np.zeros(value.shape)
        for v, r in zip(values, rates, strict=True):
            rate = np.where(v == value, 0.0 if r is None else r, rate)
        return value, rate
    if name in _PARTIALS:
        partials = _PARTIALS[name](expression, value, *values)
        return value, np.asarray(sum(p * r for p, r in zip(partials, rates, strict=True) if r is not None))
    if values[0].ndim == 2 and getattr(expression, "axis", None) == 0:
        if name == "log_sum_exp":
            return value, (np.exp(values[0] - value) * rates[0]).sum(axis=0)
        if name == "pnorm" and exponent(expression) == 2:
            return value, (values[0] * rates[0]).sum(axis=0) / np.maximum(value, 1e-300)
    slopes = jacobian_at(expression, expression.variables()[0], point)
    rate = np.full(expression.size, np.nan) if slopes is None else slopes.sum(axis=1)
    return value, rate.reshape(expression.shape, order="F")
