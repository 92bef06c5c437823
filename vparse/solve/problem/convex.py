"""Analysing a user's CVXPY expression: its checks, derivatives, smoothness and linear pieces."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import PSD, Equality, Inequality
from scipy import sparse, special

from vparse.errors import ModelError, VparseError
from vparse.solve.problem.rows import Rows, rows_of
from vparse.types import Array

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


def _expand_quad_forms(expression: Any) -> Any:
    """With each quad_form as x·Px, since CVXPY cannot differentiate one whose P is sparse."""
    args = [_expand_quad_forms(arg) for arg in expression.args]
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
    values, rates = zip(*(value_and_slope(arg, point) for arg in expression.args), strict=True)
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


# What vparse asks of any expression that a user writes.

Constraint = Equality | Inequality


@contextmanager
def building(term: str, on: str) -> Iterator[None]:
    """Report whatever goes wrong under the term's name."""
    try:
        yield
    except VparseError:
        raise
    except Exception as error:
        raise ModelError(
            f"{term} failed on {on} ({type(error).__name__}: {error}); correct its expression"
        ) from error


def require_convex(term: str, item: Any, variable: cp.Variable) -> None:
    """Refuse an expression or a constraint that is not a real, convex function of the variable alone."""
    if any(other is not variable for other in item.variables()):
        raise ModelError(f"{term} has a CVXPY variable of its own; write it in {variable.name()} alone")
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


# Finding the linear constraints and the hinges in CVXPY expressions.


class _Hinge(NamedTuple):
    """`slot` stands for pos(excess), or for its square."""

    slot: cp.Variable
    excess: cp.Expression
    squared: bool


def constraint_rows(rule: Constraint, z: cp.Variable) -> Rows | None:
    """A constraint as rows, if it is linear."""
    return _rows(rule.expr, z, np.inf, equal=isinstance(rule, Equality)) if rule.expr.is_affine() else None


def split(penalty: cp.Expression, z: cp.Variable) -> tuple[list[Rows], cp.Expression]:
    """The hinges of affine expressions that a penalty adds up, and the rest of it."""
    hinges: list[_Hinge] = []
    slotted = _with_slots(penalty, hinges)
    if not hinges:
        return [], penalty
    hinge_rows, frame = [], _without(slotted, z)
    for hinge in hinges:
        hinge.slot.save_value(np.zeros(hinge.slot.shape))
    for slot, excess, squared in hinges:
        slopes = jacobian_at(frame, slot, np.zeros(slot.shape))
        price = None if slopes is None else slopes.toarray().reshape(slot.shape).ravel(order="F")
        if price is None or (rows := _rows(excess, z, price, squared=squared)) is None or (price < 0).any():
            return [], penalty
        hinge_rows.append(rows.where(price > 0))
    rest, probe = _without(slotted, *(hinge.slot for hinge in hinges)), _random_point(z)
    parts = value_at(rest, z, probe) + sum(rows.penalty(probe) for rows in hinge_rows)
    return (hinge_rows, rest) if np.isclose(parts, value_at(penalty, z, probe), 1e-9, 1e-9) else ([], penalty)


def _with_slots(expression: Any, hinges: list[_Hinge]) -> Any:
    """The expression with a variable in place of each hinge that only affine atoms stand above."""

    def slot(excess: cp.Expression, squared: bool = False) -> cp.Variable:
        hinges.append(_Hinge(cp.Variable(excess.shape), excess, squared))
        return hinges[-1].slot

    if expression.is_affine():
        return expression
    name, args = kind(expression), expression.args
    if is_linear_atom(expression):
        return expression.copy([_with_slots(arg, hinges) for arg in args])
    if all(arg.is_affine() for arg in args):
        if name == "maximum" and len(args) == 2:
            return args[1] + slot(args[0] - args[1])
        if name == "minimum" and len(args) == 2:
            return args[1] - slot(args[1] - args[0])
        if name == "abs":
            return 2 * slot(args[0]) - args[0]
        if name == "norm1":
            return cp.sum(2 * slot(args[0]) - args[0], expression.axis, expression.keepdims)
    inner = kink_argument(args[0])
    if inner is not None and inner.is_affine() and inner.shape == args[0].shape:
        atom = args[0].args[0] if kind(args[0]) == "negexpression" else args[0]
        excess = {"maximum": inner, "minimum": -inner}.get(kind(atom))
        if excess is not None and name == "power" and exponent(expression) == 2:
            return slot(excess, True)
        if excess is not None and name == "quad_over_lin" and args[1].is_constant() and not expression.shape:
            return cp.sum(slot(excess, True)) / args[1]
    return expression


def _without(expression: Any, *variables: cp.Variable) -> Any:
    """With zeros for these variables, and for each curved part that depends on them alone."""
    gone = [any(part is other for other in variables) for part in expression.variables()]
    if not any(gone):
        return expression
    if all(gone) and not (expression.args and expression.is_affine()):
        return cp.Constant(np.zeros(expression.shape))
    return expression.copy([_without(part, *variables) for part in expression.args])


def _rows(
    excess: cp.Expression, z: cp.Variable, price: float | Array, equal: bool = False, squared: bool = False
) -> Rows | None:
    """The rows of an affine expression, if they give its value at a random point too."""
    origin, probe = np.zeros(z.shape), _random_point(z)
    matrix = jacobian_at(excess, z, origin)
    if matrix is None:
        return None
    limit, there = (-value_at(excess, z, point).ravel(order="F") for point in (origin, probe))
    rows = rows_of(matrix, limit, price, equal, squared)
    noise = 1e-10 * (abs(matrix) @ probe.ravel() + np.abs(limit))
    return rows if (np.abs(rows.excess(probe) + there) <= noise).all() else None


def _random_point(z: cp.Variable) -> Array:
    return np.random.default_rng(0).random(z.shape)
