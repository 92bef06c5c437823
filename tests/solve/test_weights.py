import cvxpy as cp
import numpy as np
import pytest

from vparse import InputError, Penalty, Problem, learn_weights
from vparse.solve.weights import reweighted

TRUE = {"useful": 3.0, "noise": 0.0, "pixels": 0.5, "count": 2.0}


def example(seed, prototypes=1, extras=()):
    random = np.random.default_rng(seed)
    parts = {name: random.normal(0.5, 2, (6, prototypes)) for name in ("useful", "noise")}
    cover = random.exponential(2, (10, 6 * prototypes)) * (random.random((10, 6 * prototypes)) < 0.4)
    return Problem(sum(parts.values()), cover, random.random(10) < 0.7, 0.05, parts=parts).add(*extras)


def best(problem, weights):
    return reweighted(problem, weights).solve("exact").round().choice


def test_a_reweighted_problem_has_the_weighted_energies():
    problem = example(0, 2, [Penalty("count", lambda z, _: cp.square(cp.sum(z)))])
    first, second = problem.best(9)[::8]
    change = sum(TRUE[name] * (first.terms[name] - second.terms[name]) for name in TRUE)
    assert np.subtract(*map(reweighted(problem, TRUE).energy, (first.z, second.z))) == pytest.approx(change)


@pytest.mark.slow
@pytest.mark.parametrize("booleans", [False, True])
def test_the_known_parses_become_the_best_and_new_ones_follow(booleans, caplog):
    problems = [example(seed) for seed in range(60)]
    known = [best(each, TRUE) for each in problems]
    found = learn_weights(problems[:40], [each >= 0 if booleans else each for each in known[:40]])
    right, before = (
        [np.array_equal(best(a, w), b) for a, b in zip(problems, known, strict=True)] for w in (found, {})
    )
    assert all(right[:40]) and sum(right[40:]) >= 18 and sum(before) < 20
    assert found["noise"] < 0.1 * found["pixels"] < 0.03 * found["useful"] and not caplog.messages


def test_parses_that_no_weights_can_give_get_a_warning(caplog):
    learn_weights([example(0)] * 2, [np.zeros(6, int), np.full(6, -1)])
    assert "no weights were found" in caplog.text


@pytest.mark.parametrize("choices", [[], [[0] * 5], [[1] * 6], [[0.5] * 6]])
def test_choices_must_fit_their_problems(choices):
    with pytest.raises(InputError, match="choice"):
        learn_weights([example(0)], choices)
