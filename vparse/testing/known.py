"""A bank of problems whose answers follow from pencil and paper, not from any solver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vparse.solve import Problem
from vparse.testing.crowds import crowd
from vparse.types import Array


@dataclass(frozen=True)
class Known:
    """A problem, one minimiser of its relaxation, and the energy there."""

    name: str
    problem: Problem
    z: Array  # (H, K); there may be other minimisers
    optimum: float


def bank() -> list[Known]:
    """Small hard cases, and one crowd."""
    leak, nothing = 0.05, np.empty((0, 1))
    both = _share(cost=0.5, cover=1, pixels=2, leak=leak, most=2)
    # By symmetry all three take one share s, and each pixel gets 2s.
    third = _share(cost=3, cover=4, pixels=3, leak=leak)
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
        _planted("planted crowd", crowd(10, 3)),
    ]


def _known(name: str, z: ArrayLike, leak: float = 0.05, **arrays: ArrayLike) -> Known:
    problem, z = Problem(leak=leak, **arrays), np.array(z, float)  # type: ignore[arg-type]
    x, f = problem.cover @ z.ravel() - np.log1p(-leak), problem.foreground
    phi = ((1 - f) * x - f * np.log(-np.expm1(-x))) * (1 if problem.weight is None else problem.weight)
    return Known(name, problem, z, float((problem.cost * z).sum() + phi.sum()))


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


def _planted(name: str, like: Problem) -> Known:
    """Choose z, then the costs at which it meets the optimality conditions."""
    random, cover = np.random.default_rng(0), like.cover.toarray().astype(float)
    z = random.random(like.cost.shape) * (random.random(like.cost.shape) < 0.5)
    total = z.sum(axis=1, keepdims=True)
    z /= np.maximum(total, 1)
    pull = (1 / np.expm1(cover @ z.ravel() - np.log1p(-like.leak)) @ cover).reshape(z.shape)
    cost = pull + random.uniform(1, 5, z.shape) * (z == 0) - random.uniform(1, 5, total.shape) * (total > 1)
    return _known(name, z, float(like.leak), cost=cost, cover=cover, foreground=like.foreground)
