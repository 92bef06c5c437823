import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from vparse.evidence.pasting import Lattice, footprints
from vparse.terms.shapes import ShapeFit, learn_shapes


@pytest.mark.parametrize("seed", range(4))
def test_the_shape_fit_reaches_the_optimum_that_cvxpy_finds(seed):
    rng = np.random.default_rng(seed)
    cells = sparse.csr_array(rng.poisson(0.15, (200, 12)).astype(float))
    f, weight = (rng.random(200) < 0.2 + 0.7 * (cells[:, :4].sum(axis=1) > 0)) * 1.0, rng.uniform(0.5, 2, 200)
    fit = ShapeFit(cells, f, np.full(200, 0.05), weight, ceiling=2.0)

    w, t = cp.Variable(12), cp.Variable(200)
    x = cells @ w + 0.05
    energy = (weight * (1 - f)) @ x + (weight * f) @ t
    best = cp.Problem(cp.Minimize(energy), [cp.exp(-x) + cp.exp(-t) <= 1, t <= 10, w >= 0, w <= 2]).solve()
    assert fit.energy(fit.solve(1e-7, 2000)) == pytest.approx(best, rel=1e-5)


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
