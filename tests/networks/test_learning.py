import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse import Evidence, InputError
from vparse.networks.learning import Cases

PRIORS, LEAKS = np.array([0.3, 0.2, 0.4]), np.linspace(0.01, 0.08, 9)
STRENGTHS = np.vstack(
    [np.diag([0.9, 0.8, 0.7]), np.diag([0.6, 0.9, 0.8]), [[0.7, 0.5, 0], [0, 0.6, 0.4], [0.3, 0, 0.9]]]
)
CAUSES, EFFECTS = ["a", "b", "c"], [f"e{n}" for n in range(9)]
GUESS = Evidence(
    dict.fromkeys(CAUSES, 0.5),
    {
        effect: {CAUSES[h]: 0.5 for h in np.flatnonzero(row)}
        for effect, row in zip(EFFECTS, STRENGTHS, strict=True)
    },
)


def drawn(count):
    random = np.random.default_rng(0)
    on = random.random((count, 3)) < PRIORS
    return on, random.random((count, 9)) > (1 - LEAKS) * np.prod(1 - on[:, None] * STRENGTHS, axis=2)


def cases(on, lit, hidden=()):
    rows = (zip(CAUSES + EFFECTS, row, strict=True) for row in np.hstack([on, lit]))
    return [{name: state for name, state in row if name not in hidden} for row in rows]


def numbers(evidence):
    return np.array(
        [[*(evidence.strengths[e].get(name, 0) for name in CAUSES), evidence.leaks[e]] for e in EFFECTS]
    )


@pytest.mark.parametrize(
    "hidden", ["b", *(pytest.param(each, marks=pytest.mark.slow) for each in ("", "abc"))]
)
def test_a_planted_network_is_learned_from_6000_cases(hidden):
    found = GUESS.learn(cases(*drawn(6000), list(hidden)))
    assert numbers(found) == pytest.approx(np.column_stack([STRENGTHS, LEAKS]), abs=0.05)
    assert [*found.priors.values()] == pytest.approx(PRIORS, abs=0.03)


def test_with_the_causes_observed_it_reaches_the_optimum_of_cvxpy():
    on, lit = drawn(150)
    found, nats = GUESS.learn(cases(on, lit)), cp.Variable((9, 4), nonneg=True)
    x = np.column_stack([on, np.ones(len(on))]) @ nats.T
    loss = cp.sum(x[~lit]) - cp.sum(cp.log(1 - cp.exp(-x[lit])))
    lowest = cp.Problem(cp.Minimize(loss), [nats[:, :3][STRENGTHS == 0] == 0, nats <= 30]).solve(cp.CLARABEL)
    nats.value = -np.log1p(-numbers(found))
    assert loss.value == pytest.approx(lowest, abs=1e-4)
    assert [*found.priors.values()] == on.mean(axis=0).tolist()


@given(seed=st.integers(0, 999), by_effects=st.booleans())
def test_both_sums_give_the_likelihood_and_its_gradient(joint, seed, by_effects):
    random = np.random.default_rng(seed)
    priors, strengths = random.uniform(0.1, 0.9, 4), random.uniform(0.1, 0.9, (3, 5))
    causes, effects = (random.choice([-1, -1, 0, 1, 1], (1, count)).astype(np.int8) for count in (4, 3))

    def likelihood(priors, strengths):
        arrows = {4 + j: dict(enumerate(row[:4])) for j, row in enumerate(strengths)}
        seen = {n: bool(state) for n, state in enumerate([*causes[0], *effects[0]]) if state >= 0}
        return math.log(
            sum(joint(dict(enumerate(priors)), arrows, seen, dict(enumerate(strengths[:, 4], 4))).values())
        )

    with_leak = np.insert(causes, 4, 1, axis=1)
    case = Cases(with_leak, effects, np.ones(1), np.array([by_effects]))
    found, on, trials, hits = case.expected(priors, strengths)
    assert found == pytest.approx(likelihood(priors, strengths))
    up, across = random.normal(size=4), random.normal(size=(3, 5))
    slope = (likelihood(priors + 1e-7 * up, strengths + 1e-7 * across) - found) / 1e-7
    expected = (on - priors) / priors / (1 - priors) @ up + ((hits - trials) / (1 - strengths) * across).sum()
    assert slope == pytest.approx(expected, abs=1e-3)


def test_what_the_cases_never_show_stays_as_it_is():
    guess = Evidence({"a": 0.5, "b": 0.25}, {"x": {"a": 0.5}, "y": {"b": 0.125}}, {"x": True})
    found = guess.learn(
        [{"a": True, "x": n < 3, "y": None, "b": np.nan} for n in range(4)] + [{"a": 0, "x": 0}]
    )
    assert (found.priors, found.strengths["y"], found.seen) == (
        {"a": 0.8, "b": 0.25},
        {"b": 0.125},
        {"x": True},
    )
    assert (found.strengths["x"]["a"], found.leaks) == (
        pytest.approx(0.75, abs=1e-5),
        {"x": pytest.approx(0, abs=1e-6)},
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "no case"),
        ({"a": True}, "no list"),
        ([{}, {"e11": 1}], "case 2 .*did you mean e1"),
        ([{"a": "yes"}], "give True"),
    ],
)
def test_faulty_cases_are_named(given, message):
    with pytest.raises(InputError, match=message):
        GUESS.learn(given)
