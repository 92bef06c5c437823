"""Projected gradient on yellow, red and blue, from the parse in which yellow alone is on."""

from typing import Any

import numpy as np
from skimage.measure import find_contours

from vparse import Problem, models
from vparse.solve import lipschitz, project
from vparse.types import Array

START = np.array([[1.0], [0.0], [0.0]])
DESCENT_TOL = 1e-4
LONG_STEP = 0.08
SHOWN = 48  # most steps of a run that go on the page


def descent() -> dict[str, Any]:
    """The level lines of J, and three runs across them."""
    evidence = models.overlap_evidence().given(top=True, middle=True, bottom=True)
    problem = models.overlap().compile(evidence)
    plain, fast = (
        problem.solve(backend, DESCENT_TOL, start=START, iterations=50_000, keep_iterates=True).iterates
        for backend in ("plain", "fast")
    )
    runs = {
        "long": _run(problem, _long_steps(problem), LONG_STEP),
        "plain": _run(problem, plain, 1 / lipschitz(problem)),
        "fast": _run(problem, fast, None),
    }
    return {"names": evidence.names, "tol": DESCENT_TOL, "levels": _level_lines(problem), "runs": runs}


def _long_steps(problem: Problem) -> Array:
    path = [START]
    while len(path) < SHOWN and problem.gap(path[-1]) > DESCENT_TOL * problem.energy(path[-1]):
        path.append(project(path[-1] - LONG_STEP * problem.gradient(path[-1])))
    return np.array(path)


def _run(problem: Problem, path: Any, length: float | None) -> dict[str, Any]:
    """A long path is thinned evenly in the logarithm of the step's number."""
    numbers = np.arange(len(path))
    if len(path) > SHOWN:
        numbers = np.unique(np.rint(np.geomspace(1, len(path), SHOWN)).astype(int) - 1)
    steps = []
    for number in numbers:
        z = path[number]
        gradient = problem.gradient(z)
        step = {"number": number, "z": z[:, 0], "gradient": gradient[:, 0]}
        if length:
            aim = z - length * gradient
            step |= {"aim": aim[:, 0], "next": project(aim)[:, 0]}
        steps.append(step | {"energy": problem.energy(z), "gap": problem.gap(z)})
    return {"length": length, "steps": steps}


def _level_lines(problem: Problem) -> list[Array]:
    """Lines of (red = blue, yellow). The two are alike, so the optimum lies in this plane."""
    axis = np.linspace(0, 1, 61)
    energy = np.array([[problem.energy([[yellow], [red], [red]]) for yellow in axis] for red in axis])
    levels = energy.min() + np.ptp(energy) * np.linspace(0.06, 0.9, 12) ** 2
    return [np.round(line * axis[1], 3) for level in levels for line in find_contours(energy, level)]
