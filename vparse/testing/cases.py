"""The bank: problems whose answers are known by construction, and not from any solver.

Most are planted. An answer is drawn first, and the costs are then set so that it meets the conditions of
optimality. Each feature of such a problem is in those conditions, so a backend that misreads one is wrong.
"""

import csv
import io
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.errors import InputError
from vparse.io.writing import atomic, make_folder, require_replaceable
from vparse.settings import suggest
from vparse.solve import Extra, Problem
from vparse.solve.problem.checks import require_whole
from vparse.solve.problem.energy import corner
from vparse.solve.relaxed.answer import plain_formula
from vparse.testing.made_up import crowd
from vparse.types import Array, PathLike

Terms = Callable[[Array], tuple[list[Any], Any]]  # given the answer: functions of z, and their slope there
LARGE = 1000  # entries of z, or pixels
EXTREME = 1e4  # of a cost, a cover, a weight or one over a leak
FEATURES: dict[str, Callable[[Problem], Any]] = {
    "empty": lambda problem: 0 in problem.cover.shape,
    "large": lambda problem: max(problem.cover.shape) > LARGE,
    "extreme": lambda problem: _reach(problem) > EXTREME,
    "background": lambda problem: (problem.foreground != 1).any(),
    "weight": lambda problem: problem.weight is not None and (problem.weight != 1).any(),
    "leaks": lambda problem: problem.leak.ndim,
    "zero leak": lambda problem: not problem.leak.all(),
    "allowed": lambda problem: problem.allowed is not None,
    "penalties": lambda problem: problem.extras and problem.expressions.penalised,
    "constraints": lambda problem: problem.extras and problem.expressions.constraints,
    "loss": lambda problem: problem.loss,
}


def _reach(problem: Problem) -> float:
    sizes = problem.cost, problem.cover.data, problem.pixels.on, 1 / problem.leak[problem.leak > 0]
    return max(np.abs(values).max(initial=0) for values in sizes)


def features(problem: Problem) -> list[str]:
    """Those that a backend needs for it."""
    return [name for name, has in FEATURES.items() if has(problem)]


@dataclass(frozen=True)
class Known:
    """A problem whose answer is known without a solver, as in `bank`.

    Parameters
    ----------
    name : str
        By which `check_backend` reports it.
    problem : Problem
        What is to be solved.
    z : ndarray, shape (H, K)
        A minimiser of the relaxation; there may be others.
    optimum : float
        The energy there, in nats.
    choice : ndarray of shape (H,), optional
        A best parse, as in `Parse`, if one is known.
    integral : float, optional
        That parse's energy.
    """

    name: str
    problem: Problem
    z: Array
    optimum: float
    choice: Array | None = None
    integral: float | None = None


def bank(seed: int = 0, conic: bool = False) -> list[Known]:
    """Make the problems with known answers on which `check_backend` runs.

    Each feature of a `Problem` decides the answer of some: weights, leaks by pixel, background, tiny and huge
    numbers, sizes past 8 and 16 bits, `allowed`, penalties, constraints, losses and flat faces. The last
    three have the size of a real window: a crowd, an odd ring and a set of cliques.

    Parameters
    ----------
    seed : int, optional
        Of the planted cases, 0 or more. Every seed gives the same names.
    conic : bool, optional
        Also make cases whose terms only "cvxpy" takes, and "fast" does not.

    Returns
    -------
    list of Known
        The smallest, the ring and the cliques have a best parse too.
    """
    require_whole("seed", seed)
    random = np.random.default_rng(seed)
    ring = [(h, (h + 1) % 151) for h in range(151)]
    cliques = [pair for h in range(0, 150, 5) for pair in itertools.combinations(range(h, h + 5), 2)]
    return [
        *_by_hand(),
        *_of_arrays(random),
        *_with_terms(random, conic),
        _planted("planted crowd", crowd(10, 3, seed), random),
        _planted("energy near 0", crowd(20, 4, seed), random, used=0.2, optimum=0),
        _planted("planted window", crowd(150, 8, seed), random, used=0.05),
        _graph("odd ring", ring, pixels=24, on=np.arange(151) % 2 == 0),
        _graph("cliques", cliques, pixels=12, on=np.arange(150) % 5 > 0),
    ]


def file_name(case: str) -> str:
    return case.replace(" ", "-")


