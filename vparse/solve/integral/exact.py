"""The integral problem by enumeration, one component at a time."""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from vparse.errors import InputError, SolverError
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, option_costs
from vparse.solve.problem.pieces import Component, components
from vparse.types import Array

MAX_PARSES = 2**20  # of one component
MAX_PARSES_WITH_EXTRAS = 2**14  # CVXPY evaluates each of these
MAX_WORK = 2**29  # parses × foreground pixels, summed over components: some seconds
_BATCH_NUMBERS = 2**18  # held at once


def refusal(problem: Objective, groups: list[Component] | None = None, work: int = MAX_WORK) -> str | None:
    """Why the problem is too large to enumerate, if it is."""
    options = problem.cost.shape[1] + 1
    most = MAX_PARSES_WITH_EXTRAS if problem.extras else MAX_PARSES
    for hypotheses, pixels in components(problem) if groups is None else groups:
        if (count := len(hypotheses)) * math.log2(options) > math.log2(most) + 1e-9:
            return f"{count} linked hypotheses have {options}^{count} parses, past {most:,}"
        work -= options**count * (len(pixels) + count * options)
        if work < 0:
            return f"its parses times its pixels come to more than {MAX_WORK:,}"
    return None


def _small_components(problem: Objective, remedy: str) -> list[Component]:
    """The problem's components, if they can be enumerated."""
    if reason := refusal(problem, groups := components(problem)):
        raise InputError(f"the problem is too large to enumerate: {reason}; {remedy}")
    return groups


def best_choice(problem: Objective, allowed: Array | None = None) -> Array:
    """The MAP parse (H,). `allowed` (H, K + 1) limits the options; the last is "off"."""
    choice = np.full(len(problem.cost), -1)
    costs = option_costs(problem) if allowed is None else np.where(allowed, option_costs(problem), np.inf)
    for group in _small_components(problem, "use the backend auto"):
        parses, energies = all_parses(problem, group, costs)
        choice[group.hypotheses] = parses[energies.argmin()]
    return choice


def summed(problem: Objective, group: Component, costs: Array) -> tuple[Array, float]:
    """A group's marginals (hypotheses, K), and the log of its sum. `costs` are the `option_costs`."""
    parses, energies = all_parses(problem, group, costs)
    weights = softmax(-energies)
    shares = np.array([np.bincount(choices + 1, weights) for choices in parses.T])
    return shares[:, 1:] / shares.sum(axis=1, keepdims=True), float(logsumexp(-energies))


def marginals(problem: Objective) -> Array:
    """(H, K): the mean of z under the posterior."""
    means, costs = np.zeros(problem.cost.shape), option_costs(problem)
    for group in _small_components(problem, "use posterior(), which samples what it cannot sum"):
        means[group.hypotheses] = summed(problem, group, costs)[0]
    return means


def unsatisfiable(problem: Objective) -> SolverError:
    """The error for a problem that is proved to have no parse."""
    return SolverError(f"no parse satisfies {problem.requirements}; loosen it, or make it a penalty")


def all_parses(problem: Objective, group: Component, costs: Array) -> tuple[Array, Array]:
    """A group's parses (n, hypotheses), and their energies up to a constant, for these `option_costs`."""
    (hypotheses, pixels), prototypes = group, problem.cost.shape[1]
    parses = np.indices((prototypes + 1,) * len(hypotheses), np.int32).reshape(len(hypotheses), -1).T
    parses -= 1
    cover, on = group.cover(problem).toarray().T.astype(float), problem.pixels.on[pixels]
    floor = np.where(np.isin(pixels, problem.leakless), 0, problem.pixels.floor[pixels])
    energies: Any = sum(costs[h, choices] for h, choices in zip(hypotheses, parses.T, strict=True))
    for low in range(0, len(parses), batch := max(1, _BATCH_NUMBERS // sum(cover.shape))):
        z = corner(parses[low : low + batch], prototypes).reshape(-1, len(cover))
        with np.errstate(divide="ignore"):
            energies[low : low + batch] += problem.nonlinear(z @ cover + floor, pixels) @ on
    for i in np.flatnonzero(np.isfinite(energies)) if problem.extras else ():
        z = corner(parses[i], prototypes)
        energies[i] += np.inf if problem.expressions.broken(z) else problem.expressions.penalty(z)
    if not np.isfinite(energies).any():
        raise unsatisfiable(problem)
    return parses, energies
