"""The exact posterior of any number of causes with few lit effects, by a sum over the sets of effects.

The causes take turns at lighting effects. `before` weighs the sets that are lit when one has its turn, and
`after` the chance of going on from a set to all of them. Nothing is subtracted, so nothing cancels.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from vparse.parallel.compiled import compiled
from vparse.solve.problem.components import Component
from vparse.solve.problem.objective import Objective
from vparse.types import Array

MAX_EFFECTS = 22
MAX_WORK = 2**34  # passes over the sets × sets: 600 causes that each reach all of 20 effects
MAX_NUMBERS = 2**24  # of `before`, at each level of checkpoints: 128 MB
MIN_CHECKPOINTS = 6
SHORT_RUN = 8
SMALLEST_SUM = 1e-280  # below it, weights that matter may have underflowed


def summable(problem: Objective, group: Component) -> bool:
    """Whether the group is a plain noisy-OR network with few enough effects."""
    hypotheses, pixels = group
    if not (problem.plain and len(pixels) <= MAX_EFFECTS and (problem.pixels.on[pixels] == 1).all()):
        return False
    passes = problem.cover[pixels].nnz + len(hypotheses) * problem.cost.shape[1]
    return passes * 2 ** len(pixels) <= MAX_WORK


def summed(problem: Objective, group: Component, costs: Array) -> tuple[Array, float] | None:
    """The marginals of a `summable` group, and the log of its sum. None if that sum is too small to trust.

    `costs` (H, K + 1) are the `option_costs`.
    """
    (hypotheses, pixels), prototypes = group, problem.cost.shape[1]
    columns = (hypotheses[:, None] * prototypes + np.arange(prototypes)).ravel()
    covers = problem.cover[pixels][:, columns].toarray().T.astype(float, order="C")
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
        shares[h] = priors[h] * [each @ before for each in (*options, after)]
        if not (total := shares[h].sum()) > SMALLEST_SUM:
            return None
        after = _mixed(priors[h], options, after)
    return (shares / shares.sum(axis=1, keepdims=True))[:, :-1], float(np.log(total) + norms.sum())


def _mixed(chances: Array, options: list[Array], off: Array) -> Array:
    """The mean of the options' weights. It overwrites the first."""
    _blend(options[0], chances[0], off, chances[-1])
    for chance, other in zip(chances[1:], options[1:], strict=False):
        _blend(options[0], 1.0, other, chance)
    return options[0]


@compiled(fastmath={"contract"})
def _blend(first: Array, share: float, second: Array, other_share: float) -> None:
    for n in range(len(first)):
        first[n] = share * first[n] + other_share * second[n]


@compiled(fastmath={"contract"})
def light(weights: Array, cover: Array, backward: bool) -> None:
    """Give a cause with this cover its turn on the weights of the sets, or apply the transpose of that."""
    for effect in range(len(cover)):
        if cover[effect] > 0:
            fails, works, bit = np.exp(-cover[effect]), -np.expm1(-cover[effect]), 1 << effect
            # Runs of neighbours use vector instructions; where those are short, strided runs are quicker.
            if bit < SHORT_RUN:
                for low in range(bit):
                    _move(weights[low :: 2 * bit], weights[low + bit :: 2 * bit], fails, works, backward)
            else:
                for low in range(0, len(weights), 2 * bit):
                    _move(
                        weights[low : low + bit], weights[low + bit : low + 2 * bit], fails, works, backward
                    )


@compiled(fastmath={"contract"}, inline="always")
def _move(dark: Array, lit: Array, fails: float, works: float, backward: bool) -> None:
    if backward:
        for n in range(len(dark)):
            dark[n] = fails * dark[n] + works * lit[n]
    else:
        for n in range(len(dark)):
            lit[n] += works * dark[n]
            dark[n] *= fails
