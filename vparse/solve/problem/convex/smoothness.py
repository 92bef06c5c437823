"""Which CVXPY expressions are differentiable, judged from their atoms."""

from typing import Any

import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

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
        zero = [each.is_constant() and not np.any(each.value) for each in args]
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
    return next(filter(None, (nonsmooth_atom(each, inside) for each in args)), None)
