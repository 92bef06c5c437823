"""Proofs against enumeration, pencil and paper, and the best parses known of real windows."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from vparse.errors import InputError, ModelError, SolverError
from vparse.solve import Extra, Problem
from vparse.solve.integral import proof
from vparse.testing import bank, crowd, problems


def rivals(random):
    """A small problem in which most hypotheses nearly pay for themselves."""
    count, prototypes = [(8, 1), (5, 2), (4, 3)][random.integers(3)]
    pixels = random.integers(4, 25)
    cover = random.uniform(0, 4, (pixels, count, prototypes)) * (random.random((pixels, count, 1)) < 0.35)
    cost = random.uniform(-0.1, 0.8, (count, prototypes)) * np.log1p(-19 * np.expm1(-cover)).sum(axis=0)
    foreground = np.where(random.random(pixels) < 0.8, 1, random.random(pixels))
    return Problem(cost, cover.reshape(pixels, -1), foreground, 0.05, 3, random.uniform(0.5, 2, pixels))


def terms(random, shape):
    """Each kind of extra, as a CVXPY expression."""
    mix, sizes = random.normal(size=(3, np.prod(shape))), random.integers(1, 5, shape)
    n, weight = random.integers(4), 10 ** random.uniform(-1, 1.5)
    return {
        "cap": lambda z: cp.sum(z) <= n,
        "least": lambda z: cp.sum(z) >= n,
        "knapsack": lambda z: cp.sum(cp.multiply(sizes, z)) == 2 * n + 1,
        "rows": lambda z: mix @ cp.vec(z, order="C") <= 0.3,
        "mask": lambda z: [z <= (sizes > 1), cp.sum(z, axis=0) <= 2],
        "ball": lambda z: cp.norm(mix @ cp.vec(z, order="C")) <= 1.5,
        "reward": lambda z: -weight * cp.sum(z),
        "square": lambda z: weight * cp.square(cp.sum(z) - n - 0.3),
        "hinge": lambda z: weight * cp.square(cp.pos(cp.sum(z) - n)),
        "kinks": lambda z: weight * cp.norm_inf(mix @ cp.vec(z, order="C") - 0.5) - 50,
        "steep": lambda z: cp.exp(200 * (cp.sum(z) - 3)),
        "cube": lambda z: cp.power(cp.sum(z) - n, 3),
        "domain": lambda z: -weight * cp.log(cp.sum(z) - 0.5),
    }


def require_proof(parse, best, within):
    slack = 1e-7 + 1e-9 * abs(best)
    assert parse.bound - slack <= best <= parse.energy + slack
    assert parse.distance <= within + 1e-9
    assert parse.problem.feasible(parse.z) and parse.energy == parse.problem.energy(parse.z)


@pytest.fixture
def unaided(monkeypatch):
    """Rounding, which mostly finds the best parse and so would hide a bound that is too high, finds none."""
    monkeypatch.setattr(proof, "round_off", lambda problem, z: np.full(len(z), -1))


@pytest.mark.parametrize("within", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (0.1, 1))])
def test_no_parse_beats_the_bound(within, unaided):
    for seed in range(100):
        problem = rivals(np.random.default_rng([seed, int(10 * within)]))
        require_proof(problem.prove(within, np.inf), problem.solve("exact").energy, within)


@pytest.mark.slow
@settings(max_examples=100)
@given(problems())
def test_extreme_numbers_are_proved(problem):
    require_proof(problem.prove(0.01, np.inf), problem.solve("exact").energy, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", terms(np.random.default_rng(0), (1, 1)))
def test_no_parse_beats_the_bound_under_extras(kind, extended, monkeypatch):
    for seed in range(12):
        random = np.random.default_rng([seed, *kind.encode()])
        plain = rivals(random)
        builds, within = terms(random, plain.cost.shape), random.choice([0, 0.1, 1])
        names = {kind, random.choice(list(builds))} if seed % 3 == 0 else {kind}
        problem = extended(plain, *(Extra(name, builds[name]) for name in sorted(names)))
        if seed == 3:
            monkeypatch.setattr(proof, "round_off", lambda problem, z: np.full(len(z), -1))
        try:
            best = problem.solve("exact").energy
        except SolverError:
            with pytest.raises((SolverError, ModelError), match=r"no parse satisfies|no z meets"):
                problem.prove(within, np.inf)
        else:
            require_proof(problem.prove(within, np.inf), best, within)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, proof.MAX_BYTES])
@pytest.mark.parametrize("capped", [False, True])
def test_the_bounds_hold_after_every_step(memory, capped, extended, monkeypatch):
    """With so few steps of the ascent the tree must branch deeply; with no memory, it must rebuild."""
    monkeypatch.setattr(proof, "ASCENT_STEPS", 1)
    monkeypatch.setattr(proof, "MAX_BYTES", memory)
    steps = 0
    for seed in range(15):
        problem = rivals(np.random.default_rng(seed))
        problem = extended(problem, Extra("cap", lambda z: cp.sum(z[:4]) <= 2)) if capped else problem
        best, off = problem.solve("exact").energy, np.full(len(problem.cost), -1)
        base = (growing := proof.Tree(problem, off)).base
        while growing.root.lower < growing.root.upper and growing.step():
            assert growing.root.lower - 1e-9 <= best - base <= growing.root.upper + 1e-9
            steps += 1
        assert base + growing.root.lower == pytest.approx(best)
    assert steps > 100


@pytest.mark.slow
@pytest.mark.parametrize("case", [each for each in bank() if each.choice is not None], ids=lambda c: c.name)
def test_known_parses_are_proved(case):
    require_proof(case.problem.prove(1, np.inf), case.integral, 1)


def test_without_time_the_bound_is_still_true():
    problem = crowd(25, 3)
    solution, hasty, best = problem.solve(), problem.prove(0, 0), problem.prove(0, np.inf)
    assert (
        solution.bound <= hasty.bound < best.bound == best.energy <= hasty.energy <= solution.round().energy
    )


def test_without_time_or_a_parse_the_error_asks_for_time(extended, unaided):
    problem = extended(crowd(40, 3), Extra("odd", lambda z: 2 * cp.sum(z) == 7))
    with pytest.raises(SolverError, match="0 s found no parse that satisfies 'odd'; allow more"):
        problem.prove(seconds=0)


@pytest.mark.parametrize("limits", [{"within": -1}, {"within": np.nan}, {"seconds": -1}, {"seconds": None}])
def test_bad_limits_are_named(limits):
    with pytest.raises(InputError, match=next(iter(limits))):
        crowd(5, 1).prove(**limits)


def test_an_own_loss_keeps_the_plain_bound_and_says_so(caplog, all_parses, monkeypatch):
    like = crowd(5, 2)
    problem = Problem(like.cost / 9, like.cover, like.foreground, 0.05, loss=lambda x, f: cp.square(x - f))
    assert problem.prove(0).bound == pytest.approx(min(map(problem.energy, all_parses(problem))))
    monkeypatch.setattr("vparse.solve.integral.proof.MAX_ENUMERATION_WORK", 0)  # as if it were large
    parse = problem.prove(0)
    assert "plain bound" in caplog.text
    assert parse.bound == pytest.approx(problem.solve().energy, rel=1e-5)
    assert parse.bound < min(map(problem.energy, all_parses(problem))) <= parse.energy + 1e-9
    with pytest.raises(InputError, match="own loss"):
        problem.to_cvxpy(tight=True)


def test_real_windows_are_proved_within_two_percent(windows):
    for problem, relaxed, known in windows.values():
        parse = problem.prove(0.02 * 0.98 * known, np.inf)
        assert relaxed < parse.bound <= known and parse.distance <= 0.02 * parse.bound
