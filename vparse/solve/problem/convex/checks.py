"""What vparse asks of any expression that a user writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
from cvxpy.constraints import PSD, Equality, Inequality

from vparse.errors import ModelError, VparseError
from vparse.solve.problem.convex.calculus import finite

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
    if any(each is not variable for each in item.variables()):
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
