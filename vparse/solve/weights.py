"""Learning the terms' weights from known parses: a structured SVM, solved in CVXPY by cutting planes."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.assignment import Assignment
from vparse.solve.integral.rounding.local import round_off
from vparse.solve.problem.extra import Extra
from vparse.solve.problem.simplex import corner
from vparse.solve.public import Parse, Problem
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
    """The weights of the terms under which known parses are the best, or as nearly as can be.

    It minimises pull · ‖w - 1‖² / 2 + the mean over the problems of the most by which a rival parse breaks
    its margin: a nat for each hypothesis in which it differs. A warning tells if a known parse stays beaten.

    Args:
        problems: compiled with the terms to be weighed.
        choices: for each, a `Parse`, or (H,) prototypes with -1 for off. Booleans (H,) say only which
            hypotheses are on, and leave their prototypes open.
        pull: how strongly the weights are held near 1.
        seconds: for each proof of a worst rival; 0 takes the rounded relaxation, which is quicker.

    Returns:
        A factor of 0 or more on each term as it was compiled, by name.
    """
    problems, choices = list(problems), list(choices)
    if not 0 < len(problems) == len(choices) or not all(isinstance(each, Problem) for each in problems):
        raise InputError("give a list of one or more problems, and a list with a choice for each of them")
    if not pull > 0:
        raise InputError(f"pull is {pull!r}; give a positive number, such as 0.001")
    examples = [_Example.of(n, *each) for n, each in enumerate(zip(problems, choices, strict=True))]
    names = list(dict.fromkeys(name for each in examples for name in each.energies(each.choice)))
    weights, slacks = np.ones(len(names)), np.zeros(len(examples))
    cuts: list[tuple[int, Array, float]] = []  # an example, a rival's extra energy by term, and its margin
    for _ in range(MAX_ROUNDS):
        known = len(cuts)
        for n, example in enumerate(examples):
            extra, margin = example.worst_rival(dict(zip(names, weights, strict=True)), seconds)
            if (
                margin - (row := np.array([extra.get(name, 0.0) for name in names])) @ weights
                > slacks[n] + MIN_GAIN
            ):
                cuts.append((n, row, margin))
        if len(cuts) == known:
            break
        weights, slacks = _widest_margin(cuts, len(examples), pull)
    else:
        log.warning("the weights have not settled in %d rounds; raise pull", MAX_ROUNDS)
    if beaten := {n for n, row, _ in cuts if row @ weights < MIN_GAIN}:
        log.warning(
            "no weights were found under which all parses are the best: %d of %d are not",
            len(beaten),
            len(examples),
        )
    return dict(zip(names, weights.tolist(), strict=True))


def reweighted(problem: Problem, weights: Mapping[str, float]) -> Problem:
    """The problem with a factor on each term, up to a constant."""
    own = weights.get(problem.likelihood, 1.0)
    parts = {name: weights.get(name, 1.0) * part for name, part in problem.parts.items()}
    cost = sum(parts.values(), own * (problem.cost - sum(problem.parts.values())))
    factors = np.full(len(problem.foreground), own)
    for name, rows in problem.rows.items():
        factors[rows] = weights.get(name, 1.0)
    # A pixel whose leak is 0 must keep its need of a cause.
    factors = np.maximum(factors, 1e-12 * (problem.leak == 0)) * (
        1 if problem.weight is None else problem.weight
    )
    extras = [_scaled(each, weights.get(each.name, 1.0)) for each in problem.extras]
    return replace(problem, cost=cost, parts=parts, weight=factors, extras=tuple(extras))


def _scaled(extra: Extra, factor: float) -> Extra:
    def build(z: Any) -> list[Any]:
        from cvxpy import Expression

        built = extra.build(z)
        pieces = built if isinstance(built, list | tuple) else [built]
        return [factor * each if isinstance(each, Expression) else each for each in pieces]

    return Extra(extra.name, build)


@dataclass(frozen=True, eq=False)
class _Example:
    """A problem, and what is known of its best parse."""

    problem: Problem
    choice: Array  # (H,)
    wrong: Array  # (H, K + 1): the options that go against what is known

    @classmethod
    def of(cls, number: int, problem: Problem, given: ArrayLike | Parse) -> "_Example":
        known, (count, width) = (
            np.asarray(given.choice if isinstance(given, Parse) else given),
            problem.options.shape,
        )
        if (
            known.shape != (count,)
            or known.dtype.kind not in "biuf"
            or not np.isin(known, range(-1, width - 1 + (known.dtype == bool))).all()
        ):
            raise InputError(
                f"choice {number} does not fit its problem; give {count} booleans, or as many prototypes "
                f"from 0 to {width - 2} with -1 for off"
            )
        if known.dtype == bool:
            wrong = known[:, None] != (np.arange(width) < width - 1)
            plain = replace(problem, extras=(), allowed=None, leak=np.where(problem.leak, problem.leak, 0.5))
            choice = round_off(plain, np.outer(known, np.full(width - 1, 1 / (width - 1))), ~wrong)
        else:
            choice = known.astype(int)
            wrong = ~np.eye(width, dtype=bool)[choice]
        if not problem.feasible(corner(choice, width - 1)):
            raise InputError(f"choice {number} breaks {problem.requirements}, under any weights; correct it")
        return cls(problem, choice, wrong)

    def energies(self, choice: Array) -> dict[str, float]:
        """By term; the likelihood's holds the constant too."""
        energy = self.problem.energy(corner(choice, self.problem.cost.shape[1]))
        return Assignment(self.problem, choice, energy, -np.inf).terms

    def worst_rival(self, weights: Mapping[str, float], seconds: float) -> tuple[dict[str, float], float]:
        """Of the parse that most breaks its margin: its energies less the known one's, and that margin."""
        problem = reweighted(self.problem, weights)
        problem = replace(problem, cost=problem.cost - self.wrong[:, :-1] + self.wrong[:, -1:])
        if exact.refusal(problem, work=MAX_ENUMERATION_WORK) is None:
            rival = exact.best_choice(problem)
        elif seconds and not problem.loss:
            rival = problem.prove(MIN_GAIN, seconds).choice
        else:
            rival = problem.solve(tol=1e-3).round().choice
        own, margin = self.energies(self.choice), float(self.wrong[np.arange(len(rival)), rival].sum())
        # One that differs only in prototypes that were left open is no rival.
        return {name: each - own[name] for name, each in self.energies(rival).items() if margin}, margin


def _widest_margin(cuts: Sequence[tuple[int, Array, float]], count: int, pull: float) -> tuple[Array, Array]:
    """The weights, and each example's slack."""
    import cvxpy as cp

    owners, rows, margins = map(np.array, zip(*cuts, strict=True))
    weights, slacks = cp.Variable(rows.shape[1], nonneg=True), cp.Variable(count, nonneg=True)
    objective = cp.sum_squares(weights - 1) / 2 + cp.sum(slacks) / (count * pull)
    program = cp.Problem(cp.Minimize(objective * pull**0.5), [rows @ weights + slacks[owners] >= margins])
    try:
        program.solve(cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverError(f"CVXPY could not find the weights ({error}); raise pull") from error
    if weights.value is None:
        raise SolverError(f"CVXPY could not find the weights ({program.status}); raise pull")
    found, needed = np.maximum(weights.value, 0), np.zeros(count)
    np.maximum.at(needed, owners, margins - rows @ found)
    return found, needed