def find_case(name: str) -> Known:
    """A case of the bank, by its name or by that of its files."""
    cases = {file_name(case.name): case for case in bank(conic=True)}
    if file_name(name) not in cases:
        raise InputError(f"the bank has no case {name!r}; {suggest(file_name(name), cases)}")
    return cases[file_name(name)]


def write_bank(directory: PathLike, *, force: bool = False) -> Path:
    """Write the whole bank with its answers, for solvers in other languages.

    Each case gets `NAME.cbf`, `NAME.npz` where a problem file can hold it, and its answer as `NAME.txt`.

    Parameters
    ----------
    directory : str or path-like
        The folder, which is made if need be.
    force : bool, optional
        Replace files of other kinds too.

    Returns
    -------
    Path
        Of `bank.csv`, which lists each case with its sizes, its optimum and its features.

    Raises
    ------
    InputError
        If a file of another kind is in the way. Nothing is written then.
    """
    folder, cases = make_folder(directory), {file_name(case.name): case for case in bank(conic=True)}
    require_replaceable(index := folder / "bank.csv", "list of cases", force=force)
    kinds = {"cbf": "conic problem", "npz": "problem", "txt": "answer as text"}
    for name, (suffix, kind) in itertools.product(cases, kinds.items()):
        require_replaceable(folder / f"{name}.{suffix}", kind, force=force)
    rows: list[Any] = [("case", "hypotheses", "prototypes", "pixels", "optimum", "features")]
    for name, case in cases.items():
        for suffix in ["cbf", "npz"] if case.problem.plain else ["cbf"]:
            case.problem.save(folder / f"{name}.{suffix}", force=True)
        with atomic(folder / f"{name}.txt") as file:
            np.savetxt(file, case.z, "%.17g", header="an optimal z, with a row for each hypothesis")
        sizes = *case.z.shape, len(case.problem.foreground)
        rows.append((name, *sizes, case.optimum, " and ".join(features(case.problem))))
    csv.writer(text := io.StringIO()).writerows(rows)
    with atomic(index) as file:
        file.write(text.getvalue().encode())
    return index


# Cases whose answers follow from pencil and paper.


def _by_hand() -> list[Known]:
    """The lone ones differ from each other in one array, which a backend with a stale cache overlooks."""
    leak, nothing = 0.05, np.empty((0, 1))
    both = _share(cost=0.5, cover=1, pixels=2, leak=leak, most=2)
    # By symmetry all three take one share s, and each pixel gets 2s.
    third = _share(cost=3, cover=4, pixels=3, leak=leak)
    return [
        _known("no hypotheses", nothing, cost=nothing, cover=np.empty((3, 0)), foreground=[1, 0, 0.5]),
        _known("no pixels", [[0, 1], [0, 0]], cost=[[-1, -2], [3, 1]], cover=np.empty((0, 4)), foreground=[]),
        _lone("one hypothesis"),
        _lone("another cover", cover=4),
        _lone("another cost", cost=3),
        _lone("another foreground", foreground=0.8),
        _lone("leak of 1e-6", leak=1e-6),
        _lone("leak of 0.5", leak=0.5),
        _lone("fractional foreground", foreground=0.6, cost=0.5),
        _lone("weighted pixels", weight=0.25),
        _lone("cost of +1e6", cost=1e6, leak=1e-6),
        _lone("exp underflows", cost=1e-3, cover=2000),
        _known("cost of -1e6", [[0, 1]], cost=[[1e6, -1e6]], cover=[[1, 2000]] * 2, foreground=[1, 0]),
        _known("duplicates", [[both / 2]] * 2, cost=[[0.5]] * 2, cover=np.ones((2, 2)), foreground=[1, 1]),
        _known("uncovered pixels", [[1]], cost=[[0.1]], cover=[[1], [0], [0]], foreground=[1, 1, 0]),
        _known("triangle", [[third]] * 3, cost=[[1]] * 3, cover=2 - 2 * np.eye(3), foreground=[1, 1, 1]),
        _known(
            "explained away",
            [[1], [1], [0]],
            cost=[[-1], [-1], [1]],
            cover=[[2, 0, 0], [2, 0, 2], [0, 2, 2], [0, 2, 0]],
            foreground=[1, 1, 1, 1],
        ),
    ]


