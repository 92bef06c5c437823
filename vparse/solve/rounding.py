"""From a relaxed z to a parse."""

import numpy as np

from vparse.solve.pixels import chance_of
from vparse.solve.problem import Problem
from vparse.solve.simplex import corner
from vparse.types import Array


def round_off(problem: Problem, z: Array) -> Array:
    """Threshold, then re-choose one hypothesis at a time."""
    choice = np.where(z.sum(axis=1) > 0.5, z.argmax(axis=1), -1)
    x, (start, pixels, values) = problem.exposure(corner(choice, z.shape[1])), problem.columns
    for _ in range(5):
        for h in np.argsort(-z.sum(axis=1)):
            rows = pixels[start[h] : start[h + 1]]
            options = np.vstack([values[:, start[h] : start[h + 1]], np.zeros(len(rows))])
            trial = np.maximum(x[rows] - options[choice[h]], problem.pixels.floor[rows]) + options
            energy = problem.pixels.off[rows] * trial - problem.pixels.on[rows] * np.log(chance_of(trial))
            best = (energy.sum(axis=1) + np.append(problem.cost[h], 0)).argmin()
            choice[h], x[rows] = best if best < z.shape[1] else -1, trial[best]
    return choice
