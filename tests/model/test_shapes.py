import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from vparse.model.compile import compile_terms
from vparse.model.shapes import fit_noisy_or, fit_under, learn_shapes
from vparse.solve.problem.losses import Losses
from vparse.terms import Squared
from vparse.testing import sample_window
from vparse.vision.pasting import Lattice, footprints


@pytest.mark.parametrize("seed", range(4))
def test_the_shape_fit_reaches_the_optimum_that_cvxpy_finds(seed):
    rng = np.random.default_rng(seed)
    cells = sparse.csr_array(rng.poisson(0.15, (200, 12)).astype(float))
    f, weight = (rng.random(200) < 0.2 + 0.7 * (cells[:, :4].sum(axis=1) > 0)) * 1.0, rng.uniform(0.5, 2, 200)

    w, t = cp.Variable(12), cp.Variable(200)
    x = cells @ w + 0.05
    energy = (weight * (1 - f)) @ x + (weight * f) @ t
    best = cp.Problem(cp.Minimize(energy), [cp.exp(-x) + cp.exp(-t) <= 1, t <= 10, w >= 0, w <= 2]).solve()
    x = cells @ fit_noisy_or(cells, f, np.full(200, 0.05), weight, ceiling=2.0, tol=1e-7) + 0.05
    assert weight @ ((1 - f) * x - f * np.log(1 - np.exp(-x))) == pytest.approx(best, rel=1e-5)


def test_overlapping_objects_teach_their_own_shapes():
    """One prototype fills the top of its box and the other the bottom; they always overlap."""
    boxes, foreground = np.float32([[[4, 4, 8, 8]], [[8, 4, 8, 8]]]), np.zeros((1, 8, 12), np.float32)
    foreground[0, :4, :8] = foreground[0, 4:, 4:] = 1
    lattice = Lattice(foreground, np.array(0.01), np.array(1.0), 1)
    shapes = learn_shapes([(lattice, boxes, np.arange(2))] * 20, (1, 2, 1, 2), 4.0)
    assert 1 - np.exp(-shapes[0, :, 0]) == pytest.approx(np.eye(2), abs=0.03)


def test_a_box_larger_than_its_prototype_is_pasted_without_holes():
    pixel, _, cell = footprints(np.float32([[[15, 20, 20, 30]]]), (1, 40, 30), 1, 3, 2)
    expected = np.zeros((40, 30), bool)
    expected[5:35, 5:25] = True
    assert pixel.tolist() == np.flatnonzero(expected).tolist()
    assert np.bincount(cell).tolist() == [100] * 6


@pytest.mark.parametrize(
    ("loss", "tol"),
    [
        (lambda x, f: cp.huber(x - f, 0.2), 1e-4),
        (lambda x, f: cp.logistic(x - 3) - cp.multiply(f, x - 3), 1e-4),
        (lambda x, f: cp.abs(x - f), 2e-2),
    ],
)
def test_shapes_under_a_loss_reach_the_optimum_that_cvxpy_finds(loss, tol):
    rng = np.random.default_rng(0)
    cells = sparse.csr_array(rng.poisson(0.15, (200, 12)).astype(float))
    f, weight = (rng.random(200) < 0.2 + 0.7 * (cells[:, :4].sum(axis=1) > 0)) * 1.0, rng.uniform(0.5, 2, 200)
    w = cp.Variable(12)
    energy = weight @ loss(cells @ w, f)
    best = cp.Problem(cp.Minimize(energy), [w >= 0, w <= 4]).solve()
    w.value = fit_under(Losses(loss, "mine", f), cells, f, weight, 4.0)
    assert energy.value == pytest.approx(best, rel=tol)


def test_a_loss_counts_every_pixel_of_a_window_once():
    window, shapes = sample_window(), np.random.default_rng(0).random((3, 24, 12, 2)).astype(np.float32)
    term, z = Squared().fitted({"shapes": shapes}), np.zeros((12, 2))
    z[[0, 1, 7], [0, 1, 1]] = 0.5, 1, 0.25
    lattice = term.lattice(window)
    pixel, owner, cell = footprints(window.boxes, lattice.foreground.shape, lattice.step, 24, 12)
    cover = np.bincount(pixel, (shapes.reshape(-1, 2)[cell] * z[owner]).sum(axis=1), lattice.foreground.size)
    squares = (cover.reshape(lattice.foreground.shape) - lattice.foreground) ** 2
    assert compile_terms([term], window).energy(z) == pytest.approx((lattice.weight * squares).sum())
