"""The log of a sampled group's sum over parses, by Meng and Wong's bridge sampling.

The bridge leads from the chains' draws to a proposal whose sum is known. In that, each hypothesis is on
with a chance that is linear in those before it, which is enough to say that rivals exclude each other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logsumexp

from vparse.solve.integral.assignment import scored
from vparse.solve.problem.objective import Objective, up_to_date
from vparse.types import Array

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
        own = self.draws[:, late][self.counted[:, late]]
        proposed = proposal.sample(np.random.default_rng(self.seed))
        here, there = (
            -_energies(self.problem, each) - proposal.log_density(each) for each in (own, proposed)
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
        means = np.array([down[chain == each].mean() for each in set(chain)])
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
