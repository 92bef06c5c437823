"""Independent chains of the sampler: their marginals, their convergence, and the log evidence."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp

from vparse.solve.integral import tempering
from vparse.solve.integral.parse import SearchState, options_of, rebuild, scored, search_state
from vparse.solve.integral.tempering import Extras, Ladder
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, up_to_date
from vparse.types import Array

# Marginals and their errors from the draws of several chains, and split R-hat.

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


# Independent chains on one group of linked hypotheses.

CHAINS = 8
BETA_RATIO = 0.5  # of one rung's inverse temperature to the next colder one's
HOT_BARRIER_NATS = 8.0  # β times the highest barrier, on the hottest rung
MIN_RUNGS, MAX_RUNGS = 3, 16
MOVES_PER_GROUP = 2.0  # on each rung in a sweep, for each group of rivals needed to hold all hypotheses
FIRST_DRAWS, MAX_DRAWS = 40, 4096  # of a chain; past the most, every second one is dropped
RESIDUE = 1e-10  # of cover: the rounding error that the moves between two rebuilds may leave
CHECKED_DRAWS = 4  # of each chain, at which the sampler's energy is compared with the true one
WARM_UP_SHARES = 0.2, 0.5  # of the draws, left out; the second if the chains disagree at the first
GROWTH_SHARE = 0.5  # by which the chains grow between two tests of convergence


class Chains:
    """The chains share cached energies, and no random numbers."""

    def __init__(self, problem: Objective, parse: Array | None, random: Generator) -> None:
        """`parse` (H,) is a good choice, if one is known, with K for "off"."""
        self._problem, self._random = problem, random
        count, self._off = problem.cost.shape
        choice = np.full((CHAINS * MAX_RUNGS + 1, count), self._off)
        self._extras = Extras(problem, choice, parse)
        self._state = _state(problem, self._extras, choice)
        self._ladder, self._barrier = _ladder(problem, self._extras, self._state, random)
        self._firsts = range(0, CHAINS * MAX_RUNGS, MAX_RUNGS)
        for first, start in zip(self._firsts, self._starts(parse), strict=True):
            choice[first : first + MAX_RUNGS] = start
        self._tune()
        if parse is not None:  # the first chain may have left it while constraints were cheap to break
            choice[:MAX_RUNGS] = parse
        self._draws, self._allowed = self._run(FIRST_DRAWS)
        self._estimate()

    @property
    def work(self) -> int:
        """Done so far, in roughly nanoseconds. It depends on no clock."""
        return int(self._state.work[0]) + self._extras.work

    @property
    def converged(self) -> bool:
        """Whether all segments of all chains give the same answer, as far as chance allows."""
        return self.found and self.estimate.r_hat <= MAX_R_HAT

    @property
    def found(self) -> bool:
        """Whether any parse that met the constraints has been counted."""
        return bool(self._allowed[:, self._allowed.shape[1] // 2 :].any())

    def extend(self, most: float) -> None:
        """Lengthen every chain, with about so much work at most."""
        length = self._draws.shape[1]
        share = min(GROWTH_SHARE, most / self.work)
        draws, allowed = self._run(max(int(share * length), FIRST_DRAWS // 4))
        self._draws = np.concatenate([self._draws, draws], axis=1)
        self._allowed = np.concatenate([self._allowed, allowed], axis=1)
        if self._draws.shape[1] > MAX_DRAWS:
            self._draws, self._allowed = self._draws[:, ::2], self._allowed[:, ::2]
            self._ladder = self._ladder._replace(sweeps=2 * self._ladder.sweeps)
        self._estimate()

    def kept(self) -> tuple[Array, Array]:
        """The draws (chains, n, H) after the warm-up, and which of them meet the constraints."""
        return self._draws[:, self._kept], self._allowed[:, self._kept]

    def inaccuracy(self) -> float:
        """The standard deviation, in nats, of the sampler's error in the energy of its draws.

        It uses single precision and a table of the user's loss, where `Problem.energy` uses neither.
        """
        late = np.linspace(self._draws.shape[1] // 2, self._draws.shape[1] - 1, CHECKED_DRAWS).astype(int)
        errors = [
            tempering.parse_energy(self._state, self._ladder.cache, draw)
            + self._extras.energy(draw)
            - self._problem.energy(corner(draw, self._off))
            for draw in self._draws[:, late][self._allowed[:, late]].astype(np.int64)
        ]
        return float(np.std(errors)) if errors else 0.0

    def _estimate(self) -> None:
        for warm_up in WARM_UP_SHARES:
            self._kept = slice(int(warm_up * self._draws.shape[1]), None)
            self.estimate: Estimate = estimate(*self.kept(), self._off)
            if self.estimate.r_hat <= MAX_R_HAT:
                return

    def _starts(self, parse: Array | None) -> list[Array]:
        """The good parse, the empty one, and random ones up to the full one, kept within the domain."""
        random, count = self._random, len(self._problem.cost)
        starts = [
            np.where(random.random(count) < share, random.integers(self._off, size=count), self._off)
            for share in np.linspace(0, 1, CHAINS - (parse is not None)) ** 2
        ]
        if parse is None:
            return starts
        for start in starts:
            for h in random.permutation(count):
                if self._extras.energy(start) < np.inf:
                    break
                start[h] = parse[h]
        return [parse, *starts]

    def _tune(self) -> None:
        """Raise the cost of a broken constraint until most cold draws break none, and set the rungs to suit.

        Only feasible draws are counted, so any cost gives the posterior. A low one lets the chains mix.
        """
        extras = self._extras
        while True:
            weight = extras.breach_weight
            self._state.breach_price[:] = weight / 2
            self._state = self._state._replace(breach_cost=weight / 2)
            hottest = min(HOT_BARRIER_NATS / max(self._barrier, 4 * weight), BETA_RATIO ** (MIN_RUNGS - 1))
            rungs = min(1 + round(np.log(hottest) / np.log(BETA_RATIO)), MAX_RUNGS)
            self._ladder = self._ladder._replace(betas=np.geomspace(1, hottest, rungs))
            if not extras.constrained or weight > 1e4 * (1 + np.abs(self._ladder.alone).max()):
                return
            if self._run(FIRST_DRAWS // 4)[1][:, FIRST_DRAWS // 8 :].mean() > 0.7:
                return
            extras.breach_weight *= 2

    def _run(self, length: int) -> tuple[Array, Array]:
        state, ladder, extras = self._state, self._ladder, self._extras
        draws = np.empty((CHAINS, length, len(self._problem.cost)), np.int32)
        for first, chain in zip(self._firsts, draws, strict=True):
            for r in range(first, first + len(ladder.betas)):
                rebuild(state, r)
                ladder.extra_energy[r] = extras.energy(state.choice[r])
            tempering.advance(state, ladder, first, chain, self._random, extras.callback)
            extras.reraise()
        return draws.astype(np.min_scalar_type(self._off)), np.array(
            [extras.feasible(chain) for chain in draws]
        )


def _state(problem: Objective, extras: Extras, choice: Array) -> SearchState:
    options, rows = options_of(problem), extras.rows.on_options(problem.cost.shape[1])
    options.cost.reshape(len(problem.cost), -1)[:, :-1] += extras.slope
    state = search_state(options, rows, choice, len(problem.foreground), 0.0)._replace(residue=RESIDUE)
    rebuild(state, len(choice) - 1)
    return state


def _ladder(
    problem: Objective, extras: Extras, state: SearchState, random: Generator
) -> tuple[Ladder, float]:
    """A ladder without its rungs, and the height of the barriers between good parses."""
    (count, prototypes), products = problem.cost.shape, tempering.overlaps(problem)
    cache = tempering.empty_cache(problem, products, random)
    rivals = tempering.find_rivals(products, prototypes, random)
    alone, twice = np.empty((2, count, prototypes))
    tempering.single_costs(state, alone, twice)
    # A rival replaces a hypothesis by way of a parse with neither (-alone) or with both (about twice).
    barrier = np.minimum(-alone, twice)[np.arange(count), alone.argmin(axis=1)].max()
    ladder = Ladder(
        betas=np.ones(1),
        count_cost=float(np.log(prototypes * len(rivals.other) / count)),
        sweeps=1,
        moves=int(np.ceil(MOVES_PER_GROUP * (1 / np.diff(rivals.first)).sum())),
        second_group_share=0.5 if problem.extras else 0.1,
        has_callback=extras.has_callback,
        extra_energy=np.zeros(len(state.choice)),
        cache=cache,
        rivals=rivals,
        alone=alone,
        paired=np.empty((len(rivals.other), prototypes, prototypes)),
        known=np.zeros((len(rivals.other), prototypes), bool),
        members=np.empty(count, np.int64),
        listed=np.zeros(count, bool),
        bounds=np.empty(prototypes),
    )
    return ladder, float(barrier)


# The log of a sampled group's sum over parses, by Meng and Wong's bridge sampling.
#
# The bridge leads from the chains' draws to a proposal whose sum is known. In that, each hypothesis is on
# with a chance that is linear in those before it, which is enough to say that rivals exclude each other.

DRAWS = 4000  # from the proposal, and at most from the chains
RIDGE_DRAWS = 10.0  # the regression's prior: so many draws in which the hypotheses are independent
MAX_LINKED = 2000  # hypotheses, the most uncertain ones, that depend on each other in the proposal
LEAST_SHARE = 0.05  # of a hypothesis's marginal chance, on or off, that the others can leave it
MIN_USEFUL = 10  # effective sample size of the proposal's draws; below it the error itself is unknown
ROUNDS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Bridge:
    """A group's problem, and its chains' draws."""

    problem: Objective
    draws: Array  # (chains, n, H): options, of which K is "off"
    counted: Array  # (chains, n): whether each meets the constraints
    seed: int

    def log_sum(self) -> tuple[float, float]:
        """log Σ exp(-J), and its standard error."""
        half = self.draws.shape[1] // 2  # the proposal must not have learned from the draws that judge it
        if not self.counted[:, :half].any():
            return np.nan, np.inf
        proposal = _Proposal(self.problem, self.draws[:, :half][self.counted[:, :half]])
        late = slice(half, None, 1 + half * len(self.draws) // DRAWS)
        chain = np.nonzero(self.counted[:, late])[0]
        if len(set(chain)) < 2:
            return np.nan, np.inf
        drawn = self.draws[:, late][self.counted[:, late]]
        proposed = proposal.sample(np.random.default_rng(self.seed))
        here, there = (
            -_energies(self.problem, parses) - proposal.log_density(parses) for parses in (drawn, proposed)
        )
        level, balance = float(np.median(here)), np.log(len(here) / len(there))
        if not np.isfinite(there).any():
            return level, np.inf
        for _ in range(ROUNDS):
            up, down = -np.logaddexp(0, level - there - balance), -np.logaddexp(0, here - level + balance)
            level += logsumexp(up) - logsumexp(down)
        up, down = expit(there - level + balance), expit(level - here - balance)
        if not up.sum() ** 2 > MIN_USEFUL * np.square(up).sum():
            return level, np.inf
        # Draws of one chain are correlated, so their part of the error comes from the chains' means too.
        means = np.array([down[chain == number].mean() for number in set(chain)])
        variance = max(means.var(ddof=1) / len(means), down.var() / len(down)) / down.mean() ** 2
        return level, float(np.sqrt(variance + up.var() / len(up) / up.mean() ** 2 + len(down) ** -2.0))


@up_to_date
def _energies(problem: Objective, parses: Array) -> Array:
    distinct, inverse = np.unique(parses, axis=0, return_inverse=True)
    return np.array([scored(problem, choice.astype(int)).energy for choice in distinct])[inverse.ravel()]


class _Proposal:
    """A distribution of parses that is fitted to draws (n, H)."""

    def __init__(self, problem: Objective, draws: Array) -> None:
        self._count, self._off = problem.cost.shape
        counts = np.stack([(draws == option).sum(axis=0) for option in range(self._off + 1)], axis=1) + 0.5
        counts *= problem.options
        self._mean = 1 - counts[:, -1] / counts.sum(axis=1)
        self._prototypes = (counts[:, :-1] + 1e-12) / (counts[:, :-1] + 1e-12).sum(axis=1, keepdims=True)
        self._order = np.argsort(-self._mean * (1 - self._mean), kind="stable")
        centred = ((draws != self._off) - self._mean)[:, self._order[:MAX_LINKED]]
        # With the covariance as L Lᵀ, row h of L⁻¹ is the regression of h on those before it.
        covariance = centred.T @ centred + RIDGE_DRAWS * np.eye(centred.shape[1])
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
        self._slopes = np.tril(-inverse / inverse.diagonal()[:, None], -1)

    def _chance(self, place: int, centred: Array) -> Array:
        """That the hypothesis at this place of the order is on, given (n, H) the others less their means."""
        mean = self._mean[self._order[place]]
        shift = centred[:, :place] @ self._slopes[place, :place] if place < MAX_LINKED else 0 * centred[:, 0]
        return np.clip(mean + shift, LEAST_SHARE * mean, 1 - LEAST_SHARE * (1 - mean))

    def sample(self, random: Generator) -> Array:
        parses, centred = np.full((DRAWS, self._count), self._off), np.zeros((DRAWS, self._count), order="F")
        for place, h in enumerate(self._order):
            on = random.random(DRAWS) < self._chance(place, centred)
            parses[on, h] = random.choice(self._off, on.sum(), p=self._prototypes[h])
            centred[:, place] = on - self._mean[h]
        return parses

    def log_density(self, parses: Array) -> Array:
        on, total = parses != self._off, np.zeros(len(parses))
        centred = np.asfortranarray((on - self._mean)[:, self._order])
        for place, h in enumerate(self._order):
            chance, share = self._chance(place, centred), self._prototypes[h, parses[:, h] * on[:, h]]
            total += np.log(np.where(on[:, h], chance * share, 1 - chance))
        return total
