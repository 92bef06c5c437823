"""The paper's lemmas and the certificate, as properties of random problems."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from vparse.solve import Problem
from vparse.solve.integral.moves import surprise
from vparse.solve.problem.energy import project
from vparse.solve.relaxed.descent import Point, lipschitz
from vparse.solve.relaxed.quadratic import hessian
from vparse.testing import crowd, points, problems

with_points = problems().flatmap(lambda p: st.tuples(st.just(p), points(p), points(p)))


def rounding(problem):
    return 1e-9 * (1 + np.abs(problem.cost).sum() + problem.cover.sum())


@given(with_points)
def test_energy_is_the_formula(formula, case):
    problem, z, _ = case
    assert problem.energy(z) == pytest.approx(formula(problem, z), abs=rounding(problem))


@pytest.mark.slow
@given(problems(), st.data())
def test_energy_of_a_parse_is_minus_the_log_of_its_noisy_or_probability(problem, data):
    count, prototypes = problem.cost.shape
    z = np.eye(prototypes + 1)[data.draw(arrays(int, count, elements=st.integers(0, prototypes))), :-1]
    misses = np.exp(-problem.cover.toarray().astype(float))[:, z.ravel() == 1]
    background, f = (1 - problem.leak) * misses.prod(axis=1), problem.foreground
    assume((background > 1e-300).all())
    chances = background ** (1 - f) * (1 - background) ** f
    pixels = -np.log(chances) * (1 if problem.weight is None else problem.weight)
    expected = problem.constant + problem.cost[z == 1].sum() + pixels.sum()
    assert problem.energy(z) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@given(with_points, st.floats(0, 1))
def test_energy_lies_below_its_chords_and_above_its_tangents(case, t):
    problem, a, b = case
    chord = t * problem.energy(a) + (1 - t) * problem.energy(b)
    assert problem.energy(t * a + (1 - t) * b) <= chord + rounding(problem)
    assert problem.energy(b) >= problem.energy(a) + (problem.gradient(a) * (b - a)).sum() - rounding(problem)


@pytest.mark.slow
@given(with_points)
def test_gradient_obeys_the_lipschitz_bound(case):
    problem, a, b = case
    change = np.linalg.norm(problem.gradient(a) - problem.gradient(b))
    assert change <= lipschitz(problem) * np.linalg.norm(a - b) + rounding(problem)


@pytest.mark.parametrize("leak", [1e-3, 0.05, 0.5])
def test_lipschitz_bound_is_attained_where_nothing_covers_a_pixel(leak):
    problem, step = Problem([[0]], [[1]], [1], leak), 1e-5 * leak
    slope = (problem.gradient([[step]]) - problem.gradient([[0]])).item() / step
    assert slope == pytest.approx((1 - leak) / leak**2, rel=1e-4)
    assert lipschitz(problem) == pytest.approx(slope, rel=1e-4)


@pytest.mark.slow
@given(with_points)
def test_gradient_matches_finite_differences(formula, case):
    problem, z, _ = case
    z, step = z + 0.01, 1e-6
    gradient = problem.gradient(z)
    assert gradient.shape == z.shape
    for column, unit in enumerate(np.eye(z.size).reshape(z.size, *z.shape)):
        slope = (formula(problem, z + step * unit) - formula(problem, z - step * unit)) / (2 * step)
        assert gradient.flat[column] == pytest.approx(slope, rel=1e-5, abs=1e-5 + rounding(problem))


@pytest.mark.slow
@given(with_points)
def test_an_iterate_has_the_problems_energy_gradient_and_gap(formula, case):
    problem, z, _ = case
    point = Point(problem, z)
    assert point.energy == pytest.approx(formula(problem, z), abs=rounding(problem))
    assert point.gradient == pytest.approx(problem.gradient(z), abs=rounding(problem))
    assert point.gap == pytest.approx(problem.gap(z), abs=rounding(problem))


@pytest.mark.parametrize("prototypes", [1, 8, 11, 40])
def test_products_with_the_cover_match_dense_algebra(prototypes):
    problem, random = crowd(20, prototypes), np.random.default_rng(0)
    cover, z = problem.cover.toarray().astype(float), random.random(problem.cost.shape) / prototypes
    pull = 1 / np.expm1(cover @ z.ravel() - np.log(0.95))
    assert problem.gradient(z).ravel() == pytest.approx(problem.cost.ravel() - pull @ cover)

    entries, curvature = np.flatnonzero(random.random(z.size) < 0.8), random.normal(size=len(cover)).clip(0)
    diagonal, *rest = hessian(problem.columns, *np.divmod(entries, prototypes), curvature)
    found = np.diag(diagonal) + sparse.csr_array(tuple(rest), shape=(len(entries),) * 2)
    np.testing.assert_allclose(found, cover[:, entries].T * curvature @ cover[:, entries])


@settings(max_examples=20)
@given(arrays(float, (4, 3), elements=st.floats(-3, 3), fill=st.nothing()))
def test_projection_matches_cvxpy(target):
    z = cp.Variable(target.shape)
    program = cp.Problem(cp.Minimize(cp.sum_squares(z - target)), [z >= 0, cp.sum(z, axis=1) <= 1])
    program.solve(cp.CLARABEL)
    nearest = project(target)
    assert nearest.min() >= 0 and nearest.sum(axis=1).max() <= 1 + 1e-12
    assert ((nearest - target) ** 2).sum() == pytest.approx(program.value, abs=1e-6)


def test_projection_keeps_the_difference_of_huge_entries():
    assert project(np.array([[1e15, 1e15 + 0.5, -1e15]])) == pytest.approx(np.array([[0.25, 0.75, 0]]))


@given(with_points)
def test_gap_bounds_the_distance_to_any_feasible_energy(case):
    problem, a, b = case
    assert problem.energy(a) - problem.gap(a) <= problem.energy(b) + rounding(problem)


@pytest.mark.slow
@settings(max_examples=80)
@given(problems(hypotheses=4))
def test_relaxed_optimum_is_below_the_map_and_the_map_below_the_rounded_parse(formula, all_parses, problem):
    relaxed, exact, slack = problem.solve("fast"), problem.solve("exact"), rounding(problem)
    assert exact.energy == pytest.approx(min(formula(problem, z) for z in all_parses(problem)), abs=slack)
    assert relaxed.bound <= exact.energy + slack
    assert exact.energy <= relaxed.round().energy + slack


@pytest.mark.parametrize("x", [1e-30, 1e-6, 0.05, 0.34, 0.35, 1, 5, 20, 200, 1e30])
def test_single_precision_surprise_is_as_good_as_it_says(x):
    one = np.ones(1, np.float32)
    assert surprise(one, x * one, 0 * one) == pytest.approx(-np.log(-np.expm1(-x)), rel=1e-6, abs=1e-6)