def _known(name: str, z: ArrayLike, leak: float = 0.05, choice: Array | None = None, **arrays: Any) -> Known:
    """A case with this minimiser. Its best parse is `choice`, or is found by trying all if they are few."""
    problem, z = Problem(leak=leak, **arrays), np.array(z, float)
    (count, prototypes), optimum = z.shape, plain_formula(problem, z)[0]
    if count <= 3:
        choices = (np.array(picks, int) for picks in itertools.product(range(-1, prototypes), repeat=count))
        choice = min(choices, key=lambda choice: plain_formula(problem, corner(choice, prototypes))[0])
    integral = None if choice is None else plain_formula(problem, corner(choice, prototypes))[0]
    return Known(name, problem, z, optimum, choice, integral)


def _share(cost: float, cover: float, pixels: float, leak: float, most: float = 1) -> float:
    """The s that minimises cost·s - pixels·log(1 - exp(-x)), with x = cover·s - log(1 - leak)."""
    return float(np.clip((np.log1p(pixels * cover / cost) + np.log1p(-leak)) / cover, 0, most))


def _lone(
    name: str, cost: float = 2, cover: float = 3, leak: float = 0.05, foreground: float = 1, weight: float = 1
) -> Known:
    """One hypothesis over four equal pixels."""
    on, off = 4 * weight * foreground, 4 * weight * (1 - foreground)
    share, ones = _share(cost + off * cover, cover, on, leak), np.ones(4)
    arrays = {"cover": cover * ones[:, None], "foreground": foreground * ones, "weight": weight * ones}
    return _known(name, [[share]], leak, None, cost=[[cost]], **arrays)


def _graph(name: str, edges: list[tuple[int, int]], pixels: int, on: Array) -> Known:
    """A regular graph of hypotheses, in which each edge has pixels that both its ends cover.

    A bare edge costs more than a hypothesis, and a second cover gains far less. So a best parse is a smallest
    vertex cover, `on`. The relaxation gives all one share, by symmetry. Prototype 0 beats the others.
    """
    cost, cover, leak, ranks = 20.0, 4.0, 0.05, np.arange(8)
    ends = np.repeat(edges, pixels, axis=0)
    touches = sparse.csr_array((np.ones(ends.size), ends.ravel(), np.arange(0, ends.size + 1, 2)))
    share = _share(cost * len(on) / len(edges), 2 * cover, pixels, leak)
    z, costs = np.tile(share * (ranks == 0), (len(on), 1)), np.tile(cost + ranks, (len(on), 1))
    covers = sparse.kron(touches, [cover - ranks / 4], format="csr")
    return _known(name, z, leak, np.where(on, 0, -1), cost=costs, cover=covers, foreground=np.ones(len(ends)))


# Planted cases.


def _planted(
    name: str,
    like: Problem,
    random: Generator,
    used: float | Array = 0.5,
    size: float = 1.0,
    margin: float = 1.0,
    optimum: float | None = None,
    term: Terms | None = None,
) -> Known:
    """Draw a z that uses a share of its entries, up to a `size`, and set the costs at which it is optimal.

    `margin` scales what holds the other entries at 0, and the full hypotheses at 1. `term(z)` gives penalties
    and constraints, with their slope at z; that of a constraint is its gradient times a multiplier.
    """
    shape, options = like.cost.shape, like.options
    z = size * random.uniform(0.2, 0.9, shape) * (random.random(shape) < used) * options[:, :-1]
    # A hypothesis that may not be off takes its first possible prototype, at a loss.
    z[~options[:, -1], options[~options[:, -1]].argmax(axis=1)] = 1
    total = z.sum(axis=1, keepdims=True)
    z /= np.maximum(total, 1)
    functions, slope = term(z) if term else ([], 0.0)
    extras = [Extra(f"{name} {n}" if n else name, function) for n, function in enumerate(functions)]
    pull = plain_formula(like._replace(cost=np.zeros(shape)), z)[1]
    hold = margin * np.median(np.abs(pull[z > 0])) * random.uniform(0.1, 1, (shape[0], shape[1] + 1))
    hold *= np.where(options, 1, -1)  # what is ruled out would pay
    cost = hold[:, :-1] * (z == 0) - hold[:, -1:] * (total >= 1) - pull - slope
    problem = like._replace(cost=cost, extras=extras)
    if optimum is not None:
        problem = problem._replace(constant=optimum - plain_formula(problem, z)[0])
    return Known(name, problem, z, plain_formula(problem, z)[0])


