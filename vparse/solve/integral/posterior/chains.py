"""Independent chains on one group of linked hypotheses."""

import numpy as np

from vparse.solve.integral.posterior.agreement import MOST_R_HAT, Estimate, estimate
from vparse.solve.integral.posterior.extras import Extras
from vparse.solve.integral.posterior.memory import Memory, empty_memory
from vparse.solve.integral.posterior.moves import Ladder, advance
from vparse.solve.integral.posterior.replicas import Replicas, lay, survey, weigh
from vparse.solve.integral.posterior.rivals import Rivals, find_rivals, overlaps
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.simplex import corner
from vparse.types import Array

CHAINS = 8
COOLING = 0.5  # the ratio of one rung's coldness to the next colder one's
CROSSED = 8.0  # nats: the height of the highest barrier, as the hottest rung feels it
FEWEST_RUNGS, MOST_RUNGS = 3, 16
MOVES = 2.0  # on each rung in a sweep, for each group of rivals that it takes to hold all hypotheses
FIRST_DRAWS, MOST_DRAWS = 40, 4096  # of a chain; past the most, every second one is dropped
SATURATED = 40.0  # a cover at which the noisy-OR is certain
WITNESSED = 4  # draws of each chain, at which the energy of the moves is compared with the true one
WARM_UPS = 0.2, 0.5  # the share of the draws that is left out; the second if the chains disagree at the first
GROWTH = 0.5  # of the draws, between two looks at them


