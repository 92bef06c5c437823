"""How the fast path's time and memory grow with one connected crowd."""

import tracemalloc
from dataclasses import dataclass

import numpy as np

from vparse.bench.solver_runs import timed
from vparse.solve import Problem
from vparse.solve.components import components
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


def measure_size(hypotheses: int, tol: float, repeats: int) -> Size:
    """Solve made-up crowds of one size."""
    crowds = [crowd(hypotheses, seed=seed) for seed in range(SEEDS)]
    seconds, rounding, memory = np.mean(
        [_costs(problem, tol, repeats) for problem in crowds], axis=0
    ).tolist()
    pixels = round(np.mean([len(problem.foreground) for problem in crowds]))
    return Size(hypotheses, pixels, max(len(components(p)) for p in crowds), seconds, rounding, round(memory))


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
