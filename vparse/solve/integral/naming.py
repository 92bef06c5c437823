"""Hypotheses by name or by index."""

import difflib
from numbers import Integral

from vparse.errors import InputError
from vparse.solve.problem.objective import Objective


def names_of(problem: Objective) -> tuple[int | str, ...]:
    """What each hypothesis is called: its name, or its index where there are no names."""
    return problem.names or tuple(range(len(problem.cost)))


def index_of(problem: Objective, hypothesis: int | str) -> int:
    """The index of a hypothesis that is given either way."""
    if isinstance(hypothesis, Integral) and 0 <= int(hypothesis) < len(problem.cost):
        return int(hypothesis)
    if problem.names and hypothesis in problem.names:
        return problem.names.index(hypothesis)
    close = difflib.get_close_matches(str(hypothesis), problem.names or (), 1)
    remedy = f"did you mean {close[0]!r}?" if close else f"give a name, or an index below {len(problem.cost)}"
    raise InputError(f"there is no hypothesis {hypothesis!r}; {remedy}")
