"""The integral problem by enumeration, one component at a time."""

import math
from collections.abc import Iterator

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
        if len(hypotheses) * math.log2(options) > math.log2(most) + 1e-9:
            return (
                f"{len(hypotheses)} linked hypotheses have {options}^{len(hypotheses)} parses, past {most:,}"
            )
        work -= options ** len(hypotheses) * (len(pixels) + len(hypotheses) * options)
        if work < 0:
            return f"its parses times its pixels come to more than {MAX_WORK:,}"
    return None


def best_choice(problem: Objective, allowed: Array | None = None) -> Array:
    """The MAP parse (H,). `allowed` (H, K + 1) limits the options; the last is "off"."""
    choice, groups = np.full(len(problem.cost), -1), components(problem)
    _require_small(problem, groups, "use the backend auto")
    for hypotheses, parses, energies in _tables(problem, groups, allowed):
        choice[hypotheses] = parses[energies.argmin()]
    return choice


def best_choices(problem: Objective, group: Component, k: int) -> tuple[Array, Array]:
    """A group's k best parses (n, hypotheses) that are possible, and their energies up to a constant."""
    _, parses, energies = next(_tables(problem, [group], None))
    best = np.argsort(energies, kind="stable")[: min(k, np.isfinite(energies).sum())]
    return parses[best], energies[best]


def summed(problem: Objective, groups: list[Component] | None = None) -> tuple[Array, float]:
    """The mean (H, K) of z under the posterior, which is 0 outside `groups`, and the log of their sum."""
    groups = components(problem) if groups is None else groups
    _require_small(problem, groups, "use posterior(), which samples what it cannot sum")
    means, log_sum = np.zeros(problem.cost.shape), 0.0
    for hypotheses, parses, energies in _tables(problem, groups, None):
        posterior = softmax(-energies)
        log_sum += logsumexp(-energies)
        for h, choices in zip(hypotheses, parses.T, strict=True):
            shares = np.bincount(choices + 1, posterior)
            means[h] = shares[1:] / shares.sum()
    return means, float(log_sum)


def unsatisfiable(problem: Objective) -> SolverError:
    """The error for a problem that is proved to have no parse."""
    return SolverError(f"no parse satisfies {problem.requirements}; loosen it, or make it a penalty")


def _require_small(problem: Objective, groups: list[Component], remedy: str) -> None:
    if reason := refusal(problem, groups):
        raise InputError(f"the problem is too large to enumerate: {reason}; {remedy}")


def _tables(
    problem: Objective, groups: list[Component], allowed: Array | None
) -> Iterator[tuple[Array, Array, Array]]:
    """For each component: its hypotheses, all their parses, and the parses' energies up to a constant."""
    prototypes = problem.cost.shape[1]
    linear = option_costs(problem)
    if allowed is not None:
        linear[~allowed] = np.inf
    for group in groups:
        count = len(group.hypotheses)
        parses = np.indices((prototypes + 1,) * count, np.int32).reshape(count, -1).T
        parses -= 1
        energies = _pixel_energies(problem, group, parses)
        for h, choices in zip(group.hypotheses, parses.T, strict=True):
            energies += linear[h, choices]
        if problem.extras:
            for i in np.flatnonzero(np.isfinite(energies)):
                z = corner(parses[i], prototypes)
                energies[i] += np.inf if problem.expressions.broken(z) else problem.expressions.penalty(z)
        if not np.isfinite(energies).any():
            raise unsatisfiable(problem)
        yield group.hypotheses, parses, energies


def _pixel_energies(problem: Objective, group: Component, parses: Array) -> Array:
    prototypes, cover = problem.cost.shape[1], group.cover(problem).toarray().T.astype(float)
    on, floor = problem.pixels.on[group.pixels], problem.pixels.floor[group.pixels]
    floor = np.where(np.isin(group.pixels, problem.leakless), 0, floor)
    energies, batch = np.empty(len(parses)), max(1, _BATCH_NUMBERS // sum(cover.shape))
    for low in range(0, len(parses), batch):
        z = corner(parses[low : low + batch], prototypes).reshape(-1, len(cover))
        with np.errstate(divide="ignore"):
            energies[low : low + batch] = problem.nonlinear(z @ cover + floor, group.pixels) @ on
    return energies
