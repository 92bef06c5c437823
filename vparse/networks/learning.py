"""A network's numbers by maximum likelihood: EM on each case's exact posterior."""

import logging
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from vparse.compiled import compiled
from vparse.errors import InputError
from vparse.io.writing import naming_errors
from vparse.networks.noisy_or import TwoLayers, observations
from vparse.solve.integral.exact import light
from vparse.types import Array

log = logging.getLogger("vparse")


# The E-step of learning a network: each case's exact posterior, by the shorter of two sums.
#
# A leak is the arrow of one more cause, which is always on. So there are H + 1 causes, and `strengths` and
# `nats` are (P, H + 1).


@compiled()
def _explain_lit(cases: "Cases", chances: Array, nats: Array, hits: Array) -> float:
    """The log-likelihood of the cases' lit effects, given all else that is observed.

    `chances` (n, H + 1) are the causes' probabilities given all else, and become their posteriors. It adds to
    `hits`, which `Cases.expected` describes.
    """
    total = 0.0
    for case, count in enumerate(cases.counts):
        states = cases.causes[case]
        hidden, lit = np.flatnonzero(states < 0), np.flatnonzero(cases.effects[case] > 0)
        # A hidden cause has a row of its own. The others share the last, and those that are on add up there.
        rows, covers = np.full(len(states), len(hidden)), np.zeros((len(hidden) + 1, len(lit)))
        priors, means = np.zeros(len(hidden)), np.zeros((len(hidden) + 1, len(lit) + 1))
        for row, h in enumerate(hidden):
            rows[h], priors[row] = row, chances[case, h]
        possible = np.flatnonzero(states)
        for h in possible:
            for i, effect in enumerate(lit):
                covers[rows[h], i] += nats[effect, h]
        if cases.by_effects[case]:
            total += count * _over_effects(priors, covers[:-1], covers[-1], means)
        else:
            total += count * _over_parses(priors, covers[:-1], covers[-1], means)
        for h in possible:
            chances[case, h] = means[rows[h], -1]
            for i, effect in enumerate(lit):
                hits[effect, h] += count * means[rows[h], i]
    return total


