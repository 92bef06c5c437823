"""Finding the linear constraints and the hinges in CVXPY expressions."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from vparse.solve.problem.convex.calculus import jacobian_at, value_at
from vparse.solve.problem.convex.checks import Constraint
from vparse.solve.problem.convex.smoothness import exponent, is_linear_atom, kind, kink_argument
from vparse.solve.problem.rows import Rows, rows_of
from vparse.types import Array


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
    found, frame = [], _without(slotted, z)
    for hinge in hinges:
        hinge.slot.save_value(np.zeros(hinge.slot.shape))
    for slot, excess, squared in hinges:
        slopes = jacobian_at(frame, slot, np.zeros(slot.shape))
        price = None if slopes is None else slopes.toarray().reshape(slot.shape).ravel(order="F")
        if price is None or (rows := _rows(excess, z, price, squared=squared)) is None or (price < 0).any():
            return [], penalty
        found.append(rows.where(price > 0))
    rest, probe = _without(slotted, *(hinge.slot for hinge in hinges)), _random_point(z)
    parts = value_at(rest, z, probe) + sum(rows.penalty(probe) for rows in found)
    return (found, rest) if np.isclose(parts, value_at(penalty, z, probe), 1e-9, 1e-9) else ([], penalty)


def _with_slots(expression: Any, hinges: list[_Hinge]) -> Any:
    """The expression with a variable in place of each hinge that only affine atoms stand above."""

    def slot(excess: cp.Expression, squared: bool = False) -> cp.Variable:
        hinges.append(_Hinge(cp.Variable(excess.shape), excess, squared))
        return hinges[-1].slot

    if expression.is_affine():
        return expression
    name, args = kind(expression), expression.args
    if is_linear_atom(expression):
        return expression.copy([_with_slots(each, hinges) for each in args])
    if all(each.is_affine() for each in args):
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
    gone = [any(each is other for other in variables) for each in expression.variables()]
    if not any(gone):
        return expression
    if all(gone) and not (expression.args and expression.is_affine()):
        return cp.Constant(np.zeros(expression.shape))
    return expression.copy([_without(each, *variables) for each in expression.args])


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
