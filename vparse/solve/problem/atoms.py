"""What vparse needs to know of any CVXPY expression: whether it is smooth and convex, and its derivatives."""

from collections.abc import Callable
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import PSD, Equality, Inequality
from scipy import sparse, special

from vparse.errors import ModelError
from vparse.types import Array

# Clarabel's recent releases take every core unless they are told otherwise.
ONE_THREAD = {"max_threads": 1} if hasattr(clarabel.DefaultSettings(), "max_threads") else {}

# Which CVXPY expressions are differentiable, judged from their atoms.

_SMOOTH = {"exp", "logistic", "log_sum_exp", "huber", "quadform"}
_SMOOTH_INSIDE = {"power", "log", "log1p", "entr", "kl_div", "rel_entr", "xexp"}  # inside their domains


def kind(expression: Any) -> str:
    """An atom's name, without the endings by which CVXPY's releases differ."""
    return type(expression).__name__.lower().removesuffix("approx").removesuffix("atom")


def exponent(expression: Any) -> float:
    """The p of a power or of a norm."""
    return float(getattr(expression.p, "value", expression.p))


def is_linear_atom(expression: Any) -> bool:
    """Whether an atom is affine in those of its arguments that vary."""
    return isinstance(expression, AffAtom)


def kink_argument(expression: Any) -> Any | None:
    """The x of pos(x), neg(x) or abs(x), each of which is 0 at its kink; None for anything else."""
    name, args = kind(expression), expression.args
    if name == "negexpression":
        return kink_argument(args[0])
    if name in ("maximum", "minimum") and len(args) == 2:
        zero = [arg.is_constant() and not np.any(arg.value) for arg in args]
        return args[zero[0]] if any(zero) else None
    return args[0] if name == "abs" else None


def nonsmooth_atom(expression: Any, inside: bool = False) -> str | None:
    """An atom that may have a kink or a bounded domain, or None. An unknown atom counts as one.

    `inside` promises that every atom's argument stays in the interior of its domain.
    """
    if expression.is_constant() or not expression.args:
        return None
    name, args = kind(expression), list(expression.args)
    smooth = name in _SMOOTH or is_linear_atom(expression) or (inside and name in _SMOOTH_INSIDE)
    flat_at_zero = name == "huber"  # a slope of 0 at 0 smooths a kink of its argument there
    if name == "power":
        smooth = smooth or exponent(expression) in (1, 2, 4, 8)  # these are defined for x < 0 too
        flat_at_zero = exponent(expression) > 1
    elif name == "quad_over_lin":
        smooth = flat_at_zero = args[1].is_constant()
    elif name == "pnorm" and exponent(expression) == 2 and kind(args[0]) == "vstack":
        # A row of constants keeps each column's norm from 0, as in the pseudo-Huber loss.
        smooth = expression.axis == 0 and any(row.is_constant() and np.all(row.value) for row in args[0].args)
    if not smooth:
        return name
    if flat_at_zero and (inner := kink_argument(args[0])) is not None:
        args[0] = inner
    return next(filter(None, (nonsmooth_atom(arg, inside) for arg in args)), None)


# Values and derivatives of CVXPY expressions in one variable.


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


# The partial derivatives of an elementwise atom, from the atom, its value y and its arguments.
PARTIALS: dict[str, Callable[..., tuple[Array, ...]]] = {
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


# The same for the atoms that add and scale, with the other arguments constant.
_FACTORS: dict[str, Callable[..., tuple[Any, ...]]] = {
    **dict.fromkeys(("addexpression", "sum", "promote"), lambda atom, y, *parts: (1.0,) * len(parts)),
    "divexpression": lambda atom, y, a, b: (1 / b, np.nan),
    "multiply": lambda atom, y, a, b: (b, a),
    "negexpression": lambda atom, y, x: (-1.0,),
    "quad_over_lin": lambda atom, y, x, b: (2 * x / b, np.nan),
}


def gradient_at(scalar: cp.Expression, variable: cp.Variable, point: Array) -> Array:
    """A subgradient in the shape of the point; NaN if there is none."""
    variable.save_value(point)
    with np.errstate(all="ignore"):
        return _pulled_back(scalar, np.ones(()), variable, nonsmooth_atom(scalar) is None)


def _pulled_back(expression: Any, weights: Array, variable: Any, is_smooth: bool) -> Array:
    """The gradient of Σ weights · expression.

    The usual atoms of a smooth one are passed in reverse, by NumPy. CVXPY takes a millisecond for each.
    """
    gradient, weights = np.zeros(variable.shape), np.broadcast_to(weights, expression.shape)
    if not expression.args:
        return gradient + weights if expression is variable else gradient
    partials = _FACTORS.get(name := kind(expression)) or PARTIALS.get(name)
    varying = [(n, arg) for n, arg in enumerate(expression.args) if not arg.is_constant()]
    is_plain = all(arg.shape == expression.shape or 1 in (arg.size, expression.size) for _, arg in varying)
    if not (partials and is_smooth and is_plain):
        slopes = jacobian_at(expression, variable, variable.value)
        return gradient + (
            np.nan if slopes is None else (weights.ravel("F") @ slopes).reshape(variable.shape)
        )
    factors: Any = partials(expression, expression.value, *(arg.value for arg in expression.args))
    for n, arg in varying:
        factor = factors[n].toarray() if sparse.issparse(factors[n]) else factors[n]
        share = (weights.item() if weights.size == 1 else weights) * factor
        gradient += _pulled_back(arg, np.sum(share) if arg.size == 1 else share, variable, is_smooth)
    return gradient


def _expand_quad_forms(expression: Any) -> Any:
    """With each quad_form as x·Px, since CVXPY cannot differentiate one whose P is sparse."""
    args = [_expand_quad_forms(arg) for arg in expression.args]
    if kind(expression) == "quadform":
        return cp.sum(cp.multiply(args[0], args[1] @ args[0]))
    unchanged = all(new is old for new, old in zip(args, expression.args, strict=True))
    return expression if unchanged else expression.copy(args)


# What vparse asks of any expression that a user writes.

Constraint = Equality | Inequality


def require_convex(term: str, item: Any) -> None:
    """Refuse an expression or a constraint that is not a real, convex function of continuous variables."""
    if any(variable.attributes["boolean"] or variable.attributes["integer"] for variable in item.variables()):
        raise ModelError(f"{term} has a variable that is not continuous; declare a choice in its place")
    if not all(finite(leaf.value) for leaf in item.constants() + item.parameters()):
        raise ModelError(f"{term} holds a number that is missing, NaN or infinite; make them all finite")
    if item.is_complex():
        raise ModelError(f"{term} is complex; write it in real numbers")
    if not (item.is_convex() if isinstance(item, cp.Expression) else item.is_dcp()):
        raise ModelError(f"{term} is not convex by CVXPY's rules; rewrite it with convex atoms")


def domain(term: str, expression: cp.Expression) -> list[Constraint]:
    """The constraints that CVXPY's atoms imply, such as x >= 0 for x³. Its values take no notice of them."""
    rules = []
    for rule in expression.domain:
        rule = cp.lambda_min(rule.expr) >= 0 if isinstance(rule, PSD) else rule
        if rule.expr.is_constant() or (isinstance(rule, Inequality) and rule.expr.is_nonpos()):
            continue
        if not (isinstance(rule, Constraint) and rule.is_dcp()):
            raise ModelError(
                f"{term} has an atom whose domain is not convex, such as an odd power of what may be "
                "negative; wrap that argument in cp.pos"
            )
        rules.append(rule)
    return rules
