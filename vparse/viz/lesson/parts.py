"""The numbers behind each part of the lesson."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations, islice, product
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from PIL import Image
from skimage.measure import find_contours

from vparse import Evidence, Model, Network, Parse, Problem, Scene, VparseError, Window, fit, models
from vparse.drawing.pictures import contours
from vparse.drawing.tables import address
from vparse.model.model import diagram
from vparse.models import stvp
from vparse.solve import lipschitz, project
from vparse.synthetic import Shot, Walkway
from vparse.synthetic.walkway import DEMO_FRAMES, DEMO_INTRUDERS, FIRST_TEST_TAKE
from vparse.types import Array, Progress
from vparse.vision import geometry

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
    joints = [[_joint(evidence(prior), leak) for leak in leaks] for prior in priors]
    answers = {
        key: [[_answer(usual, joint, seen) for joint in row] for row in joints]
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


def _joint(evidence: Evidence, leak: float) -> Array:
    """The probability of all nodes' states, with an axis for each cause and then for each effect.

    The lesson asks some 1,700 questions of its tiny networks, and a slice of this answers each at once.
    """
    network = replace(evidence, leaks=dict.fromkeys(evidence.strengths, leak)).to_network()
    axis = [*network.states].index
    factors = [(table.array, [*map(axis, (*table.parents, table.variable))]) for table in network.tables]
    return np.einsum(*chain.from_iterable(factors), range(len(factors)))


def _answer(evidence: Evidence, joint: Array, seen: Mapping[str, bool | None]) -> Numbers:
    """Each hypothesis's posterior, and its state in the MAP parse."""
    states = np.indices(joint.shape)
    for name, state in zip(evidence.names + evidence.pixel_names, states, strict=True):
        joint = joint if seen.get(name) is None else joint * (state == seen[name])
    parses = np.indices((2,) * len(evidence)).reshape(len(evidence), -1)
    chances = joint.reshape(parses.shape[1], -1).sum(axis=1)
    return {"posterior": parses @ chances / chances.sum(), "parse": parses[:, chances.argmax()]}


def separation() -> Numbers:
    """The unrolled graph of `overlap`, and for each observation and pair, what one tells of the other."""
    model, three = models.overlap(), models.overlap_evidence()
    graph, joint = model.unroll(three), _joint(three, float(model.terms["noisy_or"].settings["leak"]))

    def dependence(seen: dict[str, bool | None], first: str, second: str) -> Numbers:
        """What the graph allows, and P(first) with `second` unobserved, off and on."""
        observed = {("f", pixel) for pixel, state in seen.items() if state is not None}
        answers = (_answer(three, joint, seen | {second: state}) for state in (None, False, True))
        chances = [answer["posterior"][three.names.index(first)] for answer in answers]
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


def synergy() -> Numbers:
    """A noisy-OR for the student to edit, and the chance of roadworks once they and snow block the road."""
    prior, table, blocked = 0.3, [[0.2, 0.36], [0.36, 0.488]], 0.9
    chances = np.array([table[0], [table[1][0], blocked]])
    causes = [(name, (), [1 - prior, prior]) for name in ("snow", "roadworks")]
    late = Network(
        [*causes, ("late", ["snow", "roadworks"], np.dstack([1 - chances, chances]))], {"late": True}
    )
    before, after = (late.given(snow=state).posterior()["roadworks"]["yes"] for state in (None, True))
    return {"prior": prior, "table": table, "blocked": blocked, "before": before, "after": after}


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
        case |= _answer(evidence, _joint(evidence, LEAK), evidence.seen)
        cases.append(case | {"lit": -np.expm1(-problem.exposure(relaxed.z)[0])})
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


def diagrams() -> dict[str, str]:
    """The plate diagram of `stvp`, for a wide screen and a narrow one."""
    model, forms = stvp(), {"wide": False, "narrow": True}
    return {
        form: address(diagram(model.graph, model.nodes, forms[form]).image("svg"), "svg") for form in forms
    }


# Settings for a fit that takes seconds, with which explaining away is shown in a crowded frame.
QUICK: dict[str, float] = {
    "foreground.frames": 20,
    "learning.rounds": 1,
    "learning.windows": 20,
    "learning.folds": 2,
    "score.false_alarms": 0.1,  # no alarm is used here, and a lower rate wants more footage
}
CLIPS, FRAMES = 2, 50  # of training
SEARCHED = 200  # frames of the demo's test clip
TRIED = 6  # of the most crowded frames, and of the hypotheses in each
WITHIN = 0.01  # nats, to which the parse is proved
WITHOUT = {"00": (0, 1), "10": (1,), "01": (0,), "11": ()}  # by the states of red and blue, who is taken out


class Trio(NamedTuple):
    """A hypothesis that a parse leaves off, and the two selected ones that overlap it most."""

    frame: int
    window: Window
    parse: Parse
    yellow: int
    rivals: Array  # (2,) red and blue
    prices: dict[str, Array]  # by the rivals' states: (K,) what switching yellow on adds to the energy

    @property
    def clarity(self) -> float:
        """Positive if yellow is wanted without its rivals and unwanted with both, and each plays a part."""
        price = {states: float(changes.min()) for states, changes in self.prices.items()}
        return min(-price["00"], price["11"], price["10"] - price["00"], price["01"] - price["00"])


