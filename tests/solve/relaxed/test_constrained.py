"""Linear constraints and hinges on the fast path, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.errors import ModelError
from vparse.solve import Extra, spot_check
from vparse.testing import crowd, problems

KINDS = {
    "at most": lambda r: r <= 0,
    "equal": lambda r: r == 0,
    "hinge": lambda r: 3 * cp.sum(cp.pos(r + 0.3)),
    "squared": lambda r: 5 * cp.sum_squares(cp.pos(r + 0.3)),
    "absolute": cp.norm1,
    "smooth": lambda r: cp.sum(cp.logistic(r)),
}


def random_rows(kinds, seed, shape):
    """Terms of these kinds, whose constraints some z meets."""
    rng = np.random.default_rng(seed)
    inside = rng.dirichlet(np.ones(shape[1] + 1), shape[0])[:, 1:].ravel()
    terms = [(KINDS[kind], rng.choice([0, 0, 1, 1, -1, 2.5], (2, inside.size))) for kind in kinds]
    return Extra("rows", lambda z: [term(a @ cp.vec(z, order="C") - a @ inside) for term, a in terms])


@pytest.mark.slow
@given(problems(), st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=3), st.integers(0, 99))
def test_random_rows_are_solved_and_verified(extended, problem, kinds, seed):
    solution = extended(problem, random_rows(kinds, seed, problem.cost.shape)).solve("fast", verify=True)
    assert solution.energy == pytest.approx(solution.check.witness_energy, rel=2e-6, abs=2e-6)


def test_a_constraint_that_the_free_optimum_meets_takes_no_more_steps(extended):
    solution = extended(crowd(20, 2), Extra("cap", lambda z: cp.sum(z) <= 19)).solve()
    assert len(solution.trace) == 1 and not solution.multipliers.any()


def test_a_multiplier_is_what_one_more_object_would_gain(extended):
    def capped(most):
        return extended(crowd(20, 2), Extra("cap", lambda z: cp.sum(z) <= most)).solve(tol=1e-9)

    gain = (capped(0.999).energy - capped(1.001).energy) / 0.002
    assert capped(1).multipliers == pytest.approx([gain], rel=1e-3)


def test_constraints_that_contradict_each_other_are_named(extended):
    rules = Extra("few", lambda z: cp.sum(z) <= 1), Extra("many", lambda z: cp.sum(z[:5]) >= 2)
    with pytest.raises(ModelError, match="no z meets the constraints of 'few', 'many'"):
        extended(crowd(20, 2), *rules).solve("fast")


def test_a_cap_on_a_real_window_verifies(windows, extended):
    problem = extended(windows["ped1-test019-frame101.npz"][0], Extra("cap", lambda z: cp.sum(z) <= 3))
    solution = problem.solve("fast")
    assert spot_check(solution).witness_energy == pytest.approx(solution.energy, rel=1e-5)
    assert solution.round().z.sum() == 3
