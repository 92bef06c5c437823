"""Projected gradient with spectral steps."""

import numpy as np

from vparse.solve.problem import Problem
from vparse.solve.request import Request
from vparse.solve.simplex import linear_gap, project
from vparse.types import Array


def solve_fast(problem: Problem, request: Request) -> Array:
    """Barzilai-Borwein steps under a non-monotone line search."""
    z = project(np.full(problem.cost.shape, 0.02) if request.start is None else request.start)
    energies, gradient, step = [problem.energy(z)], problem.gradient(z), 1e-4
    while not request.note(z, energies[-1], linear_gap(z, gradient)) and len(energies) < 20000:
        move = project(z - step * gradient) - z
        while (energy := problem.energy(z + move)) > max(energies[-10:]) and np.abs(move).max() > 1e-14:
            move /= 2
        z, before = z + move, gradient
        gradient = problem.gradient(z)
        energies.append(energy)
        bend = (move * (gradient - before)).sum()
        step = (move * move).sum() / bend if bend > 0 else 1.0
    return z