def crowd(progress: Progress) -> Numbers:
    """Fit `stvp` to the walkway, and find the clearest trio in the most crowded frames."""
    walkway = Walkway()
    clips = [walkway.render(FRAMES, take=take).frames for take in range(CLIPS)]
    scene = fit(clips, "stvp", settings=QUICK, verify="none", progress=progress)
    shots = list(islice(walkway.stream(DEMO_FRAMES, DEMO_INTRUDERS, FIRST_TEST_TAKE), SEARCHED))
    clip = np.stack([shot.image for shot in shots])
    step = int(scene.settings["window.frames"])
    crowded = sorted(range(1, SEARCHED, step), key=lambda frame: -_crowding(shots[frame - 1]))[:TRIED]
    trios = [trio for frame in crowded for trio in _trios(scene, scene.window(clip, frame))]
    if not trios:
        raise VparseError("no frame of the demo has two objects and a hypothesis to spare; report this bug")
    best = max(trios, key=lambda trio: trio.clarity)
    return _present(best, scene, clip[best.frame - 1])


def _crowding(shot: Shot) -> float:
    """How much the true boxes overlap. The parser has no say in it."""
    boxes = geometry.centred(np.array([(box.x, box.y, box.width, box.height) for box in shot.boxes]))
    return float(np.triu(geometry.overlap(boxes, boxes), 1).sum())


def _trios(scene: Scene, window: Window) -> Iterator[Trio]:
    parse, middle = scene.parse(window), len(window.numbers) // 2
    on, off = np.flatnonzero(parse.choice >= 0), np.flatnonzero(parse.choice < 0)
    if len(on) < 2:
        return
    shared = geometry.overlap(window.boxes[off, middle], window.boxes[on, middle])
    for n in np.argsort(-np.sort(shared)[:, -2], kind="stable")[:TRIED]:
        rivals = on[np.argsort(shared[n])[-2:]]
        rivals = rivals[np.argsort(window.x[rivals])]
        prices = {states: _prices(parse, off[n], rivals[list(gone)]) for states, gone in WITHOUT.items()}
        yield Trio(int(window.numbers[middle]), window, parse, int(off[n]), rivals, prices)


def _prices(parse: Parse, hypothesis: int, removed: Array) -> Array:
    z = parse.z
    z[removed] = 0
    before, energies = parse.problem.energy(z), []
    for prototype in np.eye(z.shape[1]):
        z[hypothesis] = prototype
        energies.append(parse.problem.energy(z))
    return np.array(energies) - before


def _present(trio: Trio, scene: Scene, image: Array) -> Numbers:
    """Lengths are pixels of the window, and boxes are (left, top, width, height)."""
    window, parse, middle = trio.window, trio.parse, len(trio.window.numbers) // 2
    boxes = window.boxes[:, middle].astype(float)
    boxes[:, :2] -= boxes[:, 2:] / 2
    shapes = -np.expm1(-scene.model.terms["noisy_or"].learned["shapes"][middle])
    prototypes = parse.choice.copy()
    prototypes[trio.yellow] = trio.prices["00"].argmin()
    members = dict(zip(("yellow", "red", "blue"), (trio.yellow, *trio.rivals), strict=True))
    relaxed = parse.problem.solve()
    o, proved = relaxed.z.sum(axis=1), relaxed.prove(within=WITHIN)
    return {
        "frame": trio.frame,
        "size": window.size,
        "image": _png(image),
        "foreground": _png(np.where(window.foreground[middle], 235, 30).astype(np.uint8)),
        "boxes": boxes,
        "o": o,
        "selected": np.flatnonzero(parse.choice >= 0),
        "active": np.flatnonzero(o > 0.01),
        "fractional": np.count_nonzero((o > 0.01) & (o < 0.99)),
        "prototypes": parse.z.shape[1],
        "proved": np.flatnonzero(proved.choice >= 0),
        "bounds": {"plain": relaxed.bound, "proved": proved.bound},
        "energies": {"found": parse.energy, "proved": proved.energy},
        "close": _surround(boxes[list(members.values())], window.size),
        "trio": {
            name: {"box": boxes[h], "outline": _outline(shapes[..., prototypes[h]], boxes[h])}
            for name, h in members.items()
        },
        "prices": {states: prices.min() for states, prices in trio.prices.items()},
    }


def _surround(boxes: Array, size: tuple[int, int]) -> Array:
    """A square around the boxes, moved so as to lie inside the frame."""
    low, high = boxes[:, :2].min(axis=0), (boxes[:, :2] + boxes[:, 2:]).max(axis=0)
    side = min(1.35 * (high - low).max(), *size)
    return np.array([*np.clip((low + high - side) / 2, 0, np.subtract(size, side)), side, side])


def _outline(shape: Array, box: Array) -> list[Array]:
    """Where a prototype pasted into a box falls to half its peak."""
    return [np.round(box[:2] + line * box[2:], 2) for line in contours(shape)]


def _png(image: Array) -> str:
    Image.fromarray(image).save(file := io.BytesIO(), "PNG")
    return address(file.getvalue(), "png")


# The page gets each part's numbers under the name of its function.
PARTS = alarm, overlap, separation, synergy, phi, cones, descent, fractional, tight, proof
