"""The numbers behind each part of the lesson."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations, product
from typing import Any

import cv2
import cvxpy as cp
import networkx as nx
import numpy as np
from skimage.measure import find_contours

from vparse import Evidence, Model, Network, Problem, models, terms
from vparse.drawing.pictures import contours, encoded
from vparse.drawing.tables import address
from vparse.model.model import diagram
from vparse.models import stvp
from vparse.solve import lipschitz, project
from vparse.synthetic import Walkway
from vparse.synthetic.scenery import stature
from vparse.types import Array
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


def _energies(problem: Problem, points: Any) -> Array:
    """J at many z at once. Their first axis counts them."""
    z, (on, off, floor) = np.reshape(points, (-1, problem.cost.size)), problem.pixels
    x, lit = floor + z @ problem.cover.T, np.flatnonzero(on)
    return problem.constant + z @ problem.cost.ravel() + x @ off + problem.nonlinear(x[:, lit], lit) @ on[lit]


def phi() -> Numbers:
    """Φ for a pixel that is on and for one that is off, and the two sides of the cone constraint."""
    x = np.arange(1, 4 * UNIT + 1) / UNIT
    on, off = (_energies(Problem([[0]], [[1]], [f], 1e-30), x) for f in (1, 0))  # one pixel, whose x is z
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
        case = {"z": relaxed.z[:, 0], "energy": relaxed.energy, "curve": _energies(problem, z)}
        case |= _answer(evidence, _joint(evidence, LEAK), evidence.seen)
        cases.append(case | {"lit": -np.expm1(-problem.exposure(relaxed.z)[0])})
    return {"strength": STRENGTH, "leak": LEAK, "priors": priors, "z": z, "cases": cases}


START = np.array([[1.0], [0.0], [0.0]])  # the parse in which yellow alone is on
DESCENT_TOL = 1e-4
DESCENT_LEAK = 0.2  # the safe step shrinks with its square
LONG_STEP = 0.15
SHOWN = 48  # most steps of a run that go on the page


def descent() -> Numbers:
    """The level lines of J for yellow, red and blue, and three runs of projected gradient across them."""
    problem = models.overlap().configure({"noisy_or.leak": DESCENT_LEAK}).compile(ALL_LIT)
    plain, fast = (
        problem.solve(backend, DESCENT_TOL, start=START, iterations=50_000, keep_iterates=True).iterates
        for backend in ("plain", "fast")
    )
    runs = {
        "long": _run(problem, _long_steps(problem), LONG_STEP),
        "plain": _run(problem, plain, 1 / lipschitz(problem)),
        "fast": _run(problem, fast, None),
    }
    settings = {"names": ALL_LIT.names, "tol": DESCENT_TOL, "leak": DESCENT_LEAK}
    return settings | {"levels": _level_lines(problem), "runs": runs}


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
    points = [(yellow, red, red) for red, yellow in product(axis, axis)]
    energy = _energies(problem, points).reshape(len(axis), -1)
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
            "plain": {"z": plain.z, "energy": plain.energy},
            "tight": _relaxed(problem),
            "parse": {"z": best.z.round(), "energy": best.energy},
        }
    return _network(evidence) | {"cases": cases}


def proof() -> Numbers:
    """The tight bound of the ring, for each way to hold its hypotheses on or off."""
    problem = models.overlap().compile(RING)
    rounded, cases = problem.solve(tol=TOL).round(), {}
    for key, held in _observations(RING.names).items():
        case = _relaxed(problem, [*held.values()])
        cases[key] = case | {"closed": case["energy"] > rounded.energy - CLOSED}
    on = [name for name, k in zip(RING.names, rounded.choice, strict=True) if k >= 0]
    return _network(RING) | {"found": on, "energy": rounded.energy, "cases": cases}


def _relaxed(problem: Problem, held: Sequence[bool | None] = (), tight: bool = True) -> Numbers:
    """A relaxation's z and energy by CVXPY, with the first hypotheses held on or off, or free if None."""
    program, z = problem.to_cvxpy(tight)
    holds = [z[h, 0] == float(on) for h, on in enumerate(held) if on is not None]
    energy = cp.Problem(program.objective, [*program.constraints, *holds]).solve("CLARABEL")
    return {"z": np.asarray(z.value).clip(0, 1), "energy": energy}