class Chains:
    """They share what has been computed of the energy, and nothing that is random."""

    def __init__(self, problem: Objective, parse: Array | None, random: np.random.Generator) -> None:
        """`parse` (H,) is a good choice, if one is known, with K for "off"."""
        self._problem, self._random = problem, random
        count, self._off = problem.cost.shape
        choice = np.full((CHAINS * MOST_RUNGS + 1, count), self._off)
        self._extras = Extras(problem, choice, parse)
        products = overlaps(problem)
        self._replicas = _replicas(problem, self._extras, empty_memory(problem, products, random), choice)
        lay(self._replicas, len(choice) - 1)
        rivals = find_rivals(products, self._off, random)
        self._ladder, self._barrier = _ladder(problem, self._replicas, rivals, self._extras.judged)
        self._firsts = range(0, CHAINS * MOST_RUNGS, MOST_RUNGS)
        for first, start in zip(self._firsts, self._starts(parse), strict=True):
            choice[first : first + MOST_RUNGS] = start
        self._sweeps = 1  # between draws
        self._heat()
        if parse is not None:  # a low fine may have lured the first chain away from it
            choice[:MOST_RUNGS] = parse
        self._draws, self._allowed = self._run(FIRST_DRAWS)
        self._look()

    @property
    def work(self) -> int:
        """Done so far, in roughly nanoseconds. It depends on no clock."""
        return int(self._replicas.work[0]) + self._extras.work

    @property
    def agreed(self) -> bool:
        """Whether all stretches of all chains give the same answer, as far as chance allows."""
        return self.found and self.estimate.r_hat <= MOST_R_HAT

    @property
    def found(self) -> bool:
        """Whether any parse that met the constraints has been counted."""
        return bool(self._allowed[:, self._allowed.shape[1] // 2 :].any())

    def extend(self, most: float) -> None:
        """Lengthen every chain, with about so much work at most."""
        length = self._draws.shape[1]
        share = min(GROWTH, most / self.work)
        draws, allowed = self._run(max(int(share * length), FIRST_DRAWS // 4))
        self._draws = np.concatenate([self._draws, draws], axis=1)
        self._allowed = np.concatenate([self._allowed, allowed], axis=1)
        if self._draws.shape[1] > MOST_DRAWS:
            self._draws, self._allowed, self._sweeps = (
                self._draws[:, ::2],
                self._allowed[:, ::2],
                2 * self._sweeps,
            )
        self._look()

    def inaccuracy(self) -> float:
        """By how many nats the moves misjudge the draws against each other, as a standard deviation.

        They use single precision and a table of the user's loss, where `Problem.energy` uses neither.
        """
        late = np.linspace(self._draws.shape[1] // 2, self._draws.shape[1] - 1, WITNESSED).astype(int)
        errors = [
            weigh(self._replicas, draw)
            + self._extras.energy(draw)
            - self._problem.energy(corner(draw, self._off))
            for draw in self._draws[:, late][self._allowed[:, late]].astype(np.int64)
        ]
        return float(np.std(errors)) if errors else 0.0

    def _look(self) -> None:
        for warm_up in WARM_UPS:
            kept = slice(int(warm_up * self._draws.shape[1]), None)
            self.estimate: Estimate = estimate(self._draws[:, kept], self._allowed[:, kept], self._off)
            if self.estimate.r_hat <= MOST_R_HAT:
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

    def _heat(self) -> None:
        """Raise the fine for a broken constraint until most cold draws break none, and set the rungs to suit.

        Only allowed draws are counted, so any fine gives the posterior. A low one lets the chains cross.
        """
        fine = self._extras.sums.fine
        while True:
            hottest = CROSSED / max(self._barrier, 4 * fine[0], CROSSED / COOLING ** (FEWEST_RUNGS - 1))
            rungs = min(1 + round(np.log(hottest) / np.log(COOLING)), MOST_RUNGS)
            self._ladder = self._ladder._replace(coldness=np.geomspace(1, hottest, rungs))
            if not self._extras.constrained or fine[0] > 1e4 * (1 + np.abs(self._ladder.alone).max()):
                return
            if self._run(FIRST_DRAWS // 4)[1][:, FIRST_DRAWS // 8 :].mean() > 0.7:
                return
            fine *= 2

    def _run(self, length: int) -> tuple[Array, Array]:
        replicas, ladder, extras = self._replicas, self._ladder, self._extras
        draws = np.empty((CHAINS, length, len(self._problem.cost)), np.int32)
        for first, own in zip(self._firsts, draws, strict=True):
            for r in range(first, first + len(ladder.coldness)):
                lay(replicas, r)
                ladder.verdict[r] = extras.energy(replicas.choice[r])
            advance(replicas, ladder, first, self._sweeps, own, self._random, extras.judge)
            extras.reraise()
        return draws.astype(np.min_scalar_type(self._off)), np.array([extras.allow(own) for own in draws])


def _replicas(problem: Objective, extras: Extras, memory: Memory, choice: Array) -> Replicas:
    columns, floor = problem.columns, problem.pixels.floor
    return Replicas(
        columns._replace(values=columns.values.astype(np.float32, copy=False)),
        on=problem.pixels.on.astype(np.float32).take(columns.pixels),
        floor=floor.astype(np.float32).take(columns.pixels),
        most=np.inf if problem.loss else SATURATED,
        table=problem.table,
        linear=linear_cost(problem) + extras.slope,
        sums=extras.sums,
        memory=memory,
        choice=choice,
        x=np.empty((len(choice), len(floor))),
        excess=np.empty((len(choice), len(extras.sums.limit))),
        gathered=np.empty(len(floor), np.float32),
        nothing=np.zeros(len(floor), np.float32),
        work=np.zeros(1, np.int64),
    )


def _ladder(problem: Objective, replicas: Replicas, rivals: Rivals, judged: bool) -> tuple[Ladder, float]:
    """A ladder without its rungs, and the height of the barriers between good parses."""
    count, prototypes = problem.cost.shape
    alone, twice = np.empty((2, count, prototypes))
    survey(replicas, alone, twice)
    # One explanation gives way to another through neither, which loses its gain, or through both.
    barrier = np.minimum(-alone, twice)[np.arange(count), alone.argmin(axis=1)].max()
    ladder = Ladder(
        coldness=np.ones(1),
        toll=float(np.log(prototypes * len(rivals.other) / count)),
        moves=int(np.ceil(MOVES * (1 / np.diff(rivals.first)).sum())),
        afar=0.5 if problem.extras else 0.1,
        judged=judged,
        verdict=np.zeros(len(replicas.choice)),
        rivals=rivals,
        alone=alone,
        paired=np.empty((len(rivals.other), prototypes, prototypes)),
        known=np.zeros((len(rivals.other), prototypes), bool),
        members=np.empty(count, np.int64),
        listed=np.zeros(count, bool),
        bounds=np.empty(prototypes),
    )
    return ladder, float(barrier)
