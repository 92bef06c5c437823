"""The exact posterior of any number of causes with few lit effects, by a sum over the sets of effects.

The causes take turns at lighting effects. `before[h]` weighs the sets that are lit when h has its turn, and
`after` the chance of going on from a set to all of them. Nothing is subtracted, so nothing cancels.
"""

import numpy as np
from scipy.special import softmax

from vparse.solve.problem.components import Component
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.pixels import chance_of
from vparse.types import Array

MAX_NUMBERS = 2**23  # causes × prototypes × sets of effects: 64 MB and a second or two at most
MAX_LEAK_NATS = 600.0  # -log P(the leaks alone light all); with more, a weight that matters may underflow


def summable(problem: Objective, group: Component) -> bool:
    """Whether the group is a plain noisy-OR network with few enough effects."""
    hypotheses, pixels = group
    return bool(
        problem.plain
        and len(hypotheses) * problem.cost.shape[1] << len(pixels) <= MAX_NUMBERS
        and (problem.pixels.on[pixels] == 1).all()
        and problem.nonlinear(problem.pixels.floor[pixels]).sum() <= MAX_LEAK_NATS
    )


def marginals(problem: Objective, group: Component, linear: Array) -> Array:
    """The rows of the marginals that belong to a `summable` group. `linear` is `linear_cost(problem)`."""
    (hypotheses, pixels), prototypes = group, problem.cost.shape[1]
    columns = (hypotheses[:, None] * prototypes + np.arange(prototypes)).ravel()
    covers = problem.cover[pixels][:, columns].toarray().T.astype(float)
    covers = covers.reshape(len(hypotheses), prototypes, len(pixels))
    priors = softmax(np.column_stack([-linear[hypotheses], np.zeros(len(hypotheses))]), axis=1)
    after = np.zeros(2 ** len(pixels))
    after[-1] = 1
    before = [_light(after[::-1], problem.pixels.floor[pixels])]
    for prior, cover in zip(priors[:-1], covers[:-1], strict=True):
        before.append(prior @ [*(_light(before[-1], each) for each in cover), before[-1]])
    shares = np.empty(priors.shape)
    for h in reversed(range(len(hypotheses))):
        options = priors[h, :, None] * [*(_light(after, each, backward=True) for each in covers[h]), after]
        shares[h], after = options @ before[h], options.sum(axis=0)
    return (shares / shares.sum(axis=1, keepdims=True))[:, :-1]


def _light(weights: Array, cover: Array, backward: bool = False) -> Array:
    """The weights of the sets after a cause with this cover has had its turn, or the transpose of that."""
    weights = weights.copy()
    for effect in np.flatnonzero(cover):
        dark, lit = weights.reshape(-1, 2, 2**effect).swapaxes(0, 1)
        source, target = (lit, dark) if backward else (dark, lit)
        moved = chance_of(cover[effect]) * source
        dark *= np.exp(-cover[effect])
        target += moved
    return weights