def diagrams() -> dict[str, str]:
    """The plate diagram of `stvp`, for a wide screen and a narrow one."""
    model, forms = stvp(), {"wide": False, "narrow": True}
    return {
        form: address(diagram(model.graph, model.nodes, forms[form]).image("svg"), "svg") for form in forms
    }


TAKE = 357  # of the walkway: one that begins with people who overlap
TRAINING_FRAMES = 10
CONTRAST = 15  # grey levels by which the foreground differs from the empty walkway
GRID = 3  # pixels between two that the model reads, and between two windows
SHAPE = 16, 32  # the width and height of a prototype, in cells
MIN_STRENGTH = 0.2  # weaker edges of a shape are dropped, as each costs two cones
MIN_FILL = 0.36  # of a window with foreground, for it to be a hypothesis
PRICE = 6.0  # nats, of each hypothesis: about one window in 400 holds a person
CROWD_LEAK = 0.05
WITHOUT = {"00": [0, 1], "10": [1], "01": [0], "11": []}  # by the states of red and blue, who is taken out


def crowd() -> Numbers:
    """Parse a frame of the walkway, and prove the parse. Boxes are (left, top, width, height), in pixels.

    The model is the core of `stvp` on plain arrays, and CVXPY solves it, since the solver's own loops
    would take 13 s to compile.
    """
    walkway = Walkway()
    image = walkway.render(1, take=TAKE).frames[0]
    foreground, shapes = _foreground(walkway, image), _shapes(walkway)
    boxes, lit = _windows(foreground), foreground[::GRID, ::GRID]
    pasted = np.array(
        [[cv2.warpAffine(shape, _into(box) / GRID, lit.shape[::-1]) for shape in shapes] for box in boxes]
    )
    model = Model("crowd")
    h, pixel = model.plate("h"), model.plate("pixel")
    switch, prototype = h.switch("o", terms.Given(h.observed("price"))), h.choice("m", states=len(shapes))
    pixel.observed("f", terms.NoisyOr(switch, prototype, shapes=h.observed("shapes"), leak=CROWD_LEAK))
    strengths = np.where(pasted < MIN_STRENGTH, 0, STRENGTH * pasted)
    problem = model.compile({"price": np.full(len(boxes), PRICE), "shapes": strengths, "f": lit})

    plain, tight = _relaxed(problem, tight=False), _relaxed(problem)
    cut, parse = _cut(plain["z"]), _cut(tight["z"])
    members, prices = _trio(problem, parse, boxes)
    taken = parse[members].argmax(axis=1)
    taken[0] = prices["00"].argmin()
    return {
        "size": walkway.size,
        "grid": GRID,
        "prototypes": len(shapes),
        "image": address(encoded(image, ".png"), "png"),
        "foreground": address(encoded((30 + 205 * foreground[..., None]).astype("u1"), ".png"), "png"),
        "boxes": boxes,
        "o": (o := plain["z"].sum(axis=1)),
        "selected": np.flatnonzero(parse.any(axis=1)),
        "active": np.flatnonzero(o > 0.01),
        "fractional": np.count_nonzero((o > 0.01) & (o < 0.99)),
        "bounds": {"relaxed": plain["energy"], "tight": tight["energy"]},
        "energies": _energies(problem, [cut, parse]),
        "close": _surround(boxes[members], walkway.size),
        "trio": {
            name: {"box": box, "outline": [box[:2] + line * box[2:] for line in contours(shape)]}
            for name, box, shape in zip(ALL_LIT.names, boxes[members], shapes[taken], strict=True)
        },
        "prices": {states: changes.min() for states, changes in prices.items()},
    }


def _foreground(walkway: Walkway, image: Array) -> Array:
    return cv2.absdiff(image, walkway.background).max(axis=2) > CONTRAST


