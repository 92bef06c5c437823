"""The numbers behind each part of the lesson."""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

import networkx as nx
import numpy as np
from skimage.measure import find_contours

from vparse import Evidence, Model, Problem, models
from vparse.solve import lipschitz, project
from vparse.types import Array

TOL = 1e-9  # z is shown to three places, and its error goes as the root of the gap
STATES = {"1": True, "0": False, "?": None}
ALL_LIT = models.overlap_evidence().given(top=True, middle=True, bottom=True)

Numbers = dict[str, Any]


def alarm() -> Numbers:
    """The burglar alarm, with numbers at which an earthquake turns the MAP parse as well as the posterior."""

    def house(prior: float = 0.01) -> Evidence:
        strengths = {"burglary": 0.95, "earthquake": 0.3}
        return Evidence(dict.fromkeys(strengths, prior), {"alarm": strengths})

    values = (0.0001, 0.001, 0.003, 0.01, 0.03, 0.1)
    return _grid(models.alarm(), house, ("alarm", "earthquake"), values, values)


def overlap() -> Numbers:
    """Yellow, red and blue."""
    priors, leaks = (0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7), (0.001, 0.01, 0.05, 0.1, 0.2, 0.5)
    return _grid(models.overlap(), models.overlap_evidence, ("top", "middle", "bottom"), priors, leaks)


def _grid(
    model: Model,
    evidence: Callable[..., Evidence],
    controls: Sequence[str],
    priors: Sequence[float],
    leaks: Sequence[float],
) -> Numbers:
    """A network, solved for every position of the page's controls.

    In `answers[states][prior][leak]`, `states` has a character of STATES for each control.
    """
    usual = evidence()
    leaky = [model.configure({"noisy_or.leak": leak}) for leak in leaks]
    answers = {
        key: [[_answer(variant, evidence(prior).given(seen)) for variant in leaky] for prior in priors]
        for key, seen in _observations(controls).items()
    }
    prior, leak = usual.objectness[0], float(model.terms["noisy_or"].settings["leak"])
    sliders = {"priors": priors, "leaks": leaks, "prior": priors.index(prior), "leak": leaks.index(leak)}
    return _network(usual) | sliders | {"controls": controls, "answers": answers}


def _observations(controls: Sequence[str], states: str = "10?") -> dict[str, dict[str, bool | None]]:
    """Every way to observe `controls`, by its key on the page."""
    keys = map("".join, product(states, repeat=len(controls)))
    return {key: dict(zip(controls, map(STATES.get, key), strict=True)) for key in keys}


def _network(evidence: Evidence) -> Numbers:
    """What the page needs to draw a network. By default, its effects have the controls."""
    return {**vars(evidence), "names": evidence.names, "controls": evidence.pixel_names}


def _answer(model: Model, evidence: Evidence) -> Numbers:
    """Each hypothesis's posterior, and its state in the MAP parse."""
    problem = model.compile(evidence)
    return {"posterior": problem.marginals()[:, 0], "parse": problem.solve("exact").z[:, 0].astype(int)}


def separation() -> Numbers:
    """The unrolled graph of `overlap`, and for each observation and pair, what one tells of the other."""
    model, three = models.overlap(), models.overlap_evidence()
    graph = model.unroll(three)

    def dependence(seen: dict[str, bool | None], first: str, second: str) -> Numbers:
        """What the graph allows, and P(first) with `second` unobserved, off and on."""
        observed = {("f", pixel) for pixel, state in seen.items() if state is not None}
        problems = (model.compile(three.given(seen | {second: state})) for state in (None, False, True))
        chances = [problem.marginals()[three.names.index(first), 0] for problem in problems]
        return {
            "separated": nx.is_d_separator(graph, ("o", first), ("o", second), observed),
            "shared": [pixel for pixel, causes in three.strengths.items() if {first, second} <= {*causes}],
            "chances": chances,
            "independent": bool(np.isclose(chances[1], chances[2])),
        }

    cases = {
        key: {" ".join(pair): dependence(seen, *pair) for pair in combinations(three.names, 2)}
        for key, seen in _observations(three.pixel_names).items()
    }
    edges = [(parent[1], child[1]) for parent, child in graph.edges if parent[0] == "o"]
    return {"controls": three.pixel_names, "edges": edges, "cases": cases}


STRENGTH, LEAK = 0.99, 0.01  # of the lone hypothesis
UNIT = 25  # points of Φ's curve to a unit of x


def _pixel(f: float, x: float) -> Problem:
    """A problem with one pixel and nothing to choose, whose energy is Φ(f, x)."""
    return Problem(np.zeros((0, 1)), np.zeros((1, 0)), [f], -np.expm1(-x))


