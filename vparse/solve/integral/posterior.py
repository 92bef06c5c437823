"""The posterior over parses: summed exactly where that is possible, and sampled elsewhere."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas
from scipy.special import logsumexp

from vparse.compiled import compiled
from vparse.drawing.tables import aligned, html_table
from vparse.errors import SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.chains import Chains, bridge
from vparse.solve.problem.checks import require_positive, require_whole
from vparse.solve.problem.objective import Objective, index_of, linear_cost, names_of, option_costs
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
        The probability that hypothesis h is on with prototype k.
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
        if self._bridges and self._fingerprint != self.problem.refresh():
            raise SolverError(
                "a term has changed since the posterior was sampled; read log_evidence before you change it, "
                "or call posterior again"
            )
        logs, errors = np.reshape([estimate() for estimate in self._bridges], (-1, 2)).T
        return self._summed + float(logs.sum()), float(np.linalg.norm(errors))

    @property
    def converged(self) -> bool:
        """Whether the answer is exact, or independent chains from dispersed starts agree on it."""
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
        if self.marginals.shape[1] > 1:
            columns["prototype"] = [str(self.marginals[h].argmax()) if on[h] else "" for h in shown]
        if not self.converged:
            columns["converged"] = ["yes" if self.settled[h] else "no" for h in shown]
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        if len(on) > SHOWN:
            rest = [f"{len(on) - SHOWN} more", f"≤ {np.delete(on, shown).max():.3f}"]
            rows.append(rest + [""] * (len(columns) - 2))
        return rows

    def __repr__(self) -> str:
        return f"{self._title()}\n{aligned(self._rows(), right=range(1, 5), indent=2)}"

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._title())


# The exact posterior of any number of causes with few lit effects, by a sum over the sets of effects.
#
# The causes take turns at lighting effects. `before` weighs the sets that are lit when one has its turn, and
# `after` the chance of going on from a set to all of them. Nothing is subtracted, so nothing cancels.

MAX_EFFECTS = 22
MAX_WORK = 2**34  # passes over the sets × sets: 600 causes that each reach all of 20 effects
MAX_NUMBERS = 2**24  # of `before`, at each level of checkpoints: 128 MB
MIN_CHECKPOINTS = 6
SHORT_RUN = 8
SMALLEST_SUM = 1e-280  # below it, weights that matter may have underflowed


def summable(problem: Objective, group: Component) -> bool:
    """Whether the group is a plain noisy-OR network with few enough effects."""
    hypotheses, pixels = group
    if not (problem.plain and len(pixels) <= MAX_EFFECTS and (problem.pixels.on[pixels] == 1).all()):
        return False
    passes = problem.cover[pixels].nnz + len(hypotheses) * problem.cost.shape[1]
    return passes * 2 ** len(pixels) <= MAX_WORK


def summed(problem: Objective, group: Component, costs: Array) -> tuple[Array, float] | None:
    """The marginals of a `summable` group, and the log of its sum. None if that sum is too small to trust.

    `costs` (H, K + 1) are the `option_costs`.
    """
    (hypotheses, pixels), prototypes = group, problem.cost.shape[1]
    covers = group.cover(problem).toarray().T.astype(float, order="C")
    covers = covers.reshape(len(hypotheses), prototypes, len(pixels))
    norms = logsumexp(-costs[hypotheses], axis=1, keepdims=True)
    priors = np.exp(-costs[hypotheses] - norms)
    first, after = np.zeros((2, 2 ** len(pixels)))
    first[0] = after[-1] = 1
    light(first, -np.log1p(-np.broadcast_to(problem.leak, problem.foreground.shape)[pixels]), False)

    def turn(h: int, weights: Array, backward: bool = False) -> Iterator[Array]:
        """The weights after each of h's options, without the last, which leaves them as they are."""
        for cover in covers[h]:
            light(lit := weights.copy(), cover, backward)
            yield lit

    def backwards(turns: range, before: Array) -> Iterator[tuple[int, Array]]:
        """Each turn with its `before`, the last first. Those between the checkpoints are made again."""
        step = -(-len(turns) // max(MIN_CHECKPOINTS, MAX_NUMBERS >> len(pixels)))
        kept = [before]
        for h in turns[: (len(turns) - 1) // step * step]:
            before = _mixed(priors[h], [*turn(h, before)], before)
            if (h + 1 - turns.start) % step == 0:
                kept.append(before)
        for start in reversed(turns[::step]):
            part = range(start, min(start + step, turns.stop))
            yield from backwards(part, kept.pop()) if step > 1 else [(start, kept.pop())]

    shares = np.empty(priors.shape)
    for h, before in backwards(range(len(hypotheses)), first):
        options = [*turn(h, after, backward=True)]
        shares[h] = priors[h] * [option @ before for option in (*options, after)]
        if not (total := shares[h].sum()) > SMALLEST_SUM:
            return None
        after = _mixed(priors[h], options, after)
    return (shares / shares.sum(axis=1, keepdims=True))[:, :-1], float(np.log(total) + norms.sum())


def _mixed(chances: Array, options: list[Array], off: Array) -> Array:
    """The mean of the options' weights. It overwrites the first."""
    mean = blas.daxpy(off, blas.dscal(chances[0], options[0]), len(off), chances[-1])
    for k in range(1, len(options)):
        blas.daxpy(options[k], mean, len(off), chances[k])
    return mean


@compiled(fastmath={"contract"})
def light(weights: Array, cover: Array, backward: bool) -> None:
    """Give a cause with this cover its turn on the weights of the sets, or apply the transpose of that."""
    for effect in range(len(cover)):
        if cover[effect] > 0:
            fails, works, bit = np.exp(-cover[effect]), -np.expm1(-cover[effect]), 1 << effect
            # Runs of neighbours use vector instructions; where those are short, strided runs are quicker.
            if bit < SHORT_RUN:
                for low in range(bit):
                    _move(weights[low :: 2 * bit], weights[low + bit :: 2 * bit], fails, works, backward)
            else:
                for middle in range(bit, len(weights), 2 * bit):
                    _move(weights[middle - bit : middle], weights[middle:], fails, works, backward)


@compiled(fastmath={"contract"}, inline="always")
def _move(dark: Array, lit: Array, fails: float, works: float, backward: bool) -> None:
    if backward:
        for n in range(len(dark)):
            dark[n] = fails * dark[n] + works * lit[n]
    else:
        for n in range(len(dark)):
            lit[n] += works * dark[n]
            dark[n] *= fails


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
    groups, count = components(problem), len(problem.cost)
    marginals, error, converged = np.zeros(problem.cost.shape), np.zeros(count), np.ones(count, bool)
    rest, log_sum = _sum(problem, groups, marginals) if summing else (groups, 0.0)
    linear, doubts, bridges = linear_cost(problem), [], []
    parts = [restrict(problem, group, linear) for group in rest]
    runs = _sample(parts, _good_choices(problem, rest), seed, effort) if rest else []
    for group, part, chains in zip(rest, parts, runs, strict=True):
        marginals[group.hypotheses], error[group.hypotheses] = chains.estimate[:2]
        bridges.append(partial(bridge, part, *chains.kept, seed))
        if doubt := _doubt(problem, group, chains):
            converged[group.hypotheses] = False
            doubts.append(doubt)
    if doubts:
        log.warning("the posterior has not converged: %s", "; ".join(doubts))
    error[problem.options.sum(axis=1) == 1] = 0
    evidence = log_sum - _fixed_energy(problem, groups), tuple(bridges), problem.refresh()
    return Posterior(problem, settled(problem, marginals), error, converged, not rest, (*doubts,), *evidence)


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
        elif summable(problem, group) and (result := summed(problem, group, costs)):
            marginals[group.hypotheses], log_sum = result[0], log_sum + result[1]
        else:
            large.append(group)
    if not exact.refusal(problem, small + large):  # more work is spent if it leaves nothing to sample
        small, large = small + large, []
    for group in small:
        marginals[group.hypotheses], log_group = exact.summed(problem, group, costs)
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


def _doubt(problem: Objective, group: Component, chains: Chains) -> str | None:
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
