"""The posterior over parses: summed exactly where that is possible, and sampled by chains elsewhere."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp, softmax

from vparse.drawing.tables import aligned, html_table
from vparse.errors import SolverError
from vparse.solve.integral import exact, tempering
from vparse.solve.integral.moves import options_of, rebuild, search_state
from vparse.solve.integral.parse import index_of, names_of
from vparse.solve.problem.checks import require_positive, require_whole
from vparse.solve.problem.choices import axis_of
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, energy_of, linear_cost, option_costs, up_to_date
from vparse.solve.problem.pieces import Component, components, restrict, settled, with_costs
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.public import Problem

log = logging.getLogger(__name__)

SHOWN = 40  # rows of a table; past these, only the most probable hypotheses are listed


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The hypotheses' probabilities, in proportion to exp(-J) over the parses that meet the constraints.

    `Problem.posterior` returns it, and it prints as a table. `posterior[h]`, with an index or a name, is the
    probability that h is on, and iterating gives that of each hypothesis in turn.

    Attributes
    ----------
    problem : Problem
        Whose posterior it is.
    marginals : ndarray, shape (H, K)
        The probability that hypothesis h is on with column k of z. `of` gives those of one choice.
    error : ndarray, shape (H,)
        The largest standard error among h's marginals and their sum; 0 where they are exact.
    settled : ndarray of bool, shape (H,)
        False in each group of linked hypotheses that has not converged.
    exact : bool
        Whether nothing was sampled.
    doubts : tuple of str
        Why it has not converged; empty if it has.
    """

    problem: "Problem"
    marginals: Array
    error: Array
    settled: Array
    exact: bool
    doubts: tuple[str, ...]
    _summed: float = 0.0  # the part of `log_evidence` that is exact
    _bridges: tuple[Callable[[], tuple[float, float]], ...] = ()  # each gives a sampled part, and its error
    _fingerprint: bytes = b""  # of the user's terms, when the chains ran
    _draws: tuple[tuple[Component, Array], ...] = ()  # each sampled group, with its chains' parses

    def of(self, name: str) -> Array:
        """Give the probabilities of one choice's states, with the other choices summed out.

        Parameters
        ----------
        name : str
            The choice's name in the model.

        Returns
        -------
        ndarray, shape (H, states)
            The probability that hypothesis h is on and has that state. A row adds up to P(on).
        """
        axis, sizes = axis_of(self.problem.choices, name), self.problem.choices.values()
        others = tuple(1 + n for n in range(len(sizes)) if n != axis)
        return self.marginals.reshape(-1, *sizes).sum(axis=others)

    def samples(self, count: int, seed: int = 0) -> Array:
        """Draw parses from the posterior.

        Groups of linked hypotheses that are small enough to enumerate give exact, independent draws. The
        others give a random choice among their chains' draws, which repeats some if they are fewer than
        `count`; a higher `effort` makes more.

        Parameters
        ----------
        count : int
            How many, 0 or more.
        seed : int, optional
            0 or more. The same seed gives the same parses.

        Returns
        -------
        ndarray of int, shape (count, H)
            Each row in the form of `Parse.choice`.

        Raises
        ------
        SolverError
            If a term has changed since the posterior was found.
        """
        require_whole("count", count)
        require_whole("seed", seed)
        self._require_current("draw samples")
        return _samples(self.problem, self._draws, count, seed)

    def _require_current(self, action: str) -> None:
        if self._fingerprint != self.problem.refresh():
            raise SolverError(
                f"a term has changed since the posterior was sampled; {action} before you change it, "
                "or call posterior again"
            )

    @property
    def log_evidence(self) -> float:
        """log Σ exp(-J) over the parses, in nats. For a network, that is log P(what was observed).

        It is exact wherever the marginals are. The rest is estimated by bridge sampling when first asked for,
        which raises `SolverError` if a term has changed by then.
        """
        return self._evidence[0]

    @property
    def log_evidence_error(self) -> float:
        """The standard error of `log_evidence`: 0 if it is exact, and infinite if it cannot be trusted."""
        return self._evidence[1] if self.converged else math.inf

    @cached_property
    def _evidence(self) -> tuple[float, float]:
        """Estimated when it is first asked for, as that may take as long again as the sampling."""
        if self._bridges:
            self._require_current("read log_evidence")
        logs, errors = np.reshape([estimate() for estimate in self._bridges], (-1, 2)).T
        return self._summed + float(logs.sum()), float(np.linalg.norm(errors))

    @property
    def converged(self) -> bool:
        """Whether the answer is exact, or independent chains from dispersed starts agree on it.

        They agree if R-hat over their 32 segments is at most 1.05 for every option, and the sampler's
        energies match the problem's within 0.1 nat. They stop once they agree and the errors are below
        0.005 / √effort, or after a fixed amount of work.
        """
        return not self.doubts

    def __getitem__(self, hypothesis: int | str) -> float:
        return min(1.0, float(self.marginals[index_of(self.problem, hypothesis)].sum()))

    def __iter__(self) -> Iterator[float]:
        return map(self.__getitem__, range(len(self.marginals)))

    def _title(self) -> str:
        if self.exact:
            return "Posterior: exact"
        if self.converged:
            return f"Posterior: sampled, converged, standard errors up to {self.error.max():.2g}"
        return f"Posterior: NOT CONVERGED: {'; '.join(self.doubts)}"

    def _rows(self) -> list[list[str]]:
        """The heading and the hypotheses, without the columns that say nothing."""
        on, names = self.marginals.sum(axis=1), names_of(self.problem)
        shown = np.sort(np.argsort(-on, kind="stable")[:SHOWN])
        columns = {"hypothesis": [str(names[h]) for h in shown], "P(on)": [f"{on[h]:.3f}" for h in shown]}
        if not self.exact:
            columns["standard error"] = [f"{self.error[h]:.3f}" for h in shown]
        choices = {name: self.of(name) for name in self.problem.choices} or {"prototype": self.marginals}
        for name, chances in choices.items():
            if chances.shape[1] > 1:
                columns[name] = [str(chances[h].argmax()) if on[h] else "" for h in shown]
        if not self.converged:
            columns["converged"] = ["yes" if self.settled[h] else "no" for h in shown]
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        if len(on) > SHOWN:
            rest = [f"{len(on) - SHOWN} more", f"≤ {np.delete(on, shown).max():.3f}"]
            rows.append(rest + [""] * (len(columns) - 2))
        return rows

    def __repr__(self) -> str:
        rows = self._rows()
        return f"{self._title()}\n{aligned(rows, right=range(1, len(rows[0])), indent=2)}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._title())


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
        self._extras = extras = tempering.Extras(problem, choice, parse)
        options, rows = options_of(problem), extras.rows.on_options(self._off)
        options.cost.reshape(count, -1)[:, :-1] += extras.slope
        state = search_state(options, rows, choice, len(problem.foreground), 0.0)
        self._state = state._replace(residue=RESIDUE)
        self._ladder, self._barrier = tempering.ladder_of(problem, extras.has_callback, self._state, random)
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


