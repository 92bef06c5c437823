import pickle

import cloudpickle
import cvxpy as cp
import numba
import numpy as np
import pytest

from vparse.errors import InputError, ModelError
from vparse.solve import Extra, Problem
from vparse.solve.problem.energy import look_up

# Each in CVXPY, and again in NumPy.
SMOOTH = {
    "squared": (lambda x, f: cp.square(x - f), lambda x, f: (x - f) ** 2),
    "huber": (
        lambda x, f: cp.huber(x - f, 0.3) / 2,
        lambda x, f: np.where(abs(x - f) < 0.3, (x - f) ** 2 / 2, 0.3 * abs(x - f) - 0.045),
    ),
    "logistic": (
        lambda x, f: cp.logistic(x - 3) - cp.multiply(f, x - 3),
        lambda x, f: np.log1p(np.exp(x - 3)) - f * (x - 3),
    ),
    "poisson": (lambda x, f: x - cp.multiply(f, cp.log(x + 0.05)), lambda x, f: x - f * np.log(x + 0.05)),
    "one-sided": (
        lambda x, f: 3 * cp.square(cp.neg(x - f)) + cp.power(cp.pos(x - f), 3),
        lambda x, f: np.where(x < f, 3 * (x - f) ** 2, (x - f) ** 3),
    ),
    "pseudo-huber": (
        lambda x, f: cp.norm(cp.vstack([x - f, np.full(len(f), 0.2)]), axis=0),
        lambda x, f: np.hypot(x - f, 0.2),
    ),
}
ROUGH = {
    "absolute": (lambda x, f: cp.abs(x - f), lambda x, f: abs(x - f)),
    "stacked": (
        lambda x, f: cp.max(cp.vstack([x - f, 2 * (f - x)]), axis=0),
        lambda x, f: np.maximum(x - f, 2 * (f - x)),
    ),
}
LOSSES = SMOOTH | ROUGH


def made(loss, **more):
    rng = np.random.default_rng(1)
    cover = rng.random((40, 8)) * (rng.random((40, 8)) < 0.4)
    foreground = rng.choice([0, 0.4, 1, 1], 40)
    return Problem(rng.random((4, 2)), cover, foreground, 0.5, 1.5, 2 * rng.random(40), loss=loss, **more)


def by_hand(problem, loss, z):
    pixels = problem.weight @ loss(problem.cover @ z.ravel(), problem.foreground)
    return 1.5 + (problem.cost * z).sum() + pixels


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_is_solved_certified_and_verified(name):
    written, plain = LOSSES[name]
    problem = made(written)
    solution = problem.solve(tol=1e-7, verify=True)
    assert solution.backend == ("fast" if name in SMOOTH else "cvxpy")
    assert solution.energy == pytest.approx(by_hand(problem, plain, solution.z))

    z = cp.Variable((4, 2), nonneg=True)
    flat = cp.vec(z, order="C")
    energy = problem.cost.ravel() @ flat + problem.weight @ written(problem.cover @ flat, problem.foreground)
    optimum = cp.Problem(cp.Minimize(1.5 + energy), [cp.sum(z, axis=1) <= 1]).solve(cp.CLARABEL)
    assert solution.energy == pytest.approx(optimum, rel=1e-6)
    far = np.full((4, 2), 0.4)
    assert problem.energy(far) - problem.gap(far) <= optimum * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", LOSSES)
def test_the_slope_and_the_table_follow_the_formula(name):
    written, plain = LOSSES[name]
    problem = made(written)
    x = problem.exposure(np.full((4, 2), 0.3)) + 1e-3
    slope = (plain(x + 1e-7, problem.foreground) - plain(x - 1e-7, problem.foreground)) / 2e-7
    assert problem.derivatives(x)[0] == pytest.approx(problem.weight * slope, abs=1e-6)
    assert _read(problem.losses.table, x) == pytest.approx(plain(x, problem.foreground), abs=1e-5)


@pytest.mark.parametrize("name", LOSSES)
def test_rounding_finds_the_best_parse_under_a_loss(name, all_parses):
    written, plain = LOSSES[name]
    problem = made(written)
    best = min(by_hand(problem, plain, z) for z in all_parses(problem))
    assert problem.solve().round().energy == pytest.approx(best, rel=0.01)


@numba.njit
def _read(table, x):
    return [look_up(table, pixel, x[pixel]) for pixel in range(len(x))]


def test_a_loss_takes_constraints_on_the_fast_path():
    problem = made(SMOOTH["huber"][0], extras=[Extra("cap", lambda z: cp.sum(z) <= 1)])
    assert problem.solve("fast", verify=True).z.sum() == pytest.approx(1, abs=1e-5)


def test_a_rough_loss_is_refused_by_the_fast_path():
    with pytest.raises(InputError, match="loss of 'mine' uses abs"):
        made(ROUGH["absolute"][0], likelihood="mine").solve("fast")


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda x, f: -cp.square(x - f), "not convex"),
        (lambda x, f: cp.sum_squares(x - f), "an entry per pixel"),
        (lambda x, f: f, "gave ndarray"),
        (lambda x, f: cp.logistic(x) - f * x, "ties pixels together"),
        (lambda x, f: cp.square(x - f.mean()), "ties pixels together"),
        (lambda x, f: -cp.log(x), "define it for every cover"),
        (lambda x, f: cp.power(x - f, 3), "define it for every cover"),
        (lambda x, f: x + cp.Variable(), "variable of its own"),
        (lambda x, f: x / 0 + f.nothing, r"test_loss.py, line \d+: AttributeError.*for 40 pixels"),
    ],
)
def test_a_faulty_loss_is_refused_by_name(loss, message):
    with pytest.raises(ModelError, match=f"'mine'.*{message}"):
        made(loss, likelihood="mine").solve()


@pytest.mark.parametrize(("hypotheses", "pixels"), [(0, 0), (0, 3), (2, 0)])
@pytest.mark.parametrize("name", ["squared", "absolute"])
def test_a_loss_copes_with_nothing(name, hypotheses, pixels):
    arrays = -np.ones((hypotheses, 1)), np.ones((pixels, hypotheses)), np.ones(pixels)
    solution = Problem(*arrays, 0.5, loss=LOSSES[name][0]).solve(verify=True)
    assert solution.energy == pytest.approx(pixels - hypotheses, abs=1e-5)


def test_a_loss_reaches_workers_but_no_file(tmp_path):
    problem = made(SMOOTH["squared"][0], likelihood="mine")
    energy = problem.solve().energy
    assert pickle.loads(cloudpickle.dumps(problem)).solve().energy == energy
    with pytest.raises(InputError, match="cannot express the term 'mine'"):
        problem.save(tmp_path / "p.npz")
