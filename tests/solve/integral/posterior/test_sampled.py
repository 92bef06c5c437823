import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import softmax

from vparse.errors import SolverError
from vparse.evaluate.bench.posterior import network
from vparse.solve import Extra, Problem
from vparse.testing import crowd, problems

WEIGHTS = np.array([[3, 5, 7, 11, 13, 17], [2, 4, 6, 10, 12, 1]]).T
EXTRAS = {
    "cap": lambda z: cp.sum(z) <= 1,
    "count": lambda z: cp.sum(z) == 4,
    "knapsack": lambda z: cp.sum(cp.multiply(WEIGHTS, z)) == 31,
    "ties": lambda z: [z[0] == z[5], z[1] == z[2]],
    "slope": lambda z: 2 * cp.sum(z[:, 0]) + 7,
    "hinges": lambda z: [1000 * cp.abs(cp.sum(z) - 3), cp.square(cp.pos(cp.sum(z[:, 1]) - 1))],
    "square": lambda z: cp.square(cp.sum(z) - 5),
    "many sums": lambda z: cp.sum_squares(np.random.default_rng(0).normal(0, 0.2, (20, 6)) @ z),
    "domain": lambda z: cp.power(cp.sum(z) - 4, 3),
    "pole": lambda z: -cp.log(cp.sum(z[:2])),
    "steep": lambda z: cp.exp(200 * (cp.sum(z) - 2)),
    "ball": lambda z: cp.sum_squares(z - 0.7) <= 4.5,
}
LOSSES = {"squared": lambda c, f: cp.square(c - f), "kinked": lambda c, f: 2 * cp.abs(c - f)}


def vague(*builds, loss=None):
    """Six hypotheses with two prototypes, about none of which the pixels are sure."""
    random = np.random.default_rng(1)
    cover = random.exponential(0.6, (8, 12)) * (random.random((8, 12)) < 0.5)
    extras = [Extra("mine", build) for build in builds]
    return Problem(random.uniform(0, 3, (6, 2)), cover, random.random(8), 0.05, extras=extras, loss=loss)


def assert_near(posterior, truth):
    assert posterior.converged and not posterior.exact
    missed = np.abs(posterior.marginals - truth).max(axis=1)
    assert (missed <= np.minimum(5 * posterior.error, 0.03)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_forty_linked_causes(seed):
    problem = network(seed)
    assert_near(problem.posterior(exact=False, effort=0.3), problem.posterior().marginals)


@settings(max_examples=25)
@given(problems(hypotheses=4))
def test_any_small_problem_is_right_within_its_errors(problem):
    posterior = problem.posterior(exact=False, effort=0.1)
    assert posterior.converged
    assert (np.abs(posterior.marginals - problem.marginals()) <= 5 * posterior.error[:, None]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "loss"),
    [*((name, None) for name in EXTRAS), *((None, name) for name in LOSSES), ("count", "squared")],
)
def test_users_terms_are_heeded(extra, loss):
    problem = vague(*([EXTRAS[extra]] if extra else []), loss=LOSSES.get(loss))
    assert_near(problem.posterior(exact=False, effort=0.3), problem.marginals())


@pytest.mark.parametrize(("name", "plain"), [("squared", np.square), ("kinked", lambda r: 2 * np.abs(r))])
def test_a_small_problem_is_summed_under_a_loss_too(all_parses, name, plain):
    problem = vague(loss=LOSSES[name])
    z = np.reshape(all_parses(problem), (-1, 12))
    energies = z @ problem.cost.ravel() + plain(z @ problem.cover.T - problem.foreground).sum(axis=1)
    assert problem.posterior().marginals.ravel() == pytest.approx(softmax(-energies) @ z)


@pytest.mark.slow
def test_one_large_cause_and_four_small_ones_take_turns():
    """Either explanation costs 80 nats, and each way between them as much again."""
    cost, cover = np.array([[80.0]] + [[20.0]] * 4), 30 * np.column_stack([np.ones(4), np.eye(4)])
    problem = Problem(cost, cover, np.ones(4), 1e-20)
    assert problem.posterior()[0] == pytest.approx(0.5, abs=1e-3)
    assert_near(problem.posterior(exact=False, effort=0.3), problem.marginals())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_answers_with_no_way_between_them_are_not_passed_off_as_one(seed, caplog):
    """All 60 are on, or none is, with equal chances."""
    tied = Extra("tied", lambda z: 1e4 * cp.norm1(z[1:] - z[:-1]))
    problem = Problem(np.zeros((60, 1)), np.zeros((0, 60)), [], 0.1, extras=[tied])
    posterior = problem.posterior(seed, effort=0.02)
    assert not posterior.converged and not posterior.settled.any()
    assert "NOT CONVERGED" in repr(posterior) and "raise effort" in caplog.text
    assert (np.abs(posterior.marginals[:, 0] - 0.5) < 3 * posterior.error).all()


def test_arithmetic_that_is_too_coarse_is_reported():
    """A heavy pixel that nothing changes drowns the light one in single precision."""
    problem = Problem([[0.0], [0.0]], [[1e-30, 1e-30], [1, 2]], [1, 1], 0.05, weight=[1e9, 1])
    posterior = problem.posterior(exact=False, effort=0.1)
    assert not posterior.converged and "arithmetic" in posterior.doubts[0]


@pytest.mark.slow
def test_a_constraint_that_no_parse_meets_is_named():
    with pytest.raises(SolverError, match="no parse that satisfies 'mine'"):
        vague(lambda z: cp.sum(z) == 1.5).posterior(exact=False, effort=0.01)


@pytest.mark.slow
def test_the_seed_decides_the_answer():
    problem = crowd(25, 2)
    one, again, other = (problem.posterior(seed, effort=0.02).marginals for seed in (3, 3, 4))
    assert (one == again).all() and (one != other).any()


def test_two_seeds_agree_on_a_part_of_a_real_window(windows):
    window = windows["ped2-test001-frame101.npz"][0]
    part = Problem(window.cost[:30], window.cover[:, : 30 * 8], window.foreground, window.leak)
    one, other = part.posterior(0, effort=0.2), part.posterior(1, effort=0.2)
    assert one.converged and other.converged and not one.exact
    assert list(one) == pytest.approx(list(other), abs=0.15)
