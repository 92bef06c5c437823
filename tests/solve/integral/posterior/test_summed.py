import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import vparse
from vparse.errors import InputError
from vparse.solve import Problem
from vparse.solve.integral import exact
from vparse.solve.problem.objective import option_costs
from vparse.solve.problem.pieces import Component
from vparse.testing import crowd, problems


@given(problems(hypotheses=4))
def test_a_small_problem_is_summed(formula, all_parses, problem):
    parses, posterior = all_parses(problem), problem.posterior()
    weights = softmax([-formula(problem, z) for z in parses])
    assert posterior.exact and posterior.converged and not posterior.error.any()
    assert posterior.marginals == pytest.approx(np.tensordot(weights, parses, 1), abs=1e-6)
    assert problem.marginals() == pytest.approx(posterior.marginals)


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([0.3, 1e-3, 1e-30]))
def test_the_sum_over_effects_equals_the_sum_over_parses(seed, prototypes, leak):
    random = np.random.default_rng(seed)
    cost = random.uniform(-2, -2 * np.log(leak), (5, prototypes))
    cover = random.exponential(2, (6, cost.size)) * (random.random((6, cost.size)) < 0.5)
    problem, whole = Problem(cost, cover, np.ones(6), leak), Component(np.arange(5), np.arange(6))
    assert (found := exact.over_effects(problem, whole, option_costs(problem)))
    assert found[0] == pytest.approx(problem.marginals(), abs=1e-9)
    assert found[1] == pytest.approx(problem.posterior().log_evidence, abs=1e-9)


def test_hundreds_of_named_causes_of_one_effect_have_their_closed_form():
    priors = {f"cause {n}": 0.0001 * (1 + n % 7) for n in range(300)}
    strengths = {"alarm": dict.fromkeys(priors, 0.8), "smoke": {"cause 0": 0.5}}
    evidence = vparse.Evidence(priors, strengths, leaks={"alarm": 0.01}).given(alarm=True)
    posterior, p = vparse.models.alarm().compile(evidence).posterior(), priors["cause 5"]
    silent = 0.99 * np.prod([1 - 0.8 * prior for prior in priors.values()])
    assert posterior.exact
    assert posterior["cause 5"] == pytest.approx(p * (1 - 0.2 * silent / (1 - 0.8 * p)) / (1 - silent))


@pytest.mark.parametrize("change", [{"foreground": [0.5]}, {"weight": [2]}])
def test_an_effect_that_does_not_count_once_is_sampled(change):
    arrays = {"cost": np.full((21, 1), 3), "cover": np.ones((1, 21)), "foreground": [1], "leak": 0.05}
    assert Problem(**arrays).posterior().exact
    assert not Problem(**arrays | change).posterior(effort=0.01).exact


def test_marginals_point_to_the_posterior():
    with pytest.raises(InputError, match=r"use posterior\(\)"):
        crowd(40).marginals()


def test_the_table_has_names_as_text_and_the_most_probable_rows():
    names = [f"<b>{n}" for n in range(50)]
    posterior = Problem(-np.arange(50)[:, None] / 10, np.zeros((0, 50)), [], 0.1, names=names).posterior()
    page = posterior._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;49<" in page and "&lt;b&gt;9<" not in page
    assert "10 more" in page and "Posterior: exact" in repr(posterior)
    assert posterior["<b>10"] == list(posterior)[10] == pytest.approx(1 / (1 + np.exp(-1)))
    with pytest.raises(InputError, match="did you mean '<b>49'"):
        posterior["<b>49."]


@pytest.mark.parametrize("bad", [{"seed": -1}, {"seed": 0.5}, {"effort": 0}, {"effort": np.nan}])
def test_bad_arguments_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        crowd(2).posterior(**bad)