@compiled()
def _over_parses(priors: Array, covers: Array, floor: Array, means: Array) -> float:
    """log P(all effects are lit), for hidden causes with `covers` (n, lit), in nats above a `floor`.

    It fills `means` (n + 1, lit + 1) with the posterior mean of z_h / P(effect i is lit | z). The last row
    has 1 in the place of z_h, and the last column in the place of the probability.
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
    """The same, by the sum over the sets of effects that `solve.integral.exact` describes."""
    count, lit = covers.shape
    before, after = np.zeros((count + 1, 2**lit)), np.zeros(2**lit)
    before[0, 0] = after[-1] = 1
    for h in range(count):
        before[h + 1] = before[h]
        light(before[h + 1], covers[h], False)
        for subset in range(2**lit):
            before[h + 1, subset] = priors[h] * before[h + 1, subset] + (1 - priors[h]) * before[h, subset]
    for h in range(count, -1, -1):  # the leaks have the last turn
        prior, cover = (priors[h], covers[h]) if h < count else (1.0, floor)
        lighted = after.copy()
        light(before[h], cover, False)
        light(lighted, cover, True)
        for i in range(lit + 1):
            bit, total = (1 << i) % 2**lit, 0.0  # an arrow that works lights its effect, whatever else does
            for subset in range(2**lit):
                total += before[h, subset] * after[subset | bit]
            means[h, i] = prior * total
        for subset in range(2**lit):
            after[subset] = prior * lighted[subset] + (1 - prior) * after[subset]
    total = means[-1, -1]
    means /= total
    return np.log(total)


# A network's numbers by maximum likelihood: EM on exact posteriors, which a quasi-Newton method finishes.
#
# An arrow is a trial that its cause makes when it is on, and a leak is the arrow of a cause that always is.
# EM sets each strength to the expected share of its trials that worked. With all causes observed the
# likelihood is concave in w = -log(1 - strength), as that of the shapes is, so its maximum is found.

EM_STEPS, MAX_STEPS = 20, 2000
FIRST_LEAK = 0.01  # of an effect that has none
START_MARGIN = 0.001  # how near to 0 or 1 a number may start; EM would never leave either
JITTER = 0.02  # of the starting strengths, in log-odds; hidden causes that start alike would stay alike
EPSILON = 1e-12  # how near to 0 or 1 a number may come, so that every case stays possible
MAX_NATS = 30.0  # of w, and of a prior's log-odds
MAX_BITS = 20  # the fewer of a case's hidden causes and its lit effects
MAX_NUMBERS = 2**25  # hidden causes × sets of effects

Case = Mapping[str, bool | None]


class Cases(NamedTuple):
    """The distinct cases, with 1 for on, 0 for off and -1 for unobserved."""

    causes: Array  # (n, H + 1)
    effects: Array  # (n, P)
    counts: Array  # (n,)
    by_effects: Array  # (n,): whether the sets of its lit effects are quicker to sum than its parses

    @classmethod
    def of(cls, network: TwoLayers, cases: Iterable[Case]) -> "Cases":
        names = {**network.priors, **network.strengths}
        if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
            raise InputError("cases is no list; give one of dicts, as in [{'flu': True, 'fever': False}]")
        if not (rows := [_states(number, case, names) for number, case in enumerate(cases, 1)]):
            raise InputError("there is no case to learn from; give some")
        table, first, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
        causes, effects = np.hsplit(table, [len(network.priors)])
        hidden, lit = (causes < 0).sum(axis=1), (effects > 0).sum(axis=1)
        by_effects = (lit + 2 < hidden) & (hidden * 2.0**lit <= MAX_NUMBERS)
        if (hard := np.where(by_effects, lit, hidden) > MAX_BITS).any():
            raise InputError(
                f"case {first[hard][0] + 1} has {hidden[hard][0]} hidden causes and {lit[hard][0]} lit "
                "effects, too many for an exact posterior; observe more causes, or leave it out"
            )
        return cls(
            np.insert(causes, causes.shape[1], 1, axis=1), effects.copy(), counts.astype(float), by_effects
        )

    def expected(self, priors: Array, strengths: Array) -> tuple[float, Array, Array, Array]:
        """The log-likelihood, and three expected counts.

        `on` (H,) is how often each cause was on, and `trials` (P, H + 1) how often it was with the effect
        observed. `hits` (P, H + 1), times an arrow's strength, is how often that arrow lit its effect.
        """
        nats, hits = -np.log1p(-strengths), np.zeros(strengths.shape)
        # An effect that is off has one factor for each cause, so it only changes the causes' priors.
        log_on = np.where(
            self.causes == 0, -np.inf, np.append(np.log(priors), 0) - (self.effects == 0) @ nats
        )
        log_either = np.logaddexp(
            log_on, np.where(self.causes == 1, -np.inf, np.append(np.log1p(-priors), 0))
        )
        chances = np.exp(log_on - log_either)
        likelihood = self.counts @ log_either.sum(axis=1) + _explain_lit(self, chances, nats, hits)
        on = self.counts[:, None] * chances
        return likelihood, on.sum(axis=0)[:-1], (self.effects >= 0).T @ on, hits


def _states(number: int, case: Case, names: Collection[str]) -> Array:
    if not isinstance(case, Mapping):
        raise InputError(f"case {number} is no dict; give one such as {{'flu': True, 'fever': False}}")
    # NaN is a table's missing value.
    case = {
        name: None if isinstance(state, Real) and state != state else state for name, state in case.items()
    }
    with naming_errors(f"case {number} is faulty"):
        seen = observations(case, names)
    return np.array([seen.get(name, -1) for name in names], np.int8)


def learned(network: TwoLayers, given: Iterable[Case]) -> TwoLayers:
    """The same arrows with the most likely numbers. Those of which the cases say nothing stay as they are."""
    cases = Cases.of(network, given)
    column = {name: h for h, name in enumerate(network.priors)}
    strengths = np.zeros((len(network.strengths), len(column) + 1))
    for j, (effect, causes) in enumerate(network.strengths.items()):
        row = {column[name]: strength for name, strength in causes.items()}
        row[len(column)] = network.leaks.get(effect, FIRST_LEAK)
        strengths[j, [*row]] = np.clip(np.array([*row.values()], float), START_MARGIN, 1 - START_MARGIN)
    strengths = expit(logit(strengths) + JITTER * np.random.default_rng(0).standard_normal(strengths.shape))
    priors = np.clip(np.array([*network.priors.values()], float), START_MARGIN, 1 - START_MARGIN)
    priors, strengths, tried = _maximised(cases, priors, strengths)

    states, total = cases.causes[:, :-1], cases.counts.sum()
    # The prior of a cause that is always observed is its frequency, exactly.
    priors = np.where((states >= 0).all(axis=0), cases.counts @ (states > 0) / total, priors)
    informed = np.vstack([states >= 0, tried[:, :-1]]).sum(axis=0) > 0

    def updated(old: Mapping[str, float], new: Array, known: Array) -> dict[str, float]:
        return {name: float(new[column[name]] if known[column[name]] else p) for name, p in old.items()}

    rows = list(enumerate(network.strengths.items()))
    arrows = {effect: updated(causes, strengths[j], tried[j]) for j, (effect, causes) in rows}
    leaks = {**network.leaks, **{effect: float(strengths[j, -1]) for j, (effect, _) in rows if tried[j, -1]}}
    return TwoLayers(updated(network.priors, priors, informed), arrows, network.seen, leaks)


def _maximised(cases: Cases, priors: Array, strengths: Array) -> tuple[Array, Array, Array]:
    """The priors, the strengths (P, H + 1) with the leaks last, and which of those had any trial."""
    from scipy.optimize import Bounds, minimize

    total, arrows = cases.counts.sum(), strengths > 0
    lowest = np.append(np.full(len(priors), -MAX_NATS), np.full(arrows.sum(), EPSILON))
    for _ in range(EM_STEPS):
        _, on, trials, hits = cases.expected(priors, strengths)
        priors = np.clip(on / total, EPSILON, 1 - EPSILON)
        shares = np.divide(strengths * hits, trials, strengths.copy(), where=trials > 0)
        strengths = np.where(arrows, np.clip(shares, EPSILON, 1 - EPSILON), 0)
    # Each number is scaled by about the root of its information, so that the curvature is even.
    clipped = np.clip(strengths, START_MARGIN, 1 - START_MARGIN)
    unit = np.sqrt(np.append(total * priors * (1 - priors), (trials * (1 - clipped) / clipped)[arrows]) + 1)

    def unpacked(scaled: Array) -> tuple[Array, Array]:
        values, full = scaled / unit, np.zeros(arrows.shape)
        full[arrows] = -np.expm1(-values[len(priors) :])
        return expit(values[: len(priors)]), full

    def loss(scaled: Array) -> tuple[float, Array]:
        now = unpacked(scaled)
        likelihood, on, trials, hits = cases.expected(*now)
        return -likelihood, -np.append(on - total * now[0], (hits - trials)[arrows]) / unit

    scaled = np.append(logit(priors), -np.log1p(-strengths[arrows])) * unit
    if len(scaled):
        bounds = Bounds(lowest * unit, MAX_NATS * unit)
        options = {"maxiter": MAX_STEPS, "ftol": 1e-13, "gtol": 1e-6, "maxcor": 30}
        result = minimize(loss, scaled, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if result.nit >= MAX_STEPS:
            log.warning("the likelihood still rises after %d steps; learn again from the result", MAX_STEPS)
        scaled = result.x
    return *unpacked(scaled), arrows & (trials > 0)