# The posterior, one component at a time.

TARGET_ERROR = 0.005  # the standard error at which sampling stops
WORK_BUDGET = 2e9  # nanoseconds, roughly, after which it stops anyway
UNCONVERGED_FACTOR = 4  # on the budget, while chains disagree
MAX_ERROR_NATS = 0.1  # in the sampler's energies, which moves a probability by 0.025
MAX_SUM_WORK = 2**23  # parses × pixels, up to which a component among sampled ones is enumerated


def infer(problem: "Problem", seed: int, summing: bool, effort: float) -> Posterior:
    """Sum what is cheap to sum, if `summing`, and sample the rest."""
    require_whole("seed", seed)
    require_positive("effort", effort, "1 or 10")
    exact.require_discrete(problem)
    groups, count = components(problem), len(problem.cost)
    marginals, error, converged = np.zeros(problem.cost.shape), np.zeros(count), np.ones(count, bool)
    rest, log_sum = _sum(problem, groups, marginals) if summing else (groups, 0.0)
    linear, doubts, bridges, draws = linear_cost(problem), [], [], []
    parts = [restrict(problem, group, linear) for group in rest]
    runs = _sample(parts, _good_choices(problem, rest), seed, effort) if rest else []
    for group, part, chains in zip(rest, parts, runs, strict=True):
        marginals[group.hypotheses], error[group.hypotheses] = chains.estimate[:2]
        bridges.append(partial(bridge, part, *chains.kept, seed))
        draws.append((group, chains.kept[0][chains.kept[1]]))
        if doubt := _doubt(problem, group, chains):
            converged[group.hypotheses] = False
            doubts.append(doubt)
    if doubts:
        log.warning("the posterior has not converged: %s", "; ".join(doubts))
    error[problem.options.sum(axis=1) == 1] = 0
    evidence = log_sum - _fixed_energy(problem, groups), tuple(bridges), problem.refresh(), tuple(draws)
    return Posterior(problem, settled(problem, marginals), error, converged, not rest, (*doubts,), *evidence)


