"""A bank of problems whose answers follow from pencil and paper, not from any solver."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vparse.solve import Problem
from vparse.solve.problem.simplex import corner
from vparse.testing.crowds import crowd
from vparse.types import Array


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


def _known(name: str, z: ArrayLike, leak: float = 0.05, **arrays: Any) -> Known:
    problem, z = Problem(leak=leak, **arrays), np.array(z, float)
    case = Known(name, problem, z, _energy(problem, z))
    count, prototypes = z.shape
    if count > 3:
        return case
    choices = (np.array(each, int) for each in itertools.product(range(-1, prototypes), repeat=count))
    return min((_with_parse(case, choice) for choice in choices), key=lambda each: each.integral or 0.0)


def _with_parse(case: Known, choice: Array) -> Known:
    return replace(case, choice=choice, integral=_energy(case.problem, corner(choice, case.z.shape[1])))


def _energy(problem: Problem, z: Array) -> float:
    x, f = problem.cover @ z.ravel() - np.log1p(-problem.leak), problem.foreground
    phi = ((1 - f) * x - f * np.log(-np.expm1(-x))) * (1 if problem.weight is None else problem.weight)
    return float((problem.cost * z).sum() + phi.sum())


def _share(cost: float, cover: float, pixels: float, leak: float, most: float = 1) -> float:
    """The s that minimises cost·s - pixels·log(1 - exp(-x)), with x = cover·s - log(1 - leak)."""
    return float(np.clip((np.log1p(pixels * cover / cost) + np.log1p(-leak)) / cover, 0, most))


def _lone(
    name: str, cost: float = 2, cover: float = 3, leak: float = 0.05, foreground: float = 1, weight: float = 1
) -> Known:
    """One hypothesis over four equal pixels."""
    on, off = 4 * weight * foreground, 4 * weight * (1 - foreground)
    share, each = _share(cost + off * cover, cover, on, leak), np.ones(4)
    arrays = {"cover": cover * each[:, None], "foreground": foreground * each, "weight": weight * each}
    return _known(name, [[share]], leak, cost=[[cost]], **arrays)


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
    case = _known(
        name,
        np.tile(share * (ranks == 0), (len(on), 1)),
        leak,
        cost=np.tile(cost + ranks, (len(on), 1)),
        cover=sparse.kron(touches, [cover - ranks / 4], format="csr"),
        foreground=np.ones(len(ends)),
    )
    return _with_parse(case, np.where(on, 0, -1))
