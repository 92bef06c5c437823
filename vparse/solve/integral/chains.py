"""Independent chains of the sampler: their marginals, their convergence, and the log evidence."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp

from vparse.solve.integral import tempering
from vparse.solve.integral.moves import SearchState, options_of, rebuild, search_state
from vparse.solve.integral.tempering import Extras, Ladder
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, energy_of, up_to_date
from vparse.types import Array

# Marginals and their errors from the draws of several chains, and Gelman and Rubin's split R-hat.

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
    return Estimate(pooled[:, :-1], error, np.sqrt(1 + ratio.max()), int(h), (chances.min(), chances.max()))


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
        self._extras = extras = Extras(problem, choice, parse)
        options, rows = options_of(problem), extras.rows.on_options(self._off)
        options.cost.reshape(count, -1)[:, :-1] += extras.slope
        state = search_state(options, rows, choice, len(problem.foreground), 0.0)
        self._state = state._replace(residue=RESIDUE)
        self._ladder, self._barrier = _ladder(problem, extras.has_callback, self._state, random)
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

    def inaccuracy(self) -> float:
        """The standard deviation, in nats, of the sampler's error in the energy of its draws.

        It uses single precision and a table of the user's loss, where `Problem.energy` uses neither.
        """
        late = np.linspace(self._draws.shape[1] // 2, self._draws.shape[1] - 1, CHECKED_DRAWS).astype(int)
        state, cache, empty, errors = self._state, self._ladder.cache, len(self._state.choice) - 1, []
        for draw in self._draws[:, late][self._allowed[:, late]].astype(np.int64):
            on = [(h, k) for h, k in enumerate(draw.tolist()) if k != self._off]
            above_empty = sum(tempering.change(state, cache, empty, h, k) for h, k in on)
            true = self._problem.energy(corner(draw, self._off))
            errors.append(above_empty + self._extras.energy(draw) - true)
            state.choice[empty] = self._off
            rebuild(state, empty)
        return float(np.std(errors)) if errors else 0.0

    def _estimate(self) -> None:
        """Pool the draws after the warm-up, which are `kept`, and see whether all segments agree."""
        for warm_up in WARM_UP_SHARES:
            late = slice(int(warm_up * self._draws.shape[1]), None)
            self.kept = self._draws[:, late], self._allowed[:, late]
            self.estimate: Estimate = estimate(*self.kept, self._off)
            if self.estimate.r_hat <= MAX_R_HAT:
                break
        self.found = bool(self._allowed[:, self._allowed.shape[1] // 2 :].any())  # a parse that is feasible
        self.converged = self.found and self.estimate.r_hat <= MAX_R_HAT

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
            if extras.failure:
                raise extras.failure
        allowed = np.array([extras.feasible(chain) for chain in draws])
        return draws.astype(np.min_scalar_type(self._off)), allowed


def _ladder(problem: Objective, calls: bool, state: SearchState, random: Generator) -> tuple[Ladder, float]:
    """A ladder without its rungs, which `calls` back or not, and the barriers' height between good parses."""
    (count, prototypes), products = problem.cost.shape, tempering.overlaps(problem)
    cache = tempering.empty_cache(problem, products, random)
    rivals = tempering.find_rivals(products, prototypes, random)
    alone, twice = np.empty((2, count, prototypes))  # what each adds to nothing, and to its own best
    for h in range(count):
        tempering.pair_costs(state, h, h, prototypes, alone[h])
        tempering.pair_costs(state, h, h, alone[h].argmin(), twice[h])
    # A rival replaces a hypothesis by way of a parse with neither (-alone) or with both (about twice).
    barrier = np.minimum(-alone, twice)[np.arange(count), alone.argmin(axis=1)].max()
    ladder = Ladder(
        betas=np.ones(1),
        count_cost=float(np.log(prototypes * len(rivals.other) / count)),
        sweeps=1,
        moves=int(np.ceil(MOVES_PER_GROUP * (1 / np.diff(rivals.first)).sum())),
        second_group_share=0.5 if problem.extras else 0.1,
        has_callback=calls,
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


@up_to_date
def bridge(problem: Objective, draws: Array, counted: Array, seed: int) -> tuple[float, float]:
    """log Σ exp(-J) and its standard error, from the draws (chains, n, H) that are `counted` (chains, n)."""
    half = draws.shape[1] // 2  # the proposal must not have learned from the draws that judge it
    late = slice(half, None, 1 + half * len(draws) // DRAWS)
    chain = np.nonzero(counted[:, late])[0]
    if not counted[:, :half].any() or len(set(chain)) < 2:
        return np.nan, np.inf
    early, drawn = draws[:, :half][counted[:, :half]], draws[:, late][counted[:, late]]
    parses, log_density = _propose(problem, early, drawn, np.random.default_rng(seed))
    distinct, inverse = np.unique(parses, axis=0, return_inverse=True)
    energies = np.array([energy_of(problem, choice) for choice in distinct])[inverse.ravel()]
    here, there = np.split(-energies - log_density, [len(drawn)])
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


def _propose(problem: Objective, early: Array, drawn: Array, random: Generator) -> tuple[Array, Array]:
    """Fit the proposal to `early` (n, H). Returns `drawn`, followed by its own draws; its log density."""
    count, off = problem.cost.shape
    counts = (np.column_stack([(early == k).sum(axis=0) for k in range(off + 1)]) + 0.5) * problem.options
    mean, shares = 1 - counts[:, -1] / counts.sum(axis=1), counts[:, :-1] + 1e-12
    shares /= shares.sum(axis=1, keepdims=True)
    order = np.argsort(-mean * (1 - mean), kind="stable")
    centred = ((early != off) - mean)[:, order[:MAX_LINKED]]
    # With the covariance as L Lᵀ, row h of L⁻¹ is the regression of h on those before it.
    inverse = np.linalg.inv(np.linalg.cholesky(centred.T @ centred + RIDGE_DRAWS * np.eye(centred.shape[1])))
    slopes = -inverse / inverse.diagonal()[:, None]
    parses = np.vstack([drawn, np.full((DRAWS, count), off, drawn.dtype)])
    proposed, log_density, centred = parses[-DRAWS:], np.zeros(len(parses)), np.zeros(parses.shape, order="F")
    for place, h in enumerate(order):
        shift = centred[:, :place] @ slopes[place, :place] if place < MAX_LINKED else np.zeros(len(parses))
        chance = np.clip(mean[h] + shift, LEAST_SHARE * mean[h], 1 - LEAST_SHARE * (1 - mean[h]))
        on = random.random(DRAWS) < chance[-DRAWS:]
        proposed[on, h] = random.choice(off, on.sum(), p=shares[h])
        on = parses[:, h] != off
        log_density += np.log(np.where(on, chance * shares[h, parses[:, h] * on], 1 - chance))
        centred[:, place] = on - mean[h]
    return parses, log_density