@up_to_date
def _samples(problem: "Problem", draws: Sequence[tuple[Component, Array]], count: int, seed: int) -> Array:
    """(count, H), drawn group by group, since those are independent."""
    random, costs, linear = np.random.default_rng(seed), option_costs(problem), linear_cost(problem)
    samples = np.empty((count, len(problem.cost)), int)
    chains = {group.hypotheses[0]: parses for group, parses in draws}
    for group in components(problem):
        parses = chains.get(group.hypotheses[0])
        if parses is None and not exact.refusal(problem, [group]):
            parses, energies = exact.all_parses(problem, group, costs)
            samples[:, group.hypotheses] = random.choice(parses, count, p=softmax(-energies))
            continue
        if parses is None:  # it was summed over its effects, which gives no parses
            parses = (
                restrict(problem, group, linear).posterior(seed, exact=False).samples(max(count, 1), seed)
            )
        samples[:, group.hypotheses] = np.resize(random.permutation(parses), (count, parses.shape[1]))
    return np.where(samples == problem.cost.shape[1], -1, samples)


def _fixed_energy(problem: Objective, groups: list[Component]) -> float:
    """The part of J that belongs to no group."""
    pixels, bare = problem.pixels, problem.pixels.on > 0
    for group in groups:
        bare[group.pixels] = False
    rows = np.flatnonzero(bare)
    lit = pixels.on[rows] @ problem.nonlinear(pixels.floor[rows], rows) if len(rows) else 0.0
    return float(problem.constant + pixels.off @ pixels.floor + lit)


def _sum(problem: Objective, groups: list[Component], marginals: Array) -> tuple[list[Component], float]:
    """Fill in the marginals of the groups that are cheap to sum. Returns the others, and the log sum."""
    costs, large, small, log_sum = option_costs(problem), [], [], 0.0
    for group in groups:
        if not exact.refusal(problem, [group], MAX_SUM_WORK):
            small.append(group)
        elif result := exact.over_effects(problem, group, costs):
            marginals[group.hypotheses], log_sum = result[0], log_sum + result[1]
        else:
            large.append(group)
    if not exact.refusal(problem, small + large):  # more work is spent if it leaves nothing to sample
        small, large = small + large, []
    for group in small:
        marginals[group.hypotheses], log_group = exact.over_parses(problem, group, costs)
        log_sum += log_group
    return large, log_sum


def _good_choices(problem: "Problem", groups: list[Component]) -> Sequence[Array | None]:
    """Each group's share of a rounded parse, with K for "off", from which one chain starts."""
    try:
        choice = problem.solve(tol=1e-3).round().choice % (problem.cost.shape[1] + 1)
    except SolverError:  # the chains may yet find a parse
        return [None] * len(groups)
    return [choice[group.hypotheses] for group in groups]


def _sample(parts: list["Problem"], starts: Sequence[Array | None], seed: int, effort: float) -> list[Chains]:
    """Chains for each part. Work goes to those that disagree, and then to those with the largest error."""
    randoms = np.random.default_rng(seed).spawn(len(parts))
    runs = list(map(Chains, map(with_costs, parts), starts, randoms))
    while True:
        spent, target = sum(run.work for run in runs), TARGET_ERROR / np.sqrt(effort)
        due = [run for run in runs if run.estimate.error.max() > target or not run.converged]
        if spent >= effort * WORK_BUDGET:
            due = [run for run in runs if not run.converged]
        if not due or spent >= UNCONVERGED_FACTOR * effort * WORK_BUDGET:
            return runs
        # Variance falls at the rate error² / work. The cap keeps a group that never mixes from taking all.
        worst = max(due, key=lambda run: min(run.estimate.error.max(), 0.05) ** 2 / run.work)
        worst.extend(UNCONVERGED_FACTOR * effort * WORK_BUDGET - spent)


def _doubt(problem: "Problem", group: Component, chains: Chains) -> str | None:
    if not chains.found:
        raise SolverError(
            f"sampling found no parse that satisfies {problem.requirements}; loosen it, or raise effort"
        )
    if not (error := chains.inaccuracy()) <= MAX_ERROR_NATS:
        return f"the sampler's arithmetic is off by {error:.2g} nats, so make the steepest term less steep"
    if chains.converged:
        return None
    name, (low, high) = names_of(problem)[group.hypotheses[chains.estimate.worst]], chains.estimate.span
    return f"the chains disagree on hypothesis {name}, from {low:.2f} to {high:.2f}, so raise effort"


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