def _scattered(
    random: Generator, shape: tuple[int, int] = (8, 3), pixels: int = 40, scale: Any = 1.0, **arrays: Any
) -> Problem:
    """Hypotheses that each cover a random third of the pixels. `scale` is a factor on the cover."""
    if "cover" not in arrays:
        covers = random.uniform(0.1, 1.5, (pixels, *shape)) * (random.random((pixels, shape[0], 1)) < 0.3)
        arrays["cover"] = scale * covers.reshape(pixels, -1)
    arrays.setdefault("foreground", np.ones(pixels))
    return Problem(np.zeros(shape), leak=arrays.pop("leak", 0.05), **arrays)


def _of_arrays(random: Generator) -> Iterator[Known]:
    """The cases that a problem file can hold."""
    like, plant = partial(_scattered, random), partial(_planted, random=random)
    spread = 10 ** random.uniform(-1, 1, 40)
    yield plant("weights", like(weight=spread))
    yield plant("weights of 0", like(weight=1.0 * (np.arange(40) % 3 > 0)))
    yield plant("leaks by pixel", like(leak=random.uniform(0.001, 0.6, 40)))
    yield plant("background", like(foreground=np.arange(40) % 3 > 0))
    faint = random.choice([0.002, 0.3, 0.7, 0.998], 40)
    yield plant("all by pixel", like(foreground=faint, leak=spread / 20, weight=spread[::-1], constant=-40))
    yield plant("equal pixels", like(cover=like(pixels=10).cover[np.arange(40) % 10], weight=spread))
    yield plant("single precision", like(cover=like().cover.astype(np.float32)))
    yield plant("tiny covers", like(scale=1e-7, leak=1e-7))
    yield plant("tiny leak", like(scale=1e-15, leak=1e-15))
    yield plant("tiny z", like(scale=1e6), size=1e-6)
    yield plant("tiny weights", like(scale=1e5, weight=1e-6 * spread), size=1e-5, optimum=0)
    yield plant("tiny foreground", like(scale=1e-5, leak=1e-5, foreground=1e-5 * spread, weight=1e4 * spread))
    yield plant("huge weights", like(weight=1e9 * spread))
    yield plant("huge constant", like(weight=1e3 * spread), optimum=1)
    yield plant("mixed scales", like(scale=10 ** random.uniform(-2, 1, (40, 24)), weight=spread**2))
    yield plant("leak near 1", like(leak=0.999, weight=1e4 * spread))
    yield plant("full hypotheses", like(), used=0.9)
    yield plant("no margins", like(), margin=0)
    yield plant("flat face", like(pixels=6, scale=0.3), used=0.7, margin=0)
    twins = np.repeat(like((4, 3)).cover.toarray().reshape(40, 4, 3), 2, axis=1).reshape(40, 24)
    yield plant("near duplicates", like(cover=twins * random.uniform(1, 1.001, twins.shape)))
    options = np.column_stack([random.random((8, 3)) < 0.6, np.ones(8, bool)])
    yield plant("prototypes ruled out", like(allowed=options), used=0.8)
    yield plant("hypotheses that must be on", like(allowed=np.arange(32).reshape(8, 4) % 8 != 3), used=0.2)
    yield plant("leaks of 0", like(cover=like().cover.toarray() + 0.01, leak=np.arange(40) % 2 / 20))
    yield plant("300 prototypes", like((4, 300)), used=np.arange(300) % 75 == 74, size=0.4)
    # A few pixels or hypotheses that matter lie among many that do not, up to and with the last.
    rows = sparse.eye_array(70_000, format="csr")[:, 69_999::-1750]
    yield plant("70000 pixels", like(cover=rows @ like().cover, foreground=rows.sum(axis=1)), optimum=10)
    rows = sparse.eye_array(4400, format="csr")[4399::-600]
    wide = like(cover=like((8, 15)).cover @ sparse.kron(rows, sparse.eye_array(15)), shape=(4400, 15))
    yield plant("66000 columns", wide, used=np.outer(rows.sum(axis=0), np.arange(15) % 8 == 6))
    chain = sparse.eye_array(1100) + sparse.eye_array(1100, k=1) / 2
    yield plant("1100 entries in use", like((1100, 1), 1100, cover=chain), used=1)


def _with_all_arrays(random: Generator, has_loss: bool, is_limited: bool) -> Problem:
    import cvxpy as cp

    arrays: dict[str, Any] = {"weight": random.uniform(0.5, 3, 40), "leak": random.uniform(0.01, 0.4, 40)}
    arrays["foreground"] = random.choice([0, 1, -0.5, 2.5] if has_loss else [0, 0.7, 1, 1], 40)
    if has_loss:
        arrays["loss"] = lambda cover, f, gain: cp.square(cp.multiply(gain, cover) - f)
        arrays["observed"] = {"gain": random.uniform(0.3, 1.5, 40)}
    if is_limited:
        arrays["allowed"] = np.arange(32).reshape(8, 4) % 5 != 2
    return _scattered(random, **arrays)


