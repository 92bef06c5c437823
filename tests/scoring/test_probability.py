"""Node a against data from known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from vparse.scoring.scorer import Tail, posterior, shares_of

DISTRIBUTIONS = [stats.expon(), stats.norm(5, 100), stats.lognorm(0.5), stats.genpareto(0.2)]


def tail_of(distribution, count, seed=0):
    return Tail.of(distribution.rvs(count, random_state=seed), np.arange(count))


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_ranks_are_the_true_tail_and_the_extrapolation_claims_no_more_than_is_true(distribution):
    tail = tail_of(distribution, 20_000)
    common, rare = np.array([0.9, 0.5, 0.1, 0.02]), np.array([1e-3, 1e-4, 1e-6])
    assert np.exp(-tail.nats(distribution.isf(common))) == pytest.approx(common, rel=0.2)
    assert (tail.nats(distribution.isf(rare)) < 0.4 - np.log(rare)).all()


def test_a_track_is_one_sample_so_short_footage_claims_little():
    values = stats.expon().rvs(2000, random_state=0)
    far = np.array([50.0])
    few, many = (Tail.of(values, np.arange(2000) % count).nats(far)[0] for count in (2, 2000))
    assert few < 0.6 * many


def test_the_probability_is_the_share_of_objects_that_are_abnormal():
    """An abnormal object has one reason whose p has the density ½ p^−½, as the model declares."""
    rng, prior, count = np.random.default_rng(0), 0.2, 200_000
    abnormal, p = rng.random(count) < prior, rng.random((count, 4))
    rows = np.flatnonzero(abnormal)
    p[rows, rng.integers(4, size=len(rows))] **= 2
    truth = stats.genpareto(0.2)
    nats = np.column_stack([tail_of(truth, 50_000, seed).nats(truth.isf(p[:, seed])) for seed in range(4)])
    chances = posterior(shares_of(nats, np.ones(4)).sum(axis=1), prior)
    for low, high in (0.1, 0.15), (0.15, 0.25), (0.25, 0.5), (0.5, 0.9), (0.9, 1):
        within = (low <= chances) & (chances < high)
        assert abnormal[within].mean() == pytest.approx(chances[within].mean(), abs=0.03)


@given(arrays(float, (3, 4), elements=st.floats(0, 1e4)))
def test_shares_add_up_to_a_score_that_the_strongest_reason_bounds(nats):
    scores = shares_of(nats, np.ones(4)).sum(axis=1)
    assert (scores <= nats.max(axis=1) + 1e-9).all()
    assert (scores >= np.maximum(nats.max(axis=1) - 2 * np.log(4), 0) - 1e-9).all()


def test_a_strong_reason_explains_a_weak_one_away():
    alone, beside = shares_of(np.array([[6.0, 0], [6, 20]]), np.ones(2))[:, 0]
    assert beside < 0.01 * alone


def test_a_value_that_is_constant_in_training_is_abnormal_once_it_changes():
    tail = Tail.of(np.full(100, 3.0), np.arange(100))
    assert tail.nats(np.array([3.0]))[0] == 0
    assert tail.nats(np.array([4.0]))[0] > 15
