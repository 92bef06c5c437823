import cvxpy as cp
import numpy as np
import pytest

from vparse.vision.background.subspace import Subspace, robust_pca
from vparse.vision.frames import STEPS, Picture, probability
from vparse.vision.settings import ForegroundSettings

SHAPE = (48, 64)
SCENERY = np.kron(np.random.default_rng(0).uniform(80, 160, (12, 16)), np.ones((4, 4)))


def frame(rng, left=None, gain=1.0):
    image = gain * SCENERY + rng.normal(0, 1.5, SHAPE)
    if left is not None:
        image[10:30, left : left + 8] = 10
    return image.clip(0, 255).astype(np.uint8)


def learned(watched=None):
    rng = np.random.default_rng(1)
    frames = np.stack([frame(rng, left, rng.uniform(0.9, 1.1)) for left in range(0, 56)])
    pairs = [(Picture(each), Picture(each)) for each in frames]
    return Subspace.fit(pairs, np.ones(SHAPE, bool) if watched is None else watched, 20, ForegroundSettings())


def foreground(background, image):
    return background.subtract(Picture(image)).mask


@pytest.mark.slow
def test_robust_pca_reaches_the_optimum_that_cvxpy_finds():
    rng = np.random.default_rng(0)
    data = np.outer(rng.normal(size=8), rng.normal(size=30)) + 5 * (rng.random((8, 30)) < 0.05)
    low = cp.Variable(data.shape)
    problem = cp.Problem(cp.Minimize(cp.normNuc(low) + 0.2 * cp.sum(cp.abs(data - low))))
    best = problem.solve(cp.CLARABEL)
    low.value = robust_pca(data, 0.2, 1e-6)
    assert problem.objective.value == pytest.approx(best, rel=0.01)


@pytest.fixture(scope="module")
def subspace():
    return learned()


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.3])
def test_the_foreground_is_the_walker_in_any_light(subspace, gain):
    found = foreground(subspace, frame(np.random.default_rng(2), 20, gain))
    assert found[10:30, 20:28].all()
    found[9:31, 19:29] = False
    assert not found.any()


def test_ignored_pixels_are_never_foreground():
    watched = np.ones(SHAPE, bool)
    watched[:20] = False
    found = foreground(learned(watched), frame(np.random.default_rng(2), 20))
    assert not found[:19].any()
    assert found[21:30, 20:28].all()


def test_the_probability_is_the_papers_sigmoid():
    for thresholds in (0, 0.4, 1, 3):
        found = probability(np.full((1, 1), thresholds * STEPS, np.uint8)) / 255
        assert found == pytest.approx(2 / (1 + np.exp(-np.log(3) * thresholds)) - 1, abs=0.005)
