"""Posteriors, evidence and best parses against enumeration, with probabilities of 0 and 1."""

import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import vparse
from vparse import Evidence, InputError, Penalty, Problem, models
from vparse.solve.integral import exact, proof


@st.composite
def networks(draw):
    """Up to six causes and six effects. They come from one seed, as Hypothesis draws each number slowly."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    causes, names = ([f"{kind}{n}" for n in range(random.integers(1, 7))] for kind in "ce")

    def chance():
        return float(random.choice([0, 1, 1e-4, 1 - 1e-4, *random.uniform(1e-4, 1 - 1e-4, 4)]))

    def some_causes(least, most):
        return random.permutation(causes)[: random.integers(least, most + 1)].tolist()

    priors = {name: chance() for name in causes}
    strengths = {name: {cause: chance() for cause in some_causes(1, len(causes))} for name in names}
    seen = {name: random.choice([True, True, False, None]) for name in names}
    seen |= {cause: random.random() < 0.5 for cause in some_causes(0, 2)}
    return priors, strengths, seen, {name: chance() for name in names}


def compiled(*network):
    return models.alarm().compile(Evidence(*network))


def states(parse):
    return tuple(parse.choice >= 0)


@pytest.mark.slow
@settings(max_examples=300)
@given(network=networks(), by_effects=st.booleans())
def test_the_posterior_and_the_evidence_are_those_of_enumeration(joint, network, by_effects):
    if not (table := joint(*network)):
        with pytest.raises(InputError, match=r"'[ce]\d' is seen o\w+, which is impossible"):
            compiled(*network)
        return
    with pytest.MonkeyPatch.context() as patch:
        if by_effects:  # with checkpoints on several levels
            patch.setattr("vparse.solve.integral.posterior.MAX_SUM_WORK", 0)
            patch.setattr(exact, "MAX_NUMBERS", 0)
            patch.setattr(exact, "MIN_CHECKPOINTS", 2)
        posterior = compiled(*network).posterior()
    expected, possible = np.average([*table], 0, [*table.values()]), np.array([*table])
    assert posterior.exact and list(posterior) == pytest.approx(expected, abs=1e-9)
    assert not posterior.marginals[~possible.any(axis=0)].any()
    assert (posterior.marginals[possible.all(axis=0)] == 1).all()
    assert (posterior.log_evidence, posterior.log_evidence_error) == (
        pytest.approx(math.log(sum(table.values())), abs=1e-8),
        0,
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(network=networks(), k=st.integers(1, 12), searched=st.booleans())
def test_the_best_parses_are_those_of_enumeration(joint, network, k, searched):
    assume(table := joint(*network))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proof, "MAX_ENUMERATION_WORK", 0 if searched else 2**22)
        found = compiled(*network).best(k)
    expected = sorted(-math.log(chance) for chance in table.values())[:k]
    assert [each.energy for each in found] == pytest.approx(expected, abs=1e-7)
    assert [-math.log(table[states(each)]) for each in found] == pytest.approx(expected, abs=1e-7)
    assert len(set(map(states, found))) == len(found) and not any(each.distance for each in found)


@pytest.mark.slow
@settings(max_examples=50)
@given(network=networks())
def test_no_solver_gives_an_impossible_parse(joint, network):
    assume(table := joint(*network))
    problem, lowest = compiled(*network), -math.log(max(table.values()))
    solution = problem.solve(verify=True)
    assert solution.bound <= lowest + 1e-6 and problem.feasible(solution.z)
    parse = solution.round()
    assert states(parse) in table
    for proved in problem.prove(0), problem.solve("exact", verify=True).round():
        assert -math.log(table[states(proved)]) == pytest.approx(proved.energy) == pytest.approx(lowest)
    why = parse.why(0)
    assert [why.energy_on < np.inf, why.energy_off < np.inf] == [
        any(s[0] == on for s in table) for on in (1, 0)
    ]


@pytest.mark.slow
@settings(max_examples=12)
@given(network=networks())
def test_sampling_keeps_what_is_certain_and_estimates_the_evidence(joint, network):
    assume(table := joint(*network))
    posterior = compiled(*network).posterior(exact=False, effort=0.1)
    assert not posterior.marginals[~np.any([*table], axis=0)].any()
    assert list(posterior) == pytest.approx(np.average([*table], 0, [*table.values()]), abs=0.07)
    assert posterior.log_evidence_error < 0.1
    assert abs(posterior.log_evidence - math.log(sum(table.values()))) < 5 * posterior.log_evidence_error


def vetoed():
    strengths = {"veto": {"a": 1}, **{f"e{n}": {"a": 0.9} for n in range(6)}}
    return compiled({"a": 0.5}, strengths, dict.fromkeys(strengths, True) | {"veto": False})


def test_no_reward_outweighs_a_veto(tmp_path):
    vetoed().save(tmp_path / "p.npz")
    for problem in (
        vetoed(),
        Problem.load(tmp_path / "p.npz"),
        vetoed().add(Penalty("bribe", lambda z, _: -1e4 * cp.sum(z))),
    ):
        assert problem.posterior()["a"] == problem.solve("cvxpy").z[0, 0] == 0
        assert problem.prove().choice[0] == -1
        assert len(problem.best(2)) == 1 and problem.energy([[1]]) == np.inf
    with pytest.raises(vparse.VparseError, match="what is certain"):
        vetoed().add(Penalty("one", lambda z, _: cp.sum(z) >= 1)).solve()


def test_a_cause_that_is_seen_off_explains_nothing():
    strengths = {f"e{n}": {"a": 0.9} for n in range(60)}
    seen = dict.fromkeys(strengths, True) | {"a": False}
    posterior = compiled({"a": 0.5}, strengths, seen, dict.fromkeys(strengths, 1e-6)).posterior()
    assert (posterior["a"], posterior.log_evidence) == (0, pytest.approx(math.log(0.5) + 60 * math.log(1e-6)))


def test_the_models_leak_may_be_zero_and_a_users_backend_needs_no_change():
    model, ringing = models.alarm().configure({"noisy_or.leak": 0}), models.alarm_evidence().given(alarm=True)
    problem = model.compile(ringing.given(burglary=False))
    assert problem.solve(lambda problem, tol: problem.solve("cvxpy").z).round().choice.tolist() == [-1, 0]
    with pytest.raises(InputError, match="'alarm' is seen on, which is impossible"):
        model.compile(ringing.given(burglary=False, earthquake=False))


def test_networks_side_by_side_keep_what_is_certain():
    both = models.alarm().compile([models.alarm_evidence().given(burglary=state) for state in (True, False)])
    assert list(both.posterior()) == pytest.approx([1, 0.001, 0, 0.001])


@pytest.mark.slow
def test_twenty_lit_effects_of_many_causes_are_summed():
    """The causes are alike, so inclusion and exclusion gives the evidence, in exact fractions."""
    priors, half = {f"c{n}": 1 / 64 for n in range(40)}, Fraction(1, 2)
    strengths = {f"e{n}": dict.fromkeys(priors, 0.5) for n in range(20)}
    found = compiled(
        priors, strengths, dict.fromkeys(strengths, True), dict.fromkeys(strengths, 0)
    ).posterior()
    chance = sum((-1) ** n * math.comb(20, n) * ((63 + half**n) / 64) ** 40 for n in range(21))
    assert found.exact and found.log_evidence == pytest.approx(math.log(chance), abs=1e-9)


@pytest.mark.slow
def test_one_cause_against_sixty_weak_ones_is_right_or_flagged():
    priors = {"one": 1e-12, **{f"c{n}": 0.6 for n in range(60)}}
    strengths = {f"e{n}": {"one": 1, f"c{n}": 1} for n in range(60)}
    found = compiled(
        priors, strengths, dict.fromkeys(strengths, True), dict.fromkeys(strengths, 0.125)
    ).posterior(effort=0.1)
    total = 1e-12 + (1 - 0.4 * 0.875) ** 60
    if found.converged:
        assert (found["one"], found.log_evidence) == pytest.approx((1e-12 / total, math.log(total)), abs=0.1)
    else:
        assert found.log_evidence_error == np.inf
