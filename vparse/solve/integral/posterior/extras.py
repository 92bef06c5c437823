"""A problem's extras as the moves see them: sums that they weigh themselves, and a judge for the rest."""

import ctypes

import numpy as np
from scipy import sparse

from vparse.solve.integral.posterior.replicas import SLACK, Sums
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import Rows
from vparse.solve.problem.simplex import corner
from vparse.types import Array

CALL, EVALUATION = 2_000, 60_000  # the work of a call from the moves, and of CVXPY's evaluation
REMEMBERED = 2**26  # bytes of parses


class Extras:
    """The extras' verdicts on parses, in which option K is "off"."""

    def __init__(self, problem: Objective, parses: Array) -> None:
        """`judge(r)` will look at `parses[r]`."""
        self._problem, self._parses = problem, parses
        self.slope, self._rests, self._curved = np.zeros(problem.cost.shape), [], []
        if problem.extras:
            self.slope, self._rests = problem.expressions.remainder
            self._curved = [rule for _, rule in problem.expressions.curved]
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
        key = choice.astype(np.int32).tobytes()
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
        return sum(float(expressions.value(rest, z)) for rest in self._rests), breach


def _sums(rows: Rows) -> Sums:
    matrix, step = rows.matrix.tocsc(), np.full(len(rows.limit), SLACK)
    matrix.sum_duplicates()
    np.maximum.at(step, matrix.indices, np.abs(matrix.data))
    start, row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    entry, limit, price = (np.array(each, float) for each in (matrix.data, rows.limit, rows.price))
    return Sums(start, row, entry, limit, price, rows.squared.copy(), rows.equal.copy(), step, np.ones(1))
