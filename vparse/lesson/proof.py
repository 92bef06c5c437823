"""The tight relaxation beside the plain one, and a proof that needs one split."""

from typing import Any

import numpy as np

from vparse import Evidence, Problem, models
from vparse.lesson.networks import TOL, observations

CLOSED = 1e-4  # nats below the best parse, which a bound may lie by the solver's error

# Each pixel has two of the three, so halves of all three cover it as well as one whole hypothesis does.
RING = Evidence(
    priors={"yellow": 0.05, "red": 0.1, "blue": 0.1},
    strengths={
        "left": {"red": 0.9, "yellow": 0.9},
        "middle": {"red": 0.9, "blue": 0.9},
        "right": {"yellow": 0.9, "blue": 0.9},
    },
    seen={"left": True, "middle": True, "right": True},
    leaks={"left": 0.01, "middle": 0.01, "right": 0.01},
)


def tight() -> dict[str, Any]:
    """The best parse and both relaxations of yellow, red and blue, with each pixel on or off."""
    model, evidence = models.overlap(), models.overlap_evidence()
    cases = {}
    for key, seen in observations(evidence.pixel_names, "10").items():
        problem = model.compile(evidence.given(seen))
        best, plain = problem.solve("exact"), problem.solve(tol=TOL)
        cases[key] = {
            "plain": {"z": plain.z[:, 0], "energy": plain.energy},
            "tight": _tightly(problem, {}),
            "parse": {"z": best.z[:, 0].round(), "energy": best.energy},
        }
    facts = {"names": evidence.names, "strengths": evidence.strengths, "controls": evidence.pixel_names}
    return facts | {"cases": cases}


def proof() -> dict[str, Any]:
    """The tight bound of the ring, for each way to hold its hypotheses on or off."""
    problem = models.overlap().compile(RING)
    found, cases = problem.solve(tol=TOL).round(), {}
    for key, held in observations(RING.names).items():
        case = _tightly(problem, {h: on for h, on in enumerate(held.values()) if on is not None})
        cases[key] = case | {"closed": case["energy"] > found.energy - CLOSED}
    return {
        "names": RING.names,
        "priors": RING.priors,
        "strengths": RING.strengths,
        "leak": RING.leaks["left"],
        "found": [name for name, k in zip(RING.names, found.choice, strict=True) if k >= 0],
        "energy": found.energy,
        "cases": cases,
    }


def _tightly(problem: Problem, held: dict[int, bool]) -> dict[str, Any]:
    import cvxpy as cp

    program, z = problem.to_cvxpy(tight=True)
    holds = [z[h, 0] == float(on) for h, on in held.items()]
    energy = cp.Problem(program.objective, [*program.constraints, *holds]).solve("CLARABEL")
    return {"z": np.asarray(z.value)[:, 0].clip(0, 1), "energy": energy}
