"""Learning the terms' weights from known parses: a structured SVM, solved in CVXPY by cutting planes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.parse import Parse
from vparse.solve.integral.rounding import round_off
from vparse.solve.problem.energy import corner
from vparse.solve.public import Problem
from vparse.types import Array

log = logging.getLogger("vparse")

MAX_ROUNDS = 60
MIN_GAIN = 1e-4  # by which a rival must break its margin further than the known ones do, to be added
MAX_ENUMERATION_WORK = 2**20  # parses × pixels, up to which the worst rival is found by enumeration


def learn_weights(
    problems: Sequence[Problem],
    choices: Sequence[ArrayLike | Parse],
    *,
    pull: float = 1e-6,
    seconds: float = 0.2,
) -> dict[str, float]:
    """Learn the weights of the terms under which known parses are the best, or as nearly as can be.

    This is a structured SVM. It minimises `pull * sum((w - 1)**2) / 2` plus the mean, over the problems, of
    the most by which a rival parse breaks its margin: a nat for each hypothesis in which it differs. A
    warning is logged if a known parse stays beaten.

    Parameters
    ----------
    problems : sequence of Problem
        One or more, compiled with the terms to be weighed.
    choices : sequence of Parse or array_like
        For each problem, a `Parse`, or (H,) prototypes with -1 for off. Booleans (H,) say only which
        hypotheses are on, and leave their prototypes open.
    pull : float, optional
        How strongly the weights are held near 1. It must be positive.
    seconds : float, optional
        For each proof of a worst rival, where a problem is too large to enumerate. 0 takes the rounded
        relaxation, which is quicker.

    Returns
    -------
    dict of str to float
        A factor of 0 or more on each term as it was compiled, by name.

    Raises
    ------
    InputError
        If a choice does not fit its problem, or breaks its constraints.

    Examples
    --------
    The prior is too strong for the hypothesis to be on, though it is known to be.

    >>> import vparse
    >>> problem = vparse.Problem([[5]], [[4]], [1], leak=0.05, parts={"prior": [[5]]})
    >>> problem.best(1)[0].choice.tolist()
    [-1]
    >>> weights = vparse.learn_weights([problem], [[True]])
    >>> {name: round(weight, 1) for name, weight in weights.items()}
    {'prior': 0.6, 'pixels': 1.3}
    """
    problems, choices = list(problems), list(choices)
    if not 0 < len(problems) == len(choices) or not all(isinstance(item, Problem) for item in problems):
        raise InputError("give a list of one or more problems, and a list with a choice for each of them")
    if not pull > 0:
        raise InputError(f"pull is {pull!r}; give a positive number, such as 0.001")
    examples = [_Example(n, *pair) for n, pair in enumerate(zip(problems, choices, strict=True))]
    names = list(dict.fromkeys(name for case in examples for name in case.energies(case.choice)))
    weights, slacks = np.ones(len(names)), np.zeros(len(examples))
    cuts: list[tuple[int, Array, float]] = []  # an example, a rival's extra energy by term, and its margin
    for _ in range(MAX_ROUNDS):
        known = len(cuts)
        for n, example in enumerate(examples):
            extra, margin = example.worst_rival(dict(zip(names, weights, strict=True)), seconds)
            row = np.array([extra.get(name, 0.0) for name in names])
            if margin - row @ weights > slacks[n] + MIN_GAIN:
                cuts.append((n, row, margin))
        if len(cuts) == known:
            break
        weights, slacks = _widest_margin(cuts, len(examples), pull)
    else:
        log.warning("the weights have not settled in %d rounds; raise pull", MAX_ROUNDS)
    if beaten := {n for n, row, _ in cuts if row @ weights < MIN_GAIN}:
        count = f"{len(beaten)} of {len(examples)}"
        log.warning("no weights were found under which all parses are the best: %s are not", count)
    return dict(zip(names, weights.tolist(), strict=True))


def reweighted(problem: Problem, weights: Mapping[str, float]) -> Problem:
    """The problem with a factor on each term, up to a constant."""
    default = weights.get(problem.likelihood, 1.0)
    parts = {name: weights.get(name, 1.0) * part for name, part in problem.parts.items()}
    cost = sum(parts.values(), default * (problem.cost - sum(problem.parts.values())))
    factors = np.full(len(problem.foreground), default)
    for name, rows in problem.rows.items():
        factors[rows] = weights.get(name, 1.0)
    # A pixel whose leak is 0 must keep its need of a cause.
    factors = np.maximum(factors, np.where(problem.leak == 0, 1e-12, 0.0))
    if problem.weight is not None:
        factors *= problem.weight
    extras = [replace(extra, weight=extra.weight * weights.get(extra.name, 1.0)) for extra in problem.extras]
    return problem._replace(cost=cost, parts=parts, weight=factors, extras=tuple(extras))


class _Example:
    """A problem, its known `choice` (H,), and the options (H, K + 1) that are `wrong` by what is known."""

    def __init__(self, number: int, problem: Problem, given: ArrayLike | Parse) -> None:
        known = np.asarray(given.choice if isinstance(given, Parse) else given)
        count, prototypes = problem.cost.shape
        numbered = known.dtype.kind in "iuf" and np.isin(known, range(-1, prototypes)).all()
        if known.shape != (count,) or not (numbered or known.dtype == bool):
            raise InputError(
                f"choice {number} does not fit its problem; give {count} booleans, or as many prototypes "
                f"from 0 to {prototypes - 1} with -1 for off"
            )
        if known.dtype == bool:
            wrong = known[:, None] != (np.arange(prototypes + 1) < prototypes)
            plain = problem._replace(extras=(), allowed=None, leak=np.where(problem.leak, problem.leak, 0.5))
            choice = round_off(plain, np.outer(known, np.full(prototypes, 1 / prototypes)), ~wrong)
        else:
            choice = known.astype(int)
            wrong = ~np.eye(prototypes + 1, dtype=bool)[choice]
        if not problem.feasible(corner(choice, prototypes)):
            raise InputError(f"choice {number} breaks {problem.requirements}, under any weights; correct it")
        self.problem, self.choice, self.wrong = problem, choice, wrong

    def energies(self, choice: Array) -> dict[str, float]:
        """By term; the likelihood's holds the constant too."""
        energy = self.problem.energy(corner(choice, self.problem.cost.shape[1]))
        return Parse(self.problem, choice, energy, -np.inf).terms

    def worst_rival(self, weights: Mapping[str, float], seconds: float) -> tuple[dict[str, float], float]:
        """Of the parse that most breaks its margin: its energies less the known one's, and that margin."""
        problem = reweighted(self.problem, weights)
        problem = problem._replace(cost=problem.cost - self.wrong[:, :-1] + self.wrong[:, -1:])
        if exact.refusal(problem, work=MAX_ENUMERATION_WORK) is None:
            rival = exact.best_choice(problem)
        elif seconds and not problem.loss:
            rival = problem.prove(MIN_GAIN, seconds).choice
        else:
            rival = problem.solve(tol=1e-3).round().choice
        margin = float(self.wrong[np.arange(len(rival)), rival].sum())
        if not margin:  # it differs only in prototypes that were left open, so it is no rival
            return {}, margin
        known = self.energies(self.choice)
        return {name: energy - known[name] for name, energy in self.energies(rival).items()}, margin


def _widest_margin(cuts: Sequence[tuple[int, Array, float]], count: int, pull: float) -> tuple[Array, Array]:
    """The weights, and each example's slack."""
    import cvxpy as cp

    from vparse.solve.problem.cones import attempt

    owners, rows, margins = map(np.array, zip(*cuts, strict=True))
    weights, slacks = cp.Variable(rows.shape[1], nonneg=True), cp.Variable(count, nonneg=True)
    objective = cp.sum_squares(weights - 1) / 2 + cp.sum(slacks) / (count * pull)
    program = cp.Problem(cp.Minimize(objective), [rows @ weights + slacks[owners] >= margins])
    status = attempt(program, cp.CLARABEL, scale=pull**0.5)
    if weights.value is None:
        raise SolverError(f"CVXPY could not find the weights ({status}); raise pull")
    solved, needed = np.maximum(weights.value, 0), np.zeros(count)
    np.maximum.at(needed, owners, margins - rows @ solved)
    return solved, needed
