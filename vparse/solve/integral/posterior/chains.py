"""Independent chains on one group of linked hypotheses."""

import numpy as np
from numpy.random import Generator

from vparse.solve.integral.moves import SearchState, options_of, rebuild, search_state
from vparse.solve.integral.posterior.cache import empty_cache
from vparse.solve.integral.posterior.convergence import MAX_R_HAT, Estimate, estimate
from vparse.solve.integral.posterior.energies import parse_energy, single_costs
from vparse.solve.integral.posterior.extras import Extras
from vparse.solve.integral.posterior.rivals import find_rivals, overlaps
from vparse.solve.integral.posterior.tempering import Ladder, advance
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import corner
from vparse.types import Array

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
            parse_energy(self._state, self._ladder.cache, draw)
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
        for first, own in zip(self._firsts, draws, strict=True):
            for r in range(first, first + len(ladder.betas)):
                rebuild(state, r)
                ladder.extra_energy[r] = extras.energy(state.choice[r])
            advance(state, ladder, first, own, self._random, extras.callback)
            extras.reraise()
        return draws.astype(np.min_scalar_type(self._off)), np.array([extras.feasible(own) for own in draws])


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
    (count, prototypes), products = problem.cost.shape, overlaps(problem)
    cache, rivals = empty_cache(problem, products, random), find_rivals(products, prototypes, random)
    alone, twice = np.empty((2, count, prototypes))
    single_costs(state, alone, twice)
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
