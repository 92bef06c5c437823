"""No penalty, however awkward, gets a wrong answer certified."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from vparse.errors import ModelError, SolverError, VparseError
from vparse.solve import Extra, Problem
from vparse.testing import crowd

INF = np.inf
# A convex function in CVXPY; the same in NumPy, infinite outside its domain; and its slope, if it is smooth.
ATOMS = {
    "square": (cp.square, np.square, lambda u: 2 * u),
    "exp": (cp.exp, np.exp, np.exp),
    "logistic": (cp.logistic, lambda u: np.logaddexp(0, u), lambda u: (1 + np.tanh(u / 2)) / 2),
    "eighth": (lambda u: cp.power(u, 8), lambda u: u**8, lambda u: 8 * u**7),
    "cube": (lambda u: cp.power(u, 3), lambda u: np.where(u >= 0, u**3, INF), None),
    "sixth": (lambda u: cp.power(u, 6), lambda u: np.where(u >= 0, u**6, INF), None),
    "root": (lambda u: -cp.sqrt(u), lambda u: np.where(u >= 0, -np.sqrt(u), INF), None),
    "barrier": (lambda u: -cp.log(u), lambda u: np.where(u > 0, -np.log(u), INF), None),
    "inverse": (cp.inv_pos, lambda u: np.where(u > 0, 1 / u, INF), None),
    "hinge": (cp.pos, lambda u: np.maximum(u, 0), None),
    "squared hinge": (lambda u: cp.square(cp.pos(u)), lambda u: np.maximum(u, 0) ** 2, None),
    "absolute": (cp.abs, np.abs, None),
    "at most": (lambda u: u <= 0, lambda u: np.where(u <= 0, 0, INF), None),
}


@st.composite
def penalties(draw):
    """An extra of 3 hypotheses and 2 prototypes, and its value at each of a stack of z."""
    written, value, slope = ATOMS[draw(st.sampled_from(list(ATOMS)))]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    steep = draw(st.sampled_from([1, 1, 5, -1, -5, 200, -200]))
    a, b = steep * rng.choice([0, 1, 1, 1, 0.5], (3, 2)), steep * draw(st.sampled_from([0, 1, 1.5, 2]))
    linear, omitted = draw(st.sampled_from([0, 0.05, 3])) * rng.normal(size=(3, 2)), draw(st.booleans())

    def build(z):
        return [written(cp.sum(cp.multiply(a, z)) - b), cp.sum(cp.multiply(linear, z))]

    def gradient(z):
        return a * slope((a * z).sum() - b) + (0 if omitted else linear)

    def plain(z):
        with np.errstate(all="ignore"):
            return value((a * z).sum(axis=(1, 2)) - b) + (linear * z).sum(axis=(1, 2))

    return Extra("mine", build, gradient if slope and draw(st.booleans()) else None), plain


@pytest.mark.slow
@settings(max_examples=60)
@given(penalties(), st.integers(0, 99), st.sampled_from([None, 0.0, 1.0]), st.sampled_from(["auto", "fast"]))
def test_a_penalty_ends_in_an_error_or_a_true_bound(formula, penalty, seed, start, backend):
    (extra, plain), rng = penalty, np.random.default_rng(seed)
    arrays = rng.uniform(-1, 4, (3, 2)), 2 * rng.random((8, 6)), rng.integers(0, 2, 8), 0.05
    problem, bare = Problem(*arrays, extras=[extra]), Problem(*arrays)
    try:
        solution = problem.solve(backend, start=None if start is None else np.full((3, 2), start))
        parse = solution.round()
    except VparseError:
        return
    parses = np.eye(3)[list(itertools.product(range(3), repeat=3))][..., :2]
    anywhere = rng.dirichlet(np.full(3, 0.5), (60, 3))[..., :2]
    near = solution.z + rng.choice([1e-4, 1e-2], (60, 1, 1)) * (anywhere - solution.z)
    rivals = np.concatenate([parse.z[None], parses, anywhere, near])
    energies = plain(rivals) + [formula(bare, z) for z in rivals]
    assert np.isfinite(solution.bound) and solution.gap <= 1e-6 * max(1, abs(solution.energy))
    assert solution.bound <= energies.min() + 1e-9 * max(1, abs(solution.bound))
    assert parse.energy == pytest.approx(energies[0])


@pytest.fixture(scope="module")
def many():
    problem = crowd(12, 1)
    return Problem(
        problem.cost, problem.cover[::8], problem.foreground[::8], 0.05, weight=8 * problem.foreground[::8]
    )


@pytest.mark.slow
@pytest.mark.parametrize("power", [3, 6])
@pytest.mark.parametrize("backend", ["auto", "exact"])
def test_the_domain_of_a_power_is_a_constraint(many, extended, power, backend):
    problem = extended(many, Extra("nine", lambda z: cp.power(cp.sum(z) - 9, power)))
    parse = problem.solve(backend).round()
    assert parse.z.sum() >= 9 and parse.energy >= parse.bound


def test_a_domain_that_is_not_convex_is_refused(many, extended):
    with pytest.raises(ModelError, match=r"'odd'.*domain"):
        extended(many, Extra("odd", lambda z: cp.power(cp.sum_squares(z) - 1, 3))).solve()


def test_a_parse_below_its_bound_is_an_error(many):
    parse = many.solve().round()
    with pytest.raises(SolverError, match="one of them is wrong"):
        replace(parse, bound=parse.energy + 0.1)


@pytest.mark.slow
def test_a_penalty_that_overflows_at_the_start_is_solved(many, extended):
    problem = extended(many, Extra("wall", lambda z: cp.exp(200 * (cp.sum(z) - 2))))

    def at_count(n):
        fixed = extended(many, Extra("count", lambda z: cp.sum(z) == n))
        return fixed.solve(tol=1e-9).energy + np.exp(200 * (n - 2))

    best = minimize_scalar(at_count, bounds=(1.5, 2.05), options={"xatol": 1e-5}).fun
    assert problem.solve("fast", start=np.ones((12, 1))).energy == pytest.approx(best, rel=1e-5)


def test_an_energy_that_overflows_everywhere_is_an_error(many, extended):
    with pytest.raises(SolverError, match="no finite energy"):
        extended(many, Extra("wall", lambda z: cp.exp(900 + cp.sum(z)))).solve("fast")


def test_a_gradient_that_omits_a_small_part_is_caught_at_the_answer(many, extended):
    def build(z):
        return cp.exp(20 * (cp.sum(z) - 2)) + 0.1 * cp.sum(z)

    with pytest.raises(ModelError, match="gradient of the term 'wall'"):
        extended(many, Extra("wall", build, lambda z: 20 * np.exp(20 * (z.sum() - 2)))).solve()
