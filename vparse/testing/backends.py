"""Trying a backend: on a bank with known answers, on made-up crowds, and on random problems."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.errors import InputError, SolverError, VerificationError
from vparse.solve import Backend, Problem, require_backend
from vparse.solve.problem.archive import problem_files
from vparse.solve.problem.energy import corner
from vparse.solve.relaxed.answer import Request, plain_formula
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


# A made-up crowd, as a problem of any size that is shaped like a real window.

HEIGHT, WIDTH = 24, 12  # pixels of a hypothesis
PER_PERSON = 5  # hypotheses
SPACING = (16, 8)  # pixels between neighbours, so close that each touches the next
JITTER = (3, 2)  # pixels by which a hypothesis may miss its person


def crowd(hypotheses: int = 150, prototypes: int = 8, seed: int = 0) -> Problem:
    """Make up a connected crowd: people shoulder to shoulder, each with five rival hypotheses.

    The ground wraps round in both directions. With no edge, a small crowd is as crowded as a large one.

    Parameters
    ----------
    hypotheses : int, optional
        H. The pixels grow in proportion.
    prototypes : int, optional
        K.
    seed : int, optional
        Of the shapes, places and costs.

    Returns
    -------
    Problem
        At the default sizes, it is like a real window's.
    """
    random = np.random.default_rng(seed)
    count = -(-hypotheses // PER_PERSON)
    side = int(np.ceil(count**0.5))
    people = np.column_stack(np.divmod(np.arange(count), side)) * SPACING
    people += random.integers(-1, 2, people.shape)
    row, column = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    around = max(count, 4) * SPACING[1]  # columns, with the ranks of people laid end to end

    def boxes_at(corners: Array) -> Array:
        rank, height = np.divmod(corners[:, :1] + row, SPACING[0])
        return (corners[:, 1:] + column + rank * side * SPACING[1]) % around * SPACING[0] + height

    centre, radius = random.uniform(-0.2, 0.2, (2, prototypes, 1)), random.uniform(0.7, 1, (2, prototypes, 1))
    offsets = np.stack([2 * (row + 0.5) / HEIGHT - 1, 2 * (column + 0.5) / WIDTH - 1])[:, None]
    chance = 0.02 + 0.9 / (1 + np.exp(4 * ((((offsets - centre) / radius) ** 2).sum(axis=0) - 1)))
    shapes = -np.log1p(-chance)  # (K, HEIGHT · WIDTH)

    lit = np.zeros(around * SPACING[0], bool)
    drawn = random.random((count, len(row))) < chance[random.integers(prototypes, size=count)]
    lit[boxes_at(people)[drawn]] = True

    corners = people[np.arange(hypotheses) // PER_PERSON]
    corners += random.integers(np.negative(JITTER), np.add(JITTER, 1), corners.shape)
    boxes = boxes_at(corners)  # (H, HEIGHT · WIDTH)
    cost = random.uniform(2, 12, (hypotheses, prototypes)) + ~lit[boxes] @ shapes.T
    owner, place = np.nonzero(lit[boxes])
    rows = np.repeat((np.cumsum(lit) - 1)[boxes[owner, place]], prototypes)
    columns = (owner[:, None] * prototypes + np.arange(prototypes)).ravel()
    values = shapes.T[place].ravel().astype(np.float32)
    cover = sparse.csr_array((values, (rows, columns)), shape=(lit.sum(), cost.size))
    return Problem(cost, cover, np.ones(lit.sum()), 0.05)


# A bank of problems whose answers follow from pencil and paper, not from any solver.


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


def bank() -> list[Known]:
    """Make the problems with known answers on which `check_backend` runs.

    The small ones have no hypotheses, no pixels, duplicates, uncovered pixels, leaks of 1e-6 and 0.5,
    fractional foreground, weights, costs of ±1e6, and an x at which exp underflows. The last three have the
    size of a real window: a crowd, an odd ring and a set of cliques.

    Returns
    -------
    list of Known
        All but the two crowds have a best parse too.
    """
    leak, nothing = 0.05, np.empty((0, 1))
    both = _share(cost=0.5, cover=1, pixels=2, leak=leak, most=2)
    # By symmetry all three take one share s, and each pixel gets 2s.
    third = _share(cost=3, cover=4, pixels=3, leak=leak)
    ring = [(h, (h + 1) % 151) for h in range(151)]
    cliques = [pair for h in range(0, 150, 5) for pair in itertools.combinations(range(h, h + 5), 2)]
    return [
        _known("no hypotheses", nothing, cost=nothing, cover=np.empty((3, 0)), foreground=[1, 0, 0.5]),
        _known("no pixels", [[0, 1], [0, 0]], cost=[[-1, -2], [3, 1]], cover=np.empty((0, 4)), foreground=[]),
        _lone("one hypothesis"),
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
        _planted("planted crowd", crowd(10, 3), used=0.5),
        _planted("planted window", crowd(150, 8), used=0.05),
        _graph("odd ring", ring, pixels=24, on=np.arange(151) % 2 == 0),
        _graph("cliques", cliques, pixels=12, on=np.arange(150) % 5 > 0),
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


def _planted(name: str, like: Problem, used: float) -> Known:
    """Choose a z that uses that share of its entries, then the costs at which it is optimal."""
    random, cover = np.random.default_rng(0), like.cover.astype(float)
    z = random.random(like.cost.shape) * (random.random(like.cost.shape) < used)
    total = z.sum(axis=1, keepdims=True)
    z /= np.maximum(total, 1)
    pull = (1 / np.expm1(cover @ z.ravel() - np.log1p(-like.leak)) @ cover).reshape(z.shape)
    cost = pull + random.uniform(1, 5, z.shape) * (z == 0) - random.uniform(1, 5, total.shape) * (total > 1)
    return _known(name, z, float(like.leak), cost=cost, cover=cover, foreground=like.foreground)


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


# Hypothesis strategies. Hypothesis is optional, so it is imported when one is asked for.


def problems(hypotheses: int = 5, prototypes: int = 3, pixels: int = 12) -> "SearchStrategy[Problem]":
    """Make a Hypothesis strategy for valid problems. It needs `pip install hypothesis`.

    Parameters
    ----------
    hypotheses, prototypes, pixels : int, optional
        The largest H, K and P.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of `Problem`, with empty ones, duplicates, fractional foreground and extreme numbers among them.
    """
    st, arrays = _hypothesis()

    def grid(low: float, high: float, *rare: float) -> Any:
        usual = st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)
        return st.one_of(usual, usual, usual, st.sampled_from(rare)) if rare else usual

    def build(draw: Any) -> Problem:
        shape = draw(st.integers(0, hypotheses)), draw(st.integers(1, prototypes))
        rows, extreme = draw(st.integers(0, pixels)), draw(st.booleans())

        def array(size: Any, elements: Any) -> Array:
            return draw(arrays(float, size, elements=elements, fill=st.nothing()))

        cost = array(shape, grid(-2, 8, -1e6, 1e6) if extreme else grid(-2, 8))
        cover = array((rows, *shape), st.just(0.0) | (grid(0, 4, 1e3) if extreme else grid(0, 4)))
        if shape[0] > 1 and draw(st.booleans()):
            cost[-1], cover[:, -1] = cost[0], cover[:, 0]
        leaks = st.sampled_from([0.05, 0.5, 1e-3, 1e-6])
        return Problem(
            cost,
            cover.reshape(rows, cost.size).astype(draw(st.sampled_from([np.float64, np.float32]))),
            array(rows, st.sampled_from([1.0, 0.0]) | grid(0, 1)),
            array(rows, leaks) if draw(st.booleans()) else draw(leaks),
            draw(grid(-10, 10)),
            array(rows, grid(0, 3)) if draw(st.booleans()) else None,
        )

    return st.composite(build)()


def points(problem: Problem) -> "SearchStrategy[Array]":
    """Make a Hypothesis strategy for a problem's z. It needs `pip install hypothesis`.

    Parameters
    ----------
    problem : Problem
        Only its shape counts; its constraints and `allowed` are not considered.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of (H, K) arrays with `z >= 0` and `z.sum(axis=1) <= 1`, on faces and corners too.
    """
    st, arrays = _hypothesis()
    shares = arrays(float, problem.cost.shape, elements=st.integers(0, 100).map(lambda n: n / 100))
    return shares.map(lambda z: z / np.maximum(1, z.sum(axis=1, keepdims=True)))


def _hypothesis() -> tuple[Any, Any]:
    try:
        from hypothesis import strategies
        from hypothesis.extra.numpy import arrays
    except ImportError as error:
        raise ImportError("the strategies need Hypothesis; run `pip install hypothesis`") from error
    return strategies, arrays


# Trying a backend on the bank, or on the user's problems.

Case = Known | Problem | PathLike


def check_backend(
    backend: str | Backend, tol: float = 1e-6, cases: Iterable[Case] | Case | None = None
) -> None:
    """Run a backend on problems with known answers, or on your own.

    It passes a case if its z is feasible as returned, has a certificate within `tol`, and has the optimum, if
    that is known, between its bound and its energy.

    Parameters
    ----------
    backend : str or callable
        A function `(problem, tol)` that returns an (H, K) z, "FILE.py:FUNCTION", or the name of a shipped
        backend other than "exact".
    tol : float, optional
        The relative gap to reach.
    cases : Known, Problem, path or iterable of these, optional
        A path is a problem file, or a folder of them. By default, the whole `bank`.

    Raises
    ------
    VerificationError
        If it fails any case. The message names each, and says how.

    Examples
    --------
    >>> import numpy as np
    >>> import vparse
    >>> from vparse.testing import check_backend, crowd
    >>> check_backend(lambda problem, tol: problem.solve("fast", tol).z)
    >>> try:
    ...     check_backend(lambda problem, tol: np.ones(problem.cost.shape), cases=crowd(5, 2))
    ... except vparse.VerificationError as error:
    ...     print(error)
    the backend fails 1 of 1 cases:
      problem 0: its z is not feasible
    """
    if backend == "exact":
        raise InputError("the bank holds relaxed optima, and exact solves the integral problem; name another")
    Request(tol)  # refuses a bad tol before any case runs
    backend = require_backend(backend)
    if cases is None:
        cases = bank()
    elif isinstance(cases, str) or not isinstance(cases, Iterable):
        cases = [cases]
    verdicts = [(name, _fault(backend, tol, problem, optimum)) for name, problem, optimum in _problems(cases)]
    if not verdicts:
        raise InputError("cases is empty, so nothing would be checked; give some, or none for the bank")
    if faults := [f"  {name}: {fault}" for name, fault in verdicts if fault]:
        summary = f"the backend fails {len(faults)} of {len(verdicts)} cases:"
        raise VerificationError("\n".join([summary, *faults]))


def _problems(cases: Iterable[Case]) -> Iterator[tuple[str, Problem, float | None]]:
    for index, case in enumerate(cases):
        if isinstance(case, Known):
            yield case.name, case.problem, case.optimum
        elif isinstance(case, Problem):
            yield f"problem {index}", case, None
        else:
            yield from ((str(path), Problem.load(path), None) for path in problem_files(case))


def _fault(backend: str | Backend, tol: float, problem: Problem, optimum: float | None) -> str | None:
    try:
        if callable(backend):  # run here and not by `solve`, so that each case's fault fits in a short line
            z = np.asarray(getattr(answer := backend(problem, tol), "z", answer))
            if not problem.feasible(z, max(tol, 1e-6)):
                return "its z is not feasible"

        def checked(*_: object) -> Array:  # errors call the backend by this name
            return z

        solution = problem.solve(checked if callable(backend) else backend, tol)
    except SolverError as error:
        return str(error)
    except Exception as error:
        if not callable(backend):
            raise
        return f"{type(error).__name__}: {error}"
    if optimum is None:
        return None
    slack = 1e-9 * max(1.0, abs(optimum))
    if not solution.bound - slack <= optimum <= solution.energy + slack:
        return f"the optimum is {optimum:.10g}, not from {solution.bound:.10g} to {solution.energy:.10g}"
    return None
