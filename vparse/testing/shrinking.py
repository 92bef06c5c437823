"""Shrinking a problem on which a backend fails, by Zeller and Hildebrandt's delta debugging."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from vparse.errors import VparseError
from vparse.solve import Extra, Problem
from vparse.types import Array

MAX_SECONDS = 10.0


def shrink(problem: Problem, fails: Callable[[Problem], bool]) -> Problem:
    """A problem that `fails` too, with as few features, hypotheses, prototypes and pixels as were found."""
    deadline = time.perf_counter() + MAX_SECONDS
    while True:
        for make in _simpler(problem):
            if time.perf_counter() > deadline:
                return problem
            with suppress(VparseError):  # the simpler problem may be invalid, or have no answer
                if fails(simpler := make()):
                    problem = simpler
                    break
        else:
            return problem


def _simpler(problem: Problem) -> Iterator[Callable[[], Problem]]:
    """Without a half of one axis, then without a quarter, and so on; then without a feature, or digits."""
    whole = [np.arange(size) for size in (*problem.cost.shape, len(problem.foreground))]
    for level in range(1, max(map(len, whole)).bit_length()):
        for axis, indices in enumerate(whole):
            for first in indices[::length] if (length := len(indices) >> level) else ():
                kept = np.delete(indices, np.s_[first : first + length])
                yield partial(_part, problem, *[*whole[:axis], kept, *whole[axis + 1 :]])
    for n in range(len(problem.extras)):
        yield partial(problem._replace, extras=problem.extras[:n] + problem.extras[n + 1 :])
    plain: dict[str, Any] = dict.fromkeys(("weight", "allowed", "loss")) | {"constant": 0, "leak": 0.05}
    plain |= {"foreground": np.ones(len(problem.foreground)), "cost": problem.cost.round(1)}
    for name, value in plain.items():
        if not np.array_equal(getattr(problem, name), value):
            yield partial(problem._replace, **{name: value})


def _part(problem: Problem, hypotheses: Array, prototypes: Array, pixels: Array) -> Problem:
    """The problem of some of each, in which the other entries of z are 0."""
    shape, columns = problem.cost.shape, (hypotheses[:, None] * problem.cost.shape[1] + prototypes).ravel()

    def padded(extra: Extra) -> Extra:
        rows, spread = np.eye(shape[0])[:, hypotheses], np.eye(shape[1])[prototypes]
        return Extra(extra.name, lambda z: extra.build(rows @ z @ spread), weight=extra.weight)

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
