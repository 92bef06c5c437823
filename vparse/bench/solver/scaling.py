"""How the fast path's time and memory grow with one connected crowd."""

import tracemalloc
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vparse.bench.solver.runs import timed
from vparse.solve import Problem
from vparse.solve.problem.components import components
from vparse.testing.crowds import crowd

SIZES = (150, 1500)  # hypotheses
SEEDS = 3  # crowds of each size, since the number of steps varies


@dataclass(frozen=True)
class Size:
    """Means over the crowds of one size."""

    hypotheses: int
    pixels: int
    components: int  # the most of any crowd
    seconds: float  # of `solve`
    round_seconds: float
    memory: int  # peak bytes allocated to build the problem from its arrays, solve it and round


def measure_growth(sizes: Sequence[int], tol: float, repeats: int) -> tuple[Size, ...]:
    """Solve made-up crowds of each size. The sizes take turns, so that other load on the machine hits all."""
    crowds = [[crowd(size, seed=seed) for size in sizes] for seed in range(SEEDS)]
    costs = np.mean([[_costs(problem, tol, repeats) for problem in turn] for turn in crowds], axis=0)
    return tuple(map(_summary, zip(*crowds, strict=True), costs.tolist()))


def _summary(crowds: Sequence[Problem], costs: Sequence[float]) -> Size:
    pixels = round(np.mean([len(problem.foreground) for problem in crowds]))
    parts = max(len(components(problem)) for problem in crowds)
    seconds, rounding, memory = costs
    return Size(len(crowds[0].cost), pixels, parts, seconds, rounding, round(memory))


def _costs(problem: Problem, tol: float, repeats: int) -> tuple[float, float, int]:
    seconds, solution = timed(lambda: problem.solve("fast", tol), repeats)
    rounding, _ = timed(solution.round, repeats)
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    try:
        Problem(problem.cost, problem.cover, problem.foreground, problem.leak).solve("fast", tol).round()
        return seconds, rounding, tracemalloc.get_traced_memory()[1] - before
    finally:
        if not tracing:
            tracemalloc.stop()
