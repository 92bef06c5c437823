"""The integral problem solved exactly, one component at a time: by its parses, or by its lit effects."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas
from scipy.special import logsumexp, softmax

from vparse.compiled import lazy_kernel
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


def over_parses(problem: Objective, group: Component, costs: Array) -> tuple[Array, float]:
    """A group's marginals (hypotheses, K), and the log of its sum. `costs` are the `option_costs`."""
    parses, energies = all_parses(problem, group, costs)
    weights = softmax(-energies)
    shares = np.array([np.bincount(choices + 1, weights) for choices in parses.T])
    return shares[:, 1:] / shares.sum(axis=1, keepdims=True), float(logsumexp(-energies))


def require_discrete(problem: Objective) -> None:
    """Refuse the posterior of a problem that has continuous variables."""
    if problem.variables:
        raise InputError(
            f"the posterior cannot integrate over the continuous variable {problem.variables[0].name()}; "
            "fix it as a cp.Parameter, or use prove or best, which minimise over it"
        )


def marginals(problem: Objective) -> Array:
    """(H, K): the mean of z under the posterior."""
    require_discrete(problem)
    means, costs = np.zeros(problem.cost.shape), option_costs(problem)
    for group in _small_components(problem, "use posterior(), which samples what it cannot sum"):
        means[group.hypotheses] = over_parses(problem, group, costs)[0]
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


# The exact posterior of any number of causes with few lit effects, by a sum over the sets of effects.
#
# The causes take turns at lighting effects. `before` weighs the sets that are lit when one has its turn, and
# `after` the chance of going on from a set to all of them. Nothing is subtracted, so nothing cancels.

MAX_EFFECTS = 22
MAX_EFFECTS_WORK = 2**34  # passes over the sets × sets: 600 causes that each reach all of 20 effects
MAX_NUMBERS = 2**24  # of `before`, at each level of checkpoints: 128 MB
MIN_CHECKPOINTS = 6
SMALLEST_SUM = 1e-280  # below it, weights that matter may have underflowed


def over_effects(problem: Objective, group: Component, costs: Array) -> tuple[Array, float] | None:
    """As `over_parses`, for a plain noisy-OR network with few effects.

    None for any other group, and if the sum is too small to trust.
    """
    (hypotheses, pixels), prototypes = group, problem.cost.shape[1]
    if not (problem.plain and len(pixels) <= MAX_EFFECTS and (problem.pixels.on[pixels] == 1).all()):
        return None
    if (problem.cover[pixels].nnz + len(hypotheses) * prototypes) * 2 ** len(pixels) > MAX_EFFECTS_WORK:
        return None
    covers = group.cover(problem).toarray().T.astype(float, order="C")
    covers = covers.reshape(len(hypotheses), prototypes, len(pixels))
    norms = logsumexp(-costs[hypotheses], axis=1, keepdims=True)
    priors = np.exp(-costs[hypotheses] - norms)
    first, after = np.zeros((2, 2 ** len(pixels)))
    first[0] = after[-1] = 1
    light(first, -np.log1p(-np.broadcast_to(problem.leak, problem.foreground.shape)[pixels]), False)

    def turn(h: int, weights: Array, backward: bool = False) -> Iterator[Array]:
        """The weights after each of h's options, without the last, which leaves them as they are."""
        for cover in covers[h]:
            light(lit := weights.copy(), cover, backward)
            yield lit

    def backwards(turns: range, before: Array) -> Iterator[tuple[int, Array]]:
        """Each turn with its `before`, the last first. Those between the checkpoints are made again."""
        step = -(-len(turns) // max(MIN_CHECKPOINTS, MAX_NUMBERS >> len(pixels)))
        kept = [before]
        for h in turns[: (len(turns) - 1) // step * step]:
            before = _mixed(priors[h], [*turn(h, before)], before)
            if (h + 1 - turns.start) % step == 0:
                kept.append(before)
        for start in reversed(turns[::step]):
            part = range(start, min(start + step, turns.stop))
            yield from backwards(part, kept.pop()) if step > 1 else [(start, kept.pop())]

    shares = np.empty(priors.shape)
    for h, before in backwards(range(len(hypotheses)), first):
        options = [*turn(h, after, backward=True)]
        shares[h] = priors[h] * [option @ before for option in (*options, after)]
        if not (total := shares[h].sum()) > SMALLEST_SUM:
            return None
        after = _mixed(priors[h], options, after)
    return (shares / shares.sum(axis=1, keepdims=True))[:, :-1], float(np.log(total) + norms.sum())


def _mixed(chances: Array, options: list[Array], off: Array) -> Array:
    """The mean of the options' weights. It overwrites the first."""
    mean = blas.daxpy(off, blas.dscal(chances[0], options[0]), len(off), chances[-1])
    for k in range(1, len(options)):
        blas.daxpy(options[k], mean, len(off), chances[k])
    return mean


@lazy_kernel
def light(weights: Array, cover: Array, backward: bool) -> None:
    """Give a cause with this cover its turn on the weights of the sets, or apply the transpose of that."""
    for effect in range(len(cover)):
        if cover[effect] > 0:
            fails, works, bit = np.exp(-cover[effect]), -np.expm1(-cover[effect]), 1 << effect
            for first in range(0, len(weights), 2 * bit):
                for dark in range(np.uint64(first), np.uint64(first + bit)):  # a set without the effect
                    lit = dark + np.uint64(bit)
                    if backward:
                        weights[dark] = fails * weights[dark] + works * weights[lit]
                    else:
                        weights[lit] += works * weights[dark]
                        weights[dark] *= fails
