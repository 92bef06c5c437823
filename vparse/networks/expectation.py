"""The E-step of learning a network: each case's exact posterior, by the shorter of two sums.

In all of these, `strengths` is (P, H + 1), and its last column holds the leaks.
"""

import numpy as np

from vparse.parallel.compiled import compiled
from vparse.solve.integral.posterior.effects import light
from vparse.types import Array


@compiled()
def expect(
    causes: Array,
    effects: Array,
    counts: Array,
    by_effects: Array,
    priors: Array,
    strengths: Array,
    on: Array,
    trials: Array,
    hits: Array,
) -> float:
    """The cases' log-likelihood. Three expected counts are added to the last arguments:

    `on` (H,), how often each cause was on; `trials` (P, H + 1), how often it was with the effect observed;
    and `hits` (P, H + 1), which times an arrow's strength is how often that arrow lit its effect.
    """
    total, nats = 0.0, -np.log1p(-strengths)
    for case in range(len(counts)):
        hidden, lit = np.flatnonzero(causes[case] < 0), np.flatnonzero(effects[case] > 0)
        # What is known becomes part of the lit effects' leaks, and the dark effects part of the priors.
        chance, floor, known = np.ones(len(priors) + 1), np.zeros(len(lit)), 0.0
        for h in range(len(priors) + 1):
            state, prior = (causes[case, h], priors[h]) if h < len(priors) else (1, 1.0)
            dark = 0.0
            for j in range(effects.shape[1]):
                dark += nats[j, h] if effects[case, j] == 0 else 0.0
            if state < 0:
                either = 1 - prior + prior * np.exp(-dark)
                chance[h], known = prior * np.exp(-dark) / either, known + np.log(either)
            else:
                chance[h], known = state, known + (np.log(prior) - dark if state else np.log1p(-prior))
                for i in range(len(lit)):
                    floor[i] += state * nats[lit[i], h]
        covers, own = np.zeros((len(hidden), len(lit))), np.zeros(len(hidden))
        for n in range(len(hidden)):
            own[n] = chance[hidden[n]]
            for i in range(len(lit)):
                covers[n, i] = nats[lit[i], hidden[n]]
        means = np.zeros((len(hidden) + 1, len(lit) + 1))
        log_sum = (
            _over_effects(own, covers, floor, means)
            if by_effects[case]
            else _over_parses(own, covers, floor, means)
        )
        total += counts[case] * (known + log_sum)

        n = 0
        for h in range(len(priors) + 1):
            row, factor = len(hidden), counts[case] * chance[h]
            if n < len(hidden) and hidden[n] == h:
                row, factor, n = n, counts[case], n + 1
            if h < len(priors):
                on[h] += factor * means[row, -1]
            for j in range(effects.shape[1]):
                trials[j, h] += factor * means[row, -1] * (effects[case, j] >= 0)
            for i in range(len(lit)):
                hits[lit[i], h] += factor * means[row, i]
    return total


@compiled()
def _over_parses(priors: Array, covers: Array, floor: Array, means: Array) -> float:
    """log P(all effects are lit), for causes with `covers` (n, lit). It fills `means` (n + 1, lit + 1).

    That is the posterior mean of z_h / P(effect i is lit | z). Its last row and column have 1 in their place.
    """
    count, lit = covers.shape
    top, inverse = -np.inf, np.ones(lit + 1)
    log_on, log_off = np.log(priors), np.log1p(-priors)
    for parse in range(2**count):
        weight, inverse[:lit] = 0.0, floor
        for h in range(count):
            weight += log_on[h] if parse >> h & 1 else log_off[h]
            for i in range(lit * (parse >> h & 1)):
                inverse[i] += covers[h, i]
        for i in range(lit):
            inverse[i] = -1 / np.expm1(-inverse[i])
            weight -= np.log(inverse[i])
        if weight > top:  # the sums are kept relative to the largest weight, so that none underflows
            means *= np.exp(top - weight)
            top = weight
        share = np.exp(weight - top) if weight > -np.inf else 0.0
        for h in range(count + 1):
            for i in range((lit + 1) * (h == count or parse >> h & 1)):
                means[h, i] += share * inverse[i]
    total = means[-1, -1]
    means /= total
    return top + np.log(total)


@compiled()
def _over_effects(priors: Array, covers: Array, floor: Array, means: Array) -> float:
    """The same, by the sum over the sets of effects that `posterior.effects` describes."""
    count, lit = covers.shape
    before, after = np.zeros((count + 1, 2**lit)), np.zeros(2**lit)
    before[0, 0] = after[-1] = 1
    for h in range(count):
        before[h + 1] = before[h]
        light(before[h + 1], covers[h], False)
        for each in range(2**lit):
            before[h + 1, each] = priors[h] * before[h + 1, each] + (1 - priors[h]) * before[h, each]
    for h in range(count, -1, -1):  # the leaks have the last turn
        prior, cover = (priors[h], covers[h]) if h < count else (1.0, floor)
        lighted = after.copy()
        light(before[h], cover, False)
        light(lighted, cover, True)
        for i in range(lit + 1):
            bit, total = (1 << i) % 2**lit, 0.0  # an arrow that works lights its effect, whatever else does
            for each in range(2**lit):
                total += before[h, each] * after[each | bit]
            means[h, i] = prior * total
        for each in range(2**lit):
            after[each] = prior * lighted[each] + (1 - prior) * after[each]
    total = means[-1, -1]
    means /= total
    return np.log(total)
