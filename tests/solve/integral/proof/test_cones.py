"""The tight relaxation in CVXPY, against its definition and against the fast bound."""

import cvxpy as cp
import numpy as np
import pytest

from vparse.solve import Extra, Problem
from vparse.solve.integral.bound import ascend, narrow, whole
from vparse.solve.problem.cones import attempt
from vparse.solve.problem.objective import linear_cost
from vparse.solve.problem.pieces import Component, incidence, restrict
from vparse.solve.problem.rows import no_rows
from vparse.testing import bank, crowd

SMALL = [case for case in bank() if case.choice is not None and len(case.z) <= 3]


def tight_optimum(problem):
    program, _ = problem.to_cvxpy(tight=True)
    assert attempt(program, cp.CLARABEL, 1e-2) == cp.OPTIMAL
    return program.objective.value


def require_agreement(window):
    """On some 30 pixels of the 12 closest rivals, with no pruning and no branching."""
    links = incidence(window)
    shared = (links @ links.T).toarray()
    hypotheses = np.sort(np.argsort(-shared[shared.sum(axis=1).argmax()])[:12])
    covered = np.unique(links[hypotheses].indices)
    pixels = covered[:: len(covered) // 30]
    problem = restrict(window, Component(hypotheses, pixels), linear_cost(window), len(covered) / len(pixels))
    nothing = np.zeros(problem.cost.shape)
    sub = whole(problem, nothing)
    sub = narrow(sub, np.ones(len(sub.cost), bool))[0]
    fast = problem.energy(nothing) + ascend(sub, no_rows(len(sub.cost)), 20_000).bounds.min()
    assert fast == pytest.approx(tight_optimum(problem), rel=1e-5)
    assert problem.solve().energy + 1 < fast <= problem.prove(0, np.inf).energy + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_fast_bound_is_cvxpys_on_a_crowd(seed):
    require_agreement(crowd(30, 4, seed))


def test_the_fast_bound_is_cvxpys_on_pieces_of_real_windows(windows):
    for problem, *_ in windows.values():
        require_agreement(problem)


@pytest.mark.parametrize("case", [each for each in SMALL if "1e6" not in each.name], ids=lambda c: c.name)
def test_it_lies_between_the_two_optima(case):
    optimum = tight_optimum(case.problem)
    assert case.optimum - 1e-4 <= optimum <= case.integral + 1e-4
    assert len(case.z) > 1 or optimum == pytest.approx(case.integral, abs=1e-4)


def test_it_is_j_at_every_parse(all_parses, formula):
    random, penalty = np.random.default_rng(0), Extra("count", lambda z: cp.square(cp.sum(z)))
    cover, each = random.uniform(-1, 3, (5, 4)).clip(0), random.uniform(0.1, 0.9, (3, 5))
    problem = Problem(random.normal(size=(2, 2)), cover, each[0], each[1], 7, each[2], [penalty])
    program, z = problem.to_cvxpy(tight=True)
    for parse in all_parses(problem):
        pinned = cp.Problem(program.objective, [*program.constraints, z == parse])
        assert pinned.solve(cp.CLARABEL) == pytest.approx(
            formula(problem, parse) + parse.sum() ** 2, abs=1e-5
        )
