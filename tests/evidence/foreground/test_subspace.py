import cvxpy as cp
import numpy as np
import pytest

from vparse.evidence.foreground.settings import ForegroundSettings
from vparse.evidence.foreground.subspace import is_foreground, learn_background, robust_pca
from vparse.evidence.foreground.view import view_of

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
    return learn_background(
        frames, np.ones(SHAPE, bool) if watched is None else watched, ForegroundSettings()
    )


def foreground(background, image):
    return is_foreground(background.probability(background.difference(image)))


def test_robust_pca_reaches_the_optimum_that_cvxpy_finds():
    rng = np.random.default_rng(0)
    data = np.outer(rng.normal(size=8), rng.normal(size=30)) + 5 * (rng.random((8, 30)) < 0.05)
    low = cp.Variable(data.shape)
    problem = cp.Problem(cp.Minimize(cp.normNuc(low) + 0.2 * cp.sum(cp.abs(data - low))))
    best = problem.solve(cp.CLARABEL)
    low.value = robust_pca(data, 0.2, 1e-6)
    assert problem.objective.value == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.3])
def test_the_foreground_is_the_walker_in_any_light(gain):
    found = foreground(learned(), frame(np.random.default_rng(2), 20, gain))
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
    background = learned()
    for difference in (0, 5, 13, 40):
        expected = 2 / (1 + np.exp(-np.log(3) / background.threshold * difference)) - 1
        found = background.probability(np.full(SHAPE, difference, np.float32)) / 255
        assert found == pytest.approx(expected, abs=0.012)


def test_a_moved_view_is_measured():
    image = frame(np.random.default_rng(3))
    assert view_of(image[None], learned())[-1] == 0
    assert view_of(np.roll(image, 5, axis=1)[None], learned())[-1] == pytest.approx(5, abs=0.5)
