"""Φ and its cones, and the smallest problem whose relaxation is fractional."""

from typing import Any

import numpy as np

from vparse import Evidence, Problem, models
from vparse.lesson.networks import TOL, answer

STRENGTH, LEAK = 0.99, 0.01  # of the lone hypothesis
UNIT = 25  # points of Φ's curve to a unit of x


def pixel(f: float, x: float) -> Problem:
    """A problem with one pixel and nothing to choose, whose energy is Φ(f, x)."""
    return Problem(np.zeros((0, 1)), np.zeros((1, 0)), [f], -np.expm1(-x))


def phi() -> dict[str, Any]:
    """Φ for a pixel that is on and for one that is off, and the two sides of the cone constraint."""
    x = np.arange(1, 4 * UNIT + 1) / UNIT
    on, off = (np.array([pixel(f, each).energy(np.zeros((0, 1))) for each in x]) for f in (1, 0))
    return {"unit": UNIT, "x": x, "on": on, "off": off, "dark": np.exp(-off), "lit": np.exp(-on)}


def cones() -> dict[str, Any]:
    """The three-pixel problem as a conic solver gets it, and that solver's answer beside the fast one."""
    evidence = models.overlap_evidence().given(top=True, middle=True, bottom=True)
    problem = models.overlap().compile(evidence)
    count = problem.to_cvxpy()[0].get_problem_data("CLARABEL")[0]["dims"].exp
    solutions = [problem.solve(backend, tol=1e-7) for backend in ("cvxpy", "fast")]
    return {
        "count": count,
        "solutions": [{"solver": each.solver, "energy": each.energy} for each in solutions],
    }


def fractional() -> dict[str, Any]:
    """One hypothesis under one pixel that is on: for each prior, the answers and the whole of J(z)."""
    model = models.overlap().configure({"noisy_or.leak": LEAK})
    priors = np.array([0.002, 0.005, 0.01, 0.02, *np.arange(1, 20) / 20])
    z = np.linspace(0, 1, 41) ** 2  # closer where J bends most
    cases = []
    for prior in priors:
        evidence = Evidence({"object": prior}, {"pixel": {"object": STRENGTH}}, {"pixel": True})
        problem = model.compile(evidence)
        relaxed = problem.solve(tol=TOL)
        case = {"z": relaxed.z[:, 0], "energy": relaxed.energy, "curve": [problem.energy([[at]]) for at in z]}
        cases.append(answer(model, evidence) | case | {"lit": -np.expm1(-problem.exposure(relaxed.z)[0])})
    return {"strength": STRENGTH, "leak": LEAK, "priors": priors, "z": z, "cases": cases}
