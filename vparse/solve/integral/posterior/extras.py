"""A problem's extras as the moves see them: sums that they weigh themselves, and a judge for the rest."""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from vparse.solve.integral.posterior.replicas import SLACK, Sums
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import Rows
from vparse.solve.problem.simplex import corner
from vparse.types import Array

CALL, EVALUATION = 4_000, 60_000  # the work of a call from the moves, and of CVXPY's evaluation
REMEMBERED = 2**26  # bytes of parses
MOST_FORMS = 16  # sums of z by which a verdict is remembered, in place of the whole parse
STEEPEST = 1e6  # of a tangent; a steeper one would drown the rest in rounding errors


class Extras:
    """The extras' verdicts on parses, in which option K is "off"."""

    def __init__(self, problem: Objective, parses: Array, good: Array | None) -> None:
        """`judge(r)` will look at `parses[r]`. The moves get the penalties' tangent at a good parse."""
        self._problem, self._parses = problem, parses
        self.slope: Array = np.zeros(problem.cost.shape)
        self._rests: list[Any] = []
        self._curved = []
        if problem.extras:
            self.slope, self._rests = problem.expressions.remainder
            self._curved = [rule for _, rule in problem.expressions.curved]
        self._tangent = np.zeros(problem.cost.shape)
        for rest in self._rests:
            z = np.zeros(problem.cost.shape) if good is None else corner(good, problem.cost.shape[1])
            slope = problem.expressions.jacobian(rest, z).toarray()
            if np.abs(slope).max() < STEEPEST:
                self._tangent += slope.reshape(problem.cost.shape)
        self.slope = self.slope + self._tangent
        self._forms = _forms(problem, [*self._rests, *(rule.expr for rule in self._curved)])
        self._firsts = np.arange(len(problem.cost)) * (problem.cost.shape[1] + 1)
        self.sums = _sums(problem.expressions.rows if problem.extras else problem.constraints)
        self.judged = bool(self._rests or self._curved)
        self.constrained = bool(self._curved or len(problem.constraints.limit))
        self.judge = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(self._called)
        self.work = 0
        self._verdicts: dict[bytes, tuple[float, float]] = {}
        self._failure: BaseException | None = None

    def energy(self, choice: Array) -> float:
        """What the sums and `slope` leave out, with a fine for a broken constraint. It may be infinite."""
        penalty, breach = self._verdict(choice) if self.judged else (0.0, 0.0)
        return penalty + float(self.sums.fine[0]) * breach

    def allow(self, choices: Array) -> Array:
        """(n,): which of the parses (n, H) meet the constraints."""
        allowed, rows, off = np.ones(len(choices), bool), self._problem.constraints, self.slope.shape[1]
        if len(rows.limit):
            draw, h = np.nonzero(choices != off)
            shape = len(choices), self.slope.size
            z = sparse.csr_array((np.ones(len(h)), (draw, h * off + choices[draw, h])), shape)
            for low in range(0, len(choices), 256):
                excess = (z[low : low + 256] @ rows.matrix.T).toarray() - rows.limit
                allowed[low : low + 256] = (np.where(rows.equal, abs(excess), excess) <= SLACK).all(axis=1)
        if self.judged:
            allowed &= [penalty < np.inf and not breach for penalty, breach in map(self._verdict, choices)]
        return allowed

    def reraise(self) -> None:
        """Raise what went wrong in `judge`, since nothing can be raised through compiled code."""
        if self._failure:
            raise self._failure

    def _called(self, r: int) -> float:
        try:
            self.work += CALL
            return np.inf if self._failure else self.energy(self._parses[r])
        except BaseException as error:
            self._failure = error
            return np.inf

    def _verdict(self, choice: Array) -> tuple[float, float]:
        if self._forms is None:
            key = choice.astype(np.int32).tobytes()
        else:
            key = self._forms.take(self._firsts + choice, axis=1).sum(axis=1).tobytes()
        if key not in self._verdicts:
            if len(self._verdicts) * (len(key) + 200) > REMEMBERED:
                self._verdicts.clear()
            self._verdicts[key] = self._evaluate(choice)
        return self._verdicts[key]

    def _evaluate(self, choice: Array) -> tuple[float, float]:
        expressions, z, breach = self._problem.expressions, corner(choice, self.slope.shape[1]), 0.0
        for rule in self._curved:
            excess = expressions.value(rule.expr, z)
            breach += float((1 + excess[excess > SLACK]).sum()) / 2
        self.work += EVALUATION * (len(self._curved) + len(self._rests))
        penalty = sum(float(expressions.value(rest, z)) for rest in self._rests)
        return penalty - float((self._tangent * z).sum()), breach


def _forms(problem: Objective, expressions: list[Any]) -> Array | None:
    """(forms, H·(K + 1)): the sums of z, such as a count, that decide the expressions, if they are few."""
    leaves = [leaf for expression in expressions for leaf in _affine_parts(expression)]
    if not 0 < sum(leaf.size for leaf in leaves) <= MOST_FORMS:
        return None
    from vparse.solve.problem.convex.splitting import constraint_rows

    matrices = []
    for leaf in leaves:
        if (rows := constraint_rows(leaf <= 0, problem.expressions.z)) is None:
            return None
        matrices.append(rows.matrix.toarray().reshape(-1, *problem.cost.shape))
    return np.pad(np.concatenate(matrices), [(0, 0), (0, 0), (0, 1)]).reshape(sum(map(len, matrices)), -1)


def _affine_parts(expression: Any) -> Iterator[Any]:
    if not expression.is_affine():
        for argument in expression.args:
            yield from _affine_parts(argument)
    elif not expression.is_constant():
        yield expression


def _sums(rows: Rows) -> Sums:
    matrix, step = rows.matrix.tocsc(), np.full(len(rows.limit), SLACK)
    matrix.sum_duplicates()
    np.maximum.at(step, matrix.indices, np.abs(matrix.data))
    start, row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    entry, limit, price = (np.array(each, float) for each in (matrix.data, rows.limit, rows.price))
    return Sums(start, row, entry, limit, price, rows.squared.copy(), rows.equal.copy(), step, np.ones(1))
