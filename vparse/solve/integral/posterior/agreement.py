"""What the draws of several chains say, and whether they say the same."""

from typing import NamedTuple

import numpy as np

from vparse.types import Array

STRETCHES = 4  # of each chain
MOST_R_HAT = 1.05
RARE = 0.02  # added to the variance within stretches, so that one short visit to a rare state is no dispute


class Estimate(NamedTuple):
    """The posterior of some linked hypotheses."""

    marginals: Array  # (H, K)
    error: Array  # (H,)
    r_hat: float  # the largest; 1 if all stretches agree
    disputed: int  # the hypothesis that has it
    span: tuple[float, float]  # the least and the most that a stretch gives it


def estimate(draws: Array, allowed: Array, prototypes: int) -> Estimate:
    """Pool draws (chains, n, H) of options, leaving out those that are not `allowed` (chains, n)."""
    chains, length, count = draws.shape
    size, slots = length // STRETCHES, np.arange(count) * (prototypes + 1)
    tally = np.empty((chains, STRETCHES, count, prototypes + 1))
    for chain, stretch in np.ndindex(chains, STRETCHES):
        part = chain, slice(length - (stretch + 1) * size, length - stretch * size)
        seen = (draws[part][allowed[part]] + slots).ravel()
        tally[chain, stretch] = np.bincount(seen, minlength=tally[0, 0].size).reshape(count, -1)
    kept = tally.sum(axis=-1, keepdims=True)
    total = kept[:, :, 0].sum()
    pooled = tally.sum(axis=(0, 1)) / max(total, 1)
    # A stretch with nothing allowed in it is at odds with the rest: all its shares are 0.
    shares = tally / np.maximum(kept, 1)
    between, within = shares.var(axis=(0, 1), ddof=1), (shares * (1 - shares)).mean(axis=(0, 1))
    ratio = between / (within + RARE)
    # Stretches know the error more closely, and only whole chains know it if the stretches are too short.
    variance = np.maximum(between / STRETCHES, shares.mean(axis=1).var(axis=0, ddof=1)) / chains
    # What was never seen may still have about the probability of a few draws.
    unseen = max(3 / max(total, 1), ratio.max() / (chains * STRETCHES))
    error = np.minimum(np.sqrt(variance.max(axis=1) + unseen**2), 0.5)
    h, k = np.unravel_index(ratio.argmax(), ratio.shape)
    told = 1 - shares[..., h, k] if k == prototypes else shares[..., h, k]
    return Estimate(pooled[:, :-1], error, float(np.sqrt(1 + ratio.max())), int(h), (told.min(), told.max()))
