import cvxpy as cp
import numpy as np
import pytest

from vparse import InputError, Penalty, Problem, SolverError

COUNT = 4000


def shares(samples, prototypes):
    return (samples[..., None] == np.arange(prototypes)).mean(axis=0)


def test_samples_have_the_joint_posterior_and_meet_the_constraints(all_parses):
    problem = Problem([[1, 2], [1, 1], [0, 3]], np.arange(12).reshape(2, 6) % 4, [1, 1], 0.1)
    problem = problem.add(Penalty("cap", lambda z, _: cp.sum(z[:2]) <= 1))
    parses = all_parses(problem)
    weights = np.array([np.exp(-problem.energy(z)) * problem.feasible(z) for z in parses])
    for exact, error in (True, 0.02), (False, 0.03):
        posterior = problem.posterior(exact=exact)
        samples = posterior.samples(COUNT)
        for z, chance in zip(parses, weights / weights.sum(), strict=True):
            seen = (samples == np.where(z.any(axis=1), z.argmax(axis=1), -1)).all(axis=1).mean()
            assert seen == pytest.approx(chance, abs=error if chance else 0)
        assert np.array_equal(posterior.samples(9, seed=1), posterior.samples(9, seed=1))
        assert posterior.samples(0).shape == (0, 3)


def test_a_network_that_is_summed_over_its_effects_has_samples_too():
    random = np.random.default_rng(0)
    problem = Problem(random.uniform(2, 4, (30, 1)), random.random((4, 30)), np.ones(4), 0.01)
    posterior = problem.posterior()
    assert posterior.exact
    assert shares(posterior.samples(COUNT), 1) == pytest.approx(posterior.marginals, abs=0.03)


def test_samples_are_refused_after_a_change_or_for_a_bad_count():
    cap = cp.Parameter(value=1.0)
    posterior = Problem([[1]], [[2]], [1], 0.1).add(Penalty("cap", lambda z, _: cp.sum(z) <= cap)).posterior()
    with pytest.raises(InputError, match="count"):
        posterior.samples(-1)
    cap.value = 0.0
    with pytest.raises(SolverError, match="call posterior again"):
        posterior.samples(1)
