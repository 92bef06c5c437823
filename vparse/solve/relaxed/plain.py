"""Projected gradient with a fixed step, z <- Proj(z - ∇J(z) / L), for teaching and comparison."""

import numpy as np

from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import project
from vparse.solve.relaxed.point import Point, first_point
from vparse.solve.relaxed.request import Request

MAX_PLAIN_STEPS = 10_000  # unless `iterations` says otherwise


def lipschitz(problem: Objective) -> float:
    """A Lipschitz constant of the pixels' gradient: the paper's ρ = f (1 - leak) / leak² bounds Φ''.

    So the Hessian is at most Aᵀ diag(ρ) A, whose largest row sum bounds its norm.
    """
    rho = problem.derivatives(problem.pixels.floor)[1]
    return float(((rho * (problem.cover @ np.ones(problem.cost.size))) @ problem.cover).max(initial=0.0))


def solve_plain(problem: Objective, request: Request) -> Point:
    """Fixed steps from the start, or from z = 0."""
    here = first_point(problem, np.zeros(problem.cost.shape) if request.start is None else request.start)
    bound = max(lipschitz(problem), 1e-6)
    while not request.note(here.z, here.energy, here.gap):
        if here.energy == np.inf or (request.iterations is None and len(request.trace) > MAX_PLAIN_STEPS):
            break
        # `lipschitz` leaves out users' terms, so the step is halved for good wherever it is too long.
        while True:
            trial = Point(problem, project(here.z - here.gradient / bound))
            move = trial.z - here.z
            if trial.energy <= here.energy + (move * (here.gradient + bound / 2 * move)).sum() + here.noise:
                break
            bound *= 2
        here = trial
    return here
