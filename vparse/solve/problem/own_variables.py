"""Continuous variables of a user's own, which are minimised out wherever a z is judged.

The least of the terms over those variables is a convex function of z. So rounding, enumeration and proofs
take it as they do any penalty, and each of its values costs a small cone program.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from vparse.errors import ModelError, SolverError
from vparse.solve.problem.atoms import ONE_THREAD, Constraint, value_at
from vparse.solve.problem.rows import SLACK
from vparse.types import Array

BREACH_PRICE_NATS = 1e6  # for each unit by which a z forces the variables to break a constraint
MAX_KEPT = 4096  # answers
_OPTIONS = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11) | ONE_THREAD


def others(item: Any, z: cp.Variable) -> list[cp.Variable]:
    """The variables of an expression or a constraint, but for z."""
    return [variable for variable in item.variables() if variable is not z]


class OwnVariables:
    """The penalties and the constraints that have such variables. The constraints are at unit scale."""

    def __init__(
        self, names: str, z: cp.Variable, penalties: Sequence[cp.Expression], rules: Sequence[Constraint]
    ) -> None:
        """`names` are those of their terms, for errors."""
        self._names, self._z, self._point = names, z, cp.Parameter(z.shape)
        self._pinned, penalty = z == self._point, sum(penalties, cp.Constant(0.0))
        breaches = (cp.abs(rule.expr) if isinstance(rule, Equality) else rule.expr for rule in rules)
        self._breach = sum((cp.sum(cp.pos(breach)) for breach in breaches), cp.Constant(0.0))
        # Where no values meet the constraints, a price on breaking them gives a slope towards those that do.
        self._programs = [
            cp.Problem(cp.Minimize(penalty), [self._pinned, *rules]),
            cp.Problem(cp.Minimize(penalty + BREACH_PRICE_NATS * self._breach), [self._pinned]),
        ]
        self.variables = others(self._programs[0], z)
        self._inputs = [part for item in (*penalties, *rules) for part in self._parts_in_z(item)]
        self._kept: dict[bytes, tuple[list[Any], float]] = {}
        self.settle(np.zeros(z.shape))  # refuses terms that have no least value

    def settle(self, z: Array) -> float:
        """Give the variables their best values for z, and return the price of the constraints that break.

        Most terms read only a few sums of z, such as a count, so answers are kept by what they read.
        """
        key = b"".join(value_at(part, self._z, z).tobytes() for part in self._inputs)
        if key not in self._kept:
            if len(self._kept) >= MAX_KEPT:
                self._kept.clear()
            price = self._solve(z)
            self._kept[key] = [variable.value for variable in self.variables], price
        values, price = self._kept[key]
        for variable, value in zip(self.variables, values, strict=True):
            variable.save_value(value)
        return price

    def slope(self, z: Array) -> Array:
        """An (H, K) subgradient of the least penalty with that price: the multiplier that holds z."""
        return -np.reshape(self._pinned.dual_value, z.shape) if self._solve(z) < np.inf else np.zeros(z.shape)

    def _solve(self, z: Array) -> float:
        self._point.value = z
        for program in self._programs:
            try:
                with warnings.catch_warnings(action="ignore"):
                    program.solve(cp.CLARABEL, accept_unknown=True, **_OPTIONS)
            except cp.SolverError as error:
                if program is self._programs[0]:
                    continue
                raise SolverError(
                    f"CVXPY found no values for the variables of {self._names}; make it less steep"
                ) from error
            if "unbounded" in program.status and program is self._programs[0]:
                raise ModelError(f"the term {self._names} falls without end in its own variables; bound them")
            if program.status in cp.settings.SOLUTION_PRESENT:
                if (breach := float(value_at(self._breach, self._z, z))) <= SLACK:
                    return 0.0
                if program is self._programs[1]:
                    return BREACH_PRICE_NATS * breach
        return np.inf  # z is outside a penalty's domain

    def _parts_in_z(self, item: Any) -> Iterator[cp.Expression]:
        if others(item, self._z):
            for argument in item.args:
                yield from self._parts_in_z(argument)
        elif item.variables():
            yield item
