"""Shrinking a problem on which a backend fails, by Zeller and Hildebrandt's delta debugging."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from vparse.errors import VparseError
from vparse.solve import Extra, Problem
from vparse.types import Array

MAX_TRIALS, MAX_SECONDS = 300, 10.0


def shrink(problem: Problem, fails: Callable[[Problem], bool]) -> Problem:
    """A problem that `fails` too, with as few features, hypotheses, prototypes and pixels as were found."""
    deadline, trials = time.perf_counter() + MAX_SECONDS, 0

    def is_kept(make: Callable[..., Problem], *arguments: Any, **changes: Any) -> bool:
        nonlocal problem, trials
        trials += 1
        with suppress(VparseError):  # the smaller problem may be invalid, or have no answer
            if (
                trials <= MAX_TRIALS
                and time.perf_counter() < deadline
                and fails(smaller := make(*arguments, **changes))
            ):
                problem = smaller
                return True
        return False

    before = None
    while before != problem.cover.shape:
        before = problem.cover.shape
        for axis in range(3):
            sizes = [*problem.cost.shape, len(problem.foreground)]
            length = sizes[axis] // 2
            while length and trials <= MAX_TRIALS:
                first = 0
                while first < sizes[axis] and length < sizes[axis] and trials <= MAX_TRIALS:
                    kept = [np.arange(size) for size in sizes]
                    kept[axis] = np.delete(kept[axis], np.s_[first : first + length])
                    if is_kept(_part, problem, *kept):
                        sizes[axis] = len(kept[axis])
                    else:
                        first += length
                length //= 2
        for changes in _simplifications(problem):
            is_kept(problem._replace, **changes)
    return problem


def _simplifications(problem: Problem) -> Iterator[dict[str, Any]]:
    """Changes that each drop a feature, or some digits."""
    yield from ({"extras": problem.extras[:n] + problem.extras[n + 1 :]} for n in range(len(problem.extras)))
    yield from ({name: None} for name in ("weight", "allowed", "loss") if getattr(problem, name) is not None)
    yield from ({"constant": 0}, {"foreground": np.ones(len(problem.foreground))}, {"leak": 0.05})
    yield from ({"cost": problem.cost.round(1)}, {"cover": round(problem.cover, 1)})


def _part(problem: Problem, hypotheses: Array, prototypes: Array, pixels: Array) -> Problem:
    """The problem of some of each, in which the other entries of z are 0."""
    shape, columns = problem.cost.shape, (hypotheses[:, None] * problem.cost.shape[1] + prototypes).ravel()

    def padded(extra: Extra) -> Extra:
        rows, spread = np.eye(shape[0])[:, hypotheses], np.eye(shape[1])[prototypes]
        return Extra(extra.name, lambda z: extra.build(rows @ z @ spread))

    return Problem(
        problem.cost[np.ix_(hypotheses, prototypes)],
        problem.cover[pixels][:, columns],
        problem.foreground[pixels],
        problem.leak[pixels] if problem.leak.ndim else problem.leak,
        problem.constant,
        None if problem.weight is None else problem.weight[pixels],
        map(padded, problem.extras),
        loss=problem.loss,
        allowed=problem.options[np.ix_(hypotheses, np.append(prototypes, -1))],
        observed={name: values[pixels] for name, values in problem.observed.items()},
    )
