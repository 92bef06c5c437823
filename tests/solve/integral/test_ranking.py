"""`best` and `log_evidence` of problems with prototypes, penalties and losses."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from vparse import InputError, Penalty, Problem
from vparse.solve.integral import proof
from vparse.testing import crowd, problems

EXTRAS = {
    "none": [],
    "cap": [Penalty("cap", lambda z, _: cp.sum(z) <= 2)],
    "square": [Penalty("square", lambda z, _: cp.square(cp.sum(z)))],
}


def small(seed=0, **more):
    random = np.random.default_rng(seed)
    cover = random.exponential(2, (12, 10)) * (random.random((12, 10)) < 0.4)
    return Problem(random.uniform(0, 5, (5, 2)), cover, random.random(12) < 0.8, 0.05, 1.5, **more)


def energies(problem, all_parses):
    return np.sort([problem.energy(z) for z in all_parses(problem) if problem.feasible(z)])


@given(problems(hypotheses=4), st.integers(1, 20), st.booleans())
def test_any_small_problem_has_the_best_parses_and_the_evidence_of_enumeration(
    formula, all_parses, problem, k, searched
):
    expected = np.sort([formula(problem, z) for z in all_parses(problem)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proof, "MAX_ENUMERATION_WORK", 0 if searched else 2**22)
        found = problem.best(k)
    assert [each.energy for each in found] == pytest.approx(expected[:k], rel=1e-6, abs=1e-5)
    assert len({tuple(each.choice) for each in found}) == len(found)
    assert problem.posterior().log_evidence == pytest.approx(logsumexp(-expected), rel=1e-6, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTRAS)
def test_penalties_and_constraints_count(all_parses, monkeypatch, name):
    monkeypatch.setattr(proof, "MAX_ENUMERATION_WORK", 0)
    expected = energies(problem := small().add(*EXTRAS[name]), all_parses)
    assert [each.energy for each in problem.best(6)] == pytest.approx(expected[:6])
    assert problem.posterior().log_evidence == pytest.approx(logsumexp(-expected))
    sampled = problem.posterior(exact=False, effort=0.2)
    assert abs(sampled.log_evidence - logsumexp(-expected)) < 4 * sampled.log_evidence_error < 0.2


def test_so_does_a_loss_of_the_users(all_parses):
    expected = energies(problem := small(loss=lambda x, f: cp.square(x - f)), all_parses)
    assert [each.energy for each in problem.best(6)] == pytest.approx(expected[:6])
    assert problem.posterior().log_evidence == pytest.approx(logsumexp(-expected))


@pytest.mark.slow
def test_out_of_time_each_rank_says_how_far_it_is_proved(caplog):
    problem = crowd(25)
    hurried, true = problem.best(4, seconds=0), problem.best(4)
    assert len({tuple(each.choice) for each in hurried}) == 4 and not any(each.distance for each in true)
    assert all(a.bound <= b.energy + 1e-9 <= a.energy + 2e-9 for a, b in zip(hurried, true, strict=True))
    assert hurried[-1].distance > 0 and "proved only within" in caplog.text


@pytest.mark.parametrize("k", [0, 1.5, True])
def test_k_is_a_count(k):
    with pytest.raises(InputError, match="k is"):
        small().best(k)


@pytest.mark.parametrize("rule", [cp.sum, cp.sum_squares])
def test_a_tiny_constraint_is_heeded(rule):
    problem = small().add(Penalty("none", lambda z, _: 1e-8 * rule(z) <= 0))
    assert (problem.prove().choice == -1).all() and not problem.marginals().any()
    assert (small().prove().choice >= 0).any()


def test_a_problem_is_not_saved_under_another_formats_suffix(tmp_path):
    with pytest.raises(InputError, match=r"not written as \.mps"):
        small().save(tmp_path / "w.MPS")
    assert not list(tmp_path.iterdir())
