"""Node a as a probability: each reason's tail, and the noisy-OR that joins them.

docs/mathematics.md derives both.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from vparse.types import Array

TOP = 0.05  # the share of normal objects past which ranks give way to a tail
PRIOR_TRACKS = 2  # that are imagined in the tail, which falls off for them as the ranks before it do
MOST_TRACKS = 5  # that a tail is worth, however many there are, as errors of measurement make real ones heavy
RANKED_NATS = np.linspace(0, -math.log(TOP), 33)  # at which the quantiles are kept


@dataclass(frozen=True, eq=False)
class Tail:
    """p(v), the chance that a normal object has a value of v or more.

    Up to u, the start of the top 5%, that is its rank. The k tracks that pass u are taken to do so by
    exponential amounts. With their unknown scale averaged out, p(u + x) = p(u) · (1 + x / (k · excess))^−k,
    which is Lomax's distribution: the fewer tracks there are, the less it claims.
    """

    quantiles: Array  # at RANKED_NATS; the last is u
    start: float  # −log p just above u
    excess: float  # the scale of the amounts by which values pass u
    tracks: float  # k

    @classmethod
    def of(cls, values: Array, tracks: Array) -> "Tail":
        """From normal values, and the track of each."""
        if not len(values):  # as in an empty view, where the value's own unit must serve
            return cls(0 * RANKED_NATS, 0.0, 1.0, 1.0)
        quantiles = np.quantile(values, -np.expm1(-RANKED_NATS))
        above = values > quantiles[-1]
        # Among n tracks, no rank can be rarer than 1 in n + 1.
        share = max(above.mean(), 1 / (len(np.unique(tracks)) + 1))
        count, prior = (
            len(np.unique(tracks[above])),
            (quantiles[-1] - np.median(values)) / math.log(0.5 / TOP),
        )
        seen = (values[above] - quantiles[-1]).sum() / max(above.sum(), 1)
        excess = (count * seen + PRIOR_TRACKS * prior) / (count + PRIOR_TRACKS) * (1 - 1 / MOST_TRACKS)
        rounding = 1e-6 * max(abs(quantiles[-1]), 1e-6)  # the scale of a value that is constant in training
        worth = 1 / (1 / (count + PRIOR_TRACKS) + 1 / MOST_TRACKS)
        return cls(quantiles, -math.log(share), max(excess, rounding), worth)

    def nats(self, values: Array) -> Array:
        """−log p."""
        knots, first = np.unique(self.quantiles, return_index=True)  # of equal values, the lowest rank counts
        ranked = np.minimum(np.interp(values, knots, RANKED_NATS[first]), self.start)
        over = np.maximum(values - knots[-1], 0) / self.excess
        return np.where(over > 0, self.start + self.tracks * np.log1p(over / self.tracks), ranked)

    def packed(self) -> Array:
        return np.append(self.quantiles, [self.start, self.excess, self.tracks])

    @classmethod
    def unpacked(cls, row: Array) -> "Tail":
        return cls(row[:-3], *row[-3:].tolist())


def shares_of(nats: Array, weights: Array) -> Array:
    """(N, reasons): each object's score, 2 log mean p^−½, shared out by what each reason adds to it."""
    top, weights = nats.max(axis=1, keepdims=True, initial=0), weights / weights.sum()
    added = weights * np.exp((nats - top) / 2) * -np.expm1(-nats / 2)  # w (p^−½ − 1), over the highest p^−½
    total = added.sum(axis=1, keepdims=True)
    return np.maximum(top + 2 * np.log(total + np.exp(-top / 2)), 0) * added / np.maximum(total, 1e-300)


def posterior(scores: ArrayLike, prior: float) -> Array:
    """P(a = 1) at some scores. Their likelihood ratio is ½ exp(score / 2)."""
    return expit(logit(prior) + np.divide(scores, 2) - math.log(2))
