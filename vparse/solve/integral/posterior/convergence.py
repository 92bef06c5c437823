"""Marginals and their errors from the draws of several chains, and split R-hat."""

from typing import NamedTuple

import numpy as np

from vparse.types import Array

SEGMENTS = 4  # of each chain
MAX_R_HAT = 1.05
VARIANCE_FLOOR = 0.02  # added within segments, so that one short visit to a rare state does not raise R-hat


class Estimate(NamedTuple):
    """The posterior of some linked hypotheses."""

    marginals: Array  # (H, K)
    error: Array  # (H,)
    r_hat: float  # the largest; 1 if all segments agree
    worst: int  # the hypothesis that has it
    span: tuple[float, float]  # the least and the most that a segment gives it


def estimate(draws: Array, allowed: Array, prototypes: int) -> Estimate:
    """Pool draws (chains, n, H) of options, leaving out those that are not `allowed` (chains, n)."""
    chains, length, count = draws.shape
    size, slots = length // SEGMENTS, np.arange(count) * (prototypes + 1)
    counts = np.empty((chains, SEGMENTS, count, prototypes + 1))
    for chain, segment in np.ndindex(chains, SEGMENTS):
        part = chain, slice(length - (segment + 1) * size, length - segment * size)
        seen = (draws[part][allowed[part]] + slots).ravel()
        counts[chain, segment] = np.bincount(seen, minlength=counts[0, 0].size).reshape(count, -1)
    kept = counts.sum(axis=-1, keepdims=True)
    total = kept[:, :, 0].sum()
    pooled = counts.sum(axis=(0, 1)) / max(total, 1)
    # A segment with nothing allowed in it has all shares 0, and so raises R-hat.
    shares = counts / np.maximum(kept, 1)
    between, within = shares.var(axis=(0, 1), ddof=1), (shares * (1 - shares)).mean(axis=(0, 1))
    ratio = between / (within + VARIANCE_FLOOR)
    # The spread of segments is too small if they are correlated. That of whole chains is not, but is noisy.
    variance = np.maximum(between / SEGMENTS, shares.mean(axis=1).var(axis=0, ddof=1)) / chains
    # What was never seen may still have about the probability of a few draws.
    unseen = max(3 / max(total, 1), ratio.max() / (chains * SEGMENTS))
    error = np.minimum(np.sqrt(variance.max(axis=1) + unseen**2), 0.5)
    h, k = np.unravel_index(ratio.argmax(), ratio.shape)
    chances = 1 - shares[..., h, k] if k == prototypes else shares[..., h, k]
    return Estimate(
        pooled[:, :-1], error, float(np.sqrt(1 + ratio.max())), int(h), (chances.min(), chances.max())
    )