def _into(box: Array) -> Array:
    """The affine map (2, 3) from a prototype's cells to a box's pixels, centre to centre."""
    return np.column_stack([np.diag(cell := box[2:] / SHAPE), box[:2] + cell / 2 - 0.5])


def _standing(x: Any, feet: Any) -> Array:
    """(..., 4): the box of an average person who stands there."""
    width, height = stature(feet) * SHAPE[0] / SHAPE[1], stature(feet)
    return np.stack([x - width / 2, feet - height, width, height], axis=-1)


def _shapes(walkway: Walkway) -> Array:
    """(2, height, width): the mean foreground of people in another clip, in a short stride and a long one."""
    crops = []
    for shot in walkway.stream(TRAINING_FRAMES):
        foreground = _foreground(walkway, shot.image).astype(float)
        for box in shot.boxes:
            place = cv2.invertAffineTransform(_into(_standing(box.x + box.width / 2, box.y + box.height)))
            crops += [(box.width / box.height, cv2.warpAffine(foreground, place, SHAPE))] * (box.visible == 1)
    ranked = [crop for _, crop in sorted(crops, key=lambda pair: pair[0])]
    return np.array([half.mean(axis=0) for half in np.array_split(ranked, 2)])


def _windows(foreground: Array) -> Array:
    """(H, 4): the sliding windows that hold enough foreground."""
    feet, x = np.mgrid[: foreground.shape[0] : 2 * GRID, : foreground.shape[1] : GRID]
    boxes, sums = _standing(x.ravel(), feet.ravel()), cv2.integral(foreground.view(np.uint8))
    corners = np.rint([boxes[:, :2], boxes[:, :2] + boxes[:, 2:]]).clip(0, foreground.shape[::-1])
    (left, top), (right, bottom) = corners.astype(int).transpose(0, 2, 1)
    inside = sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
    return boxes[inside > MIN_FILL * boxes[:, 2:].prod(axis=1)]


def _cut(z: Array) -> Array:
    """The parse in which each hypothesis that is over half on has its largest prototype."""
    return np.eye(z.shape[1])[z.argmax(axis=1)] * (z.sum(axis=1, keepdims=True) > 0.5)


def _trio(problem: Problem, parse: Array, boxes: Array) -> tuple[list[int], dict[str, Array]]:
    """Yellow, which is off, with the two in the parse that overlap it most and explain it away most clearly.

    By the states of those two, it also gives (K,) what switching yellow on adds to the energy.
    """
    on, centred = np.flatnonzero(parse.any(axis=1)), geometry.centred(boxes)
    shared, trios = geometry.overlap(centred, centred[on]), []
    for yellow in np.setdiff1d(np.flatnonzero(np.count_nonzero(shared, axis=1) > 1), on):
        rivals, prices = on[np.argsort(shared[yellow])[-2:]], {}
        rivals = rivals[np.argsort(centred[rivals, 0])]
        for states, gone in WITHOUT.items():
            z = np.stack([parse] * (1 + parse.shape[1]))
            z[:, rivals[gone]], z[1:, yellow] = 0, np.eye(parse.shape[1])
            prices[states] = (energies := _energies(problem, z))[1:] - energies[0]
        # It is wanted without its rivals and unwanted with both, and each plays a part.
        alone, red, blue, both = (changes.min() for changes in prices.values())
        trios.append((min(-alone, both, red - alone, blue - alone), [yellow, *rivals], prices))
    return max(trios, key=lambda trio: trio[0])[1:]


def _surround(boxes: Array, size: tuple[int, int]) -> Array:
    """A square around the boxes, moved so as to lie inside the frame."""
    low, high = boxes[:, :2].min(axis=0), (boxes[:, :2] + boxes[:, 2:]).max(axis=0)
    side = min(1.35 * (high - low).max(), *size)
    return np.array([*np.clip((low + high - side) / 2, 0, np.subtract(size, side)), side, side])


# The page gets each part's numbers under the name of its function. The crowd is last, since after its large
# problem numba would compile every loop that the small ones use (see `vparse.compiled`).
PARTS = alarm, overlap, separation, synergy, phi, cones, descent, fractional, tight, proof, crowd