def phi() -> Numbers:
    """Φ for a pixel that is on and for one that is off, and the two sides of the cone constraint."""
    x = np.arange(1, 4 * UNIT + 1) / UNIT
    on, off = (np.array([_pixel(f, at).energy(np.zeros((0, 1))) for at in x]) for f in (1, 0))
    return {"unit": UNIT, "x": x, "on": on, "off": off, "dark": np.exp(-off), "lit": np.exp(-on)}


def cones() -> Numbers:
    """The three-pixel problem as a conic solver gets it, and that solver's answer beside the fast one."""
    problem = models.overlap().compile(ALL_LIT)
    count = problem.to_cvxpy()[0].get_problem_data("CLARABEL")[0]["dims"].exp
    solutions = [problem.solve(backend, tol=1e-7) for backend in ("cvxpy", "fast")]
    answers = [{"solver": solution.solver, "energy": solution.energy} for solution in solutions]
    return {"count": count, "solutions": answers}


def fractional() -> Numbers:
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
        cases.append(_answer(model, evidence) | case | {"lit": -np.expm1(-problem.exposure(relaxed.z)[0])})
    return {"strength": STRENGTH, "leak": LEAK, "priors": priors, "z": z, "cases": cases}


START = np.array([[1.0], [0.0], [0.0]])  # the parse in which yellow alone is on
DESCENT_TOL = 1e-4
LONG_STEP = 0.08
SHOWN = 48  # most steps of a run that go on the page


def descent() -> Numbers:
    """The level lines of J for yellow, red and blue, and three runs of projected gradient across them."""
    problem = models.overlap().compile(ALL_LIT)
    plain, fast = (
        problem.solve(backend, DESCENT_TOL, start=START, iterations=50_000, keep_iterates=True).iterates
        for backend in ("plain", "fast")
    )
    runs = {
        "long": _run(problem, _long_steps(problem), LONG_STEP),
        "plain": _run(problem, plain, 1 / lipschitz(problem)),
        "fast": _run(problem, fast, None),
    }
    return {"names": ALL_LIT.names, "tol": DESCENT_TOL, "levels": _level_lines(problem), "runs": runs}


def _long_steps(problem: Problem) -> Array:
    path = [START]
    while len(path) < SHOWN and problem.gap(path[-1]) > DESCENT_TOL * problem.energy(path[-1]):
        path.append(project(path[-1] - LONG_STEP * problem.gradient(path[-1])))
    return np.array(path)


def _run(problem: Problem, path: Any, length: float | None) -> Numbers:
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


def tight() -> Numbers:
    """The best parse and both relaxations of yellow, red and blue, with each pixel on or off."""
    model, evidence = models.overlap(), models.overlap_evidence()
    cases = {}
    for key, seen in _observations(evidence.pixel_names, "10").items():
        problem = model.compile(evidence.given(seen))
        best, plain = problem.solve("exact"), problem.solve(tol=TOL)
        cases[key] = {
            "plain": {"z": plain.z[:, 0], "energy": plain.energy},
            "tight": _tightly(problem, {}),
            "parse": {"z": best.z[:, 0].round(), "energy": best.energy},
        }
    return _network(evidence) | {"cases": cases}


def proof() -> Numbers:
    """The tight bound of the ring, for each way to hold its hypotheses on or off."""
    problem = models.overlap().compile(RING)
    rounded, cases = problem.solve(tol=TOL).round(), {}
    for key, held in _observations(RING.names).items():
        case = _tightly(problem, {h: on for h, on in enumerate(held.values()) if on is not None})
        cases[key] = case | {"closed": case["energy"] > rounded.energy - CLOSED}
    on = [name for name, k in zip(RING.names, rounded.choice, strict=True) if k >= 0]
    return _network(RING) | {"found": on, "energy": rounded.energy, "cases": cases}


def _tightly(problem: Problem, held: dict[int, bool]) -> Numbers:
    """The tight relaxation's answer, with some hypotheses held on or off."""
    import cvxpy as cp

    program, z = problem.to_cvxpy(tight=True)
    holds = [z[h, 0] == float(on) for h, on in held.items()]
    energy = cp.Problem(program.objective, [*program.constraints, *holds]).solve("CLARABEL")
    return {"z": np.asarray(z.value)[:, 0].clip(0, 1), "energy": energy}


# The page gets each part's numbers under the name of its function.
PARTS = alarm, overlap, separation, phi, cones, descent, fractional, tight, proof
