"""The posterior, one component at a time."""

import logging
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np

from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.naming import names_of
from vparse.solve.integral.posterior import effects
from vparse.solve.integral.posterior.bridge import Bridge
from vparse.solve.integral.posterior.chains import Chains
from vparse.solve.integral.posterior.result import Posterior
from vparse.solve.problem import certainty
from vparse.solve.problem.components import Component, components, restrict
from vparse.solve.problem.objective import Objective, linear_cost, option_costs
from vparse.types import Array

log = logging.getLogger(__name__)

TARGET_ERROR = 0.005  # the standard error at which sampling stops
WORK_BUDGET = 2e9  # nanoseconds, roughly, after which it stops anyway
UNCONVERGED_FACTOR = 4  # on the budget, while chains disagree
MAX_ERROR_NATS = 0.1  # in the sampler's energies, which moves a probability by 0.025
MAX_SUM_WORK = 2**23  # parses × pixels, up to which a component among sampled ones is enumerated


def infer(
    problem: Objective, good_choice: Callable[[], Array], seed: int, summing: bool, effort: float
) -> Posterior:
    """Sum what is cheap to sum, if `summing`, and sample the rest, with one chain from the good choice."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")
    if not isinstance(effort, Real) or not 0 < effort < np.inf:
        raise InputError(f"effort is {effort!r}; it must be a positive number, such as 1 or 10")
    groups, count = components(problem), len(problem.cost)
    marginals, error, settled = np.zeros(problem.cost.shape), np.zeros(count), np.ones(count, bool)
    rest, log_sum = _sum(problem, groups, marginals) if summing else (groups, 0.0)
    linear, doubts, bridges = linear_cost(problem), [], []
    parts = [restrict(problem, group, linear) for group in rest]
    for group, part, chains in zip(rest, parts, _sample(parts, rest, good_choice, seed, effort), strict=True):
        marginals[group.hypotheses], error[group.hypotheses] = chains.estimate[:2]
        bridges.append(Bridge(part, *chains.kept(), seed))
        if doubt := _doubt(problem, group, chains):
            settled[group.hypotheses] = False
            doubts.append(doubt)
    if doubts:
        log.warning("the posterior has not converged: %s", "; ".join(doubts))
    error[problem.options.sum(axis=1) == 1] = 0
    marginals = certainty.settled(problem, marginals)
    log_sum -= _fixed_energy(problem, groups)
    evidence = log_sum, tuple(bridges), problem.refresh()
    return Posterior(problem, marginals, error, settled, not rest, tuple(doubts), *evidence)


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
    costs, others, log_sum = option_costs(problem), [], 0.0
    for group in groups:
        quicker = exact.refusal(problem, [group], MAX_SUM_WORK) and effects.summable(problem, group)
        if quicker and (found := effects.summed(problem, group, costs)):
            marginals[group.hypotheses], log_sum = found[0], log_sum + found[1]
        else:
            others.append(group)
    if exact.refusal(problem, others) is None:
        means, own = exact.summed(problem, others)
        marginals += means
        return [], log_sum + own
    large = []
    for group in others:
        if exact.refusal(problem, [group], MAX_SUM_WORK):
            large.append(group)
        else:
            means, own = exact.summed(problem, [group])
            marginals += means
            log_sum += own
    return large, log_sum


def _sample(
    parts: list[Objective],
    groups: list[Component],
    good_choice: Callable[[], Array],
    seed: int,
    effort: float,
) -> list[Chains]:
    """Chains for each group. Work goes to those that disagree, and then to those with the largest error."""
    if not groups:
        return []
    try:
        choice = good_choice() % (parts[0].cost.shape[1] + 1)
    except SolverError:  # the chains may yet find a parse
        choice = None
    randoms = np.random.default_rng(seed).spawn(len(groups))
    runs = [
        Chains(certainty.with_costs(part), None if choice is None else choice[group.hypotheses], random)
        for part, group, random in zip(parts, groups, randoms, strict=True)
    ]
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
