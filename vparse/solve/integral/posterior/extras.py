"""The extras for the sampler: rows and a slope that it evaluates itself, and a callback for the rest."""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import SLACK, stacked
from vparse.solve.problem.simplex import corner
from vparse.types import Array

CALL_WORK, EVALUATION_WORK = 4_000, 60_000  # nanoseconds, roughly, of a callback and of CVXPY's evaluation
MAX_CACHE_BYTES = 2**26
MAX_FORMS = 16  # sums of z by which an energy is cached, in place of the whole parse
MAX_SLOPE = 1e6  # of a tangent; a steeper one would drown the rest in rounding errors


class Extras:
    """The extras' energy at parses, in which option K is "off"."""

    def __init__(self, problem: Objective, parses: Array, good: Array | None) -> None:
        """`callback(r)` will look at `parses[r]`. `slope` gets the penalties' tangent at a good parse."""
        self._problem, self._parses, shape = problem, parses, problem.cost.shape
        self.rows, self._tangent = problem.constraints, np.zeros(shape)
        self.slope: Array = np.zeros(shape)
        self._rests, self._curved = [], []
        if problem.extras:
            expressions, z = problem.expressions, np.zeros(shape) if good is None else corner(good, shape[1])
            self._rests = [rest.expression for rest in expressions.rests]
            self._curved = [excess for _, excess in expressions.curved]
            for slope in (expressions.jacobian(rest, z).toarray().reshape(shape) for rest in self._rests):
                self._tangent += slope if np.abs(slope).max() < MAX_SLOPE else 0.0
            self.rows, self.slope = problem.with_leakless(expressions.rows), expressions.slope + self._tangent
        self._forms = _forms(problem, [*self._rests, *self._curved])
        self._firsts = np.arange(len(problem.cost)) * (problem.cost.shape[1] + 1)
        self.breach_weight = 1.0  # a constraint broken by r costs this · (1 + r) / 2
        self.has_callback = bool(self._rests or self._curved)
        self.constrained = bool(self._curved or len(problem.constraints.limit))
        self.callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(self._called)
        self.work = 0
        self._cache: dict[bytes, tuple[float, float]] = {}
        self._failure: BaseException | None = None

    def energy(self, choice: Array) -> float:
        """What `rows` and `slope` leave out, with the cost of broken constraints. It may be infinite."""
        penalty, breach = self._cached(choice) if self.has_callback else (0.0, 0.0)
        return penalty + self.breach_weight * breach

    def feasible(self, choices: Array) -> Array:
        """(n,): which of the parses (n, H) meet the constraints."""
        allowed, rows, off = np.ones(len(choices), bool), self._problem.constraints, self.slope.shape[1]
        if len(rows.limit):
            draw, h = np.nonzero(choices != off)
            shape = len(choices), self.slope.size
            z = sparse.csr_array((np.ones(len(h)), (draw, h * off + choices[draw, h])), shape)
            for low in range(0, len(choices), 256):
                excess = (z[low : low + 256] @ rows.matrix.T).toarray() - rows.limit
                breach = np.where(rows.equal, abs(excess), excess)
                allowed[low : low + 256] = (breach <= rows.slack).all(axis=1)
        if self.has_callback:
            allowed &= [penalty < np.inf and not breach for penalty, breach in map(self._cached, choices)]
        return allowed

    def reraise(self) -> None:
        """Raise what went wrong in `callback`, since nothing can be raised through compiled code."""
        if self._failure:
            raise self._failure

    def _called(self, r: int) -> float:
        try:
            self.work += CALL_WORK
            return np.inf if self._failure else self.energy(self._parses[r])
        except BaseException as error:
            self._failure = error
            return np.inf

    def _cached(self, choice: Array) -> tuple[float, float]:
        if self._forms is None:
            key = choice.astype(np.int32).tobytes()
        else:
            key = self._forms.take(self._firsts + choice, axis=1).sum(axis=1).tobytes()
        if key not in self._cache:
            if len(self._cache) * (len(key) + 200) > MAX_CACHE_BYTES:
                self._cache.clear()
            self._cache[key] = self._evaluate(choice)
        return self._cache[key]

    def _evaluate(self, choice: Array) -> tuple[float, float]:
        expressions, z, breach = self._problem.expressions, corner(choice, self.slope.shape[1]), 0.0
        for excess in (expressions.value(each, z) for each in self._curved):
            breach += float((1 + excess[excess > SLACK]).sum()) / 2
        self.work += EVALUATION_WORK * (len(self._curved) + len(self._rests))
        penalty = sum(float(expressions.value(rest, z)) for rest in self._rests)
        return penalty - float((self._tangent * z).sum()), breach


def _forms(problem: Objective, expressions: list[Any]) -> Array | None:
    """(forms, H·(K + 1)): the sums of z, such as a count, that decide the expressions, if they are few."""
    leaves = [leaf for expression in expressions for leaf in _affine_parts(expression)]
    if not 0 < sum(leaf.size for leaf in leaves) <= MAX_FORMS:
        return None
    from vparse.solve.problem.convex.splitting import constraint_rows

    parts = [rows for leaf in leaves if (rows := constraint_rows(leaf <= 0, problem.expressions.z))]
    if len(parts) < len(leaves):
        return None
    return stacked(*parts).on_options(problem.cost.shape[1]).matrix.toarray("C")


def _affine_parts(expression: Any) -> Iterator[Any]:
    if not expression.is_affine():
        for argument in expression.args:
            yield from _affine_parts(argument)
    elif not expression.is_constant():
        yield expression