def _together(terms: list[Terms], at: Array) -> tuple[list[Any], Any]:
    stated = [term(at) for term in terms]
    return [function for functions, _ in stated for function in functions], sum(slope for _, slope in stated)


def _with_terms(random: Generator, conic: bool) -> Iterator[Known]:
    """The cases with penalties, constraints or a loss."""
    import cvxpy as cp

    rows, prices = random.normal(size=(12, 24)), np.where(np.arange(12) % 3 == 2, random.uniform(1, 3, 12), 0)
    signs, level = random.choice([-1, 1], (8, 3)), cp.Variable(name="level")

    def within_rows(z: Any, at: Array, unit: float) -> Any:
        return unit * rows @ cp.vec(z, order="C") <= unit * (rows @ at.ravel() + (prices == 0))

    terms: dict[str, Terms] = {
        "ridge": lambda at: ([lambda z: 3 * cp.sum_squares(z)], 6 * at),
        "count prior": lambda at: ([lambda z: cp.square(cp.sum(z) - at.sum() - 1)], -2),
        "exponential penalty": lambda at: (
            [lambda z: cp.sum(cp.exp(cp.multiply(signs, z)))],
            signs * np.exp(signs * at),
        ),
        "hinge that is paid": lambda at: ([lambda z: 2 * cp.pos(cp.sum(z) - at.sum() / 2)], 2),
        "hinge at its kink": lambda at: ([lambda z: 5 * cp.pos(cp.sum(z) - at.sum())], 2),
        "squared hinge": lambda at: ([lambda z: cp.square(cp.pos(cp.sum(z) - at.sum() + 1))], 2),
        "cap": lambda at: ([lambda z: cp.sum(z) <= at.sum()], 2),
        "cap that does not bind": lambda at: ([lambda z: cp.sum(z) <= at.sum() + 0.5], 0),
        "floor": lambda at: ([lambda z: cp.sum(z) >= at.sum()], -2),
        "equality that holds down": lambda at: ([lambda z: cp.sum(z) == at.sum()], 2),
        "equality that holds up": lambda at: ([lambda z: cp.sum(z) == at.sum()], -2),
    }
    for name, unit in ("many rows", 1.0), ("rows in tiny units", 1e-8), ("rows in huge units", 1e8):
        terms[name] = lambda at, unit=unit: (
            [partial(within_rows, at=at, unit=unit)],
            (prices @ rows).reshape(at.shape),
        )  # type: ignore[misc]
    for name, term in terms.items():
        yield _planted(name, _scattered(random), random, term=term)
    losses = {
        "squared loss": lambda cover, f: cp.square(cover - f),
        "logistic loss": lambda cover, f: cp.logistic(cover - 2) - cp.multiply(f, cover),
    }
    for name, loss in losses.items():
        like = _scattered(random, loss=loss, foreground=random.random(40), weight=random.uniform(1, 3, 40))
        yield _planted(name, like, random)
    # Features together, since a solver may have one path for each.
    pieces = {
        "penalties": ["ridge", "count prior", "hinge that is paid"],
        "constraints": ["many rows", "cap"],
    }
    for *kinds, has_loss, is_limited in itertools.product(*[(False, True)] * 4):
        chosen = [*itertools.compress(pieces, kinds)]
        name = " and ".join(["loss" if has_loss else "leaks", *chosen, *["allowed"] * is_limited])
        like = _with_all_arrays(random, has_loss, is_limited)
        term = partial(_together, [terms[piece] for kind in chosen for piece in pieces[kind]])
        yield _planted(f"weights and {name}", like, random, term=term)
    terms = {
        "ball": lambda at: ([lambda z: cp.sum_squares(z) <= np.square(at).sum()], 3 * at),
        "own variable": lambda at: (
            [lambda z: cp.square(cp.sum(z) - level) + cp.square(level - at.sum() + 2)],
            2,
        ),
    }
    random = random.spawn(1)[0]  # so that the other cases are the same with these and without
    for name, term in terms.items() if conic else ():
        yield _planted(name, _scattered(random), random, term=term)
