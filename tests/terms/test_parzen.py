import numpy as np
import pytest
from scipy.stats import multivariate_normal

from vparse.terms import Velocity
from vparse.terms.densities import log_density
from vparse.vision.geometry import Perspective
from vparse.vision.objects import Objects


def walkers(velocity, prototype):
    tubes = np.tile([50.0, 50, 20], (len(velocity), 1, 1))
    columns = {"tubes": tubes, "velocity": np.array(velocity, float), "prototype": np.array(prototype)}
    return Objects(columns, Perspective(20, 50, 0, 0.5), (100, 100), 2)


def test_the_density_is_a_mixture_of_gaussians_even_far_away():
    centres, mass = np.array([[0.0, 0], [3, 1]]), np.array([[0.25], [0.75]])
    points = np.array([[1.0, 1], [300, -200]])
    parts = [
        np.log(2 * np.pi * m) + multivariate_normal(c).logpdf(points)
        for c, m in zip(centres, mass, strict=True)
    ]
    assert log_density(points, centres, mass)[:, 0] == pytest.approx(np.logaddexp(*parts))


def test_each_prototype_learns_its_own_velocity_and_only_the_cost_has_a_ceiling():
    term = Velocity()
    term = term.fitted(term.learn(walkers([(1, 0)] * 20 + [(-1, 0)] * 20, [0] * 20 + [1] * 20)))
    seen = walkers([(1, 0), (-1, 0), (4, 0), (8, 0)], [0] * 4)
    cost = term.cost(seen)
    assert cost[:2].argmin(axis=1).tolist() == [0, 1]
    assert (cost[2:] == term.ceiling).all()
    # 3 and 7 speeds from the nearest kernel, at 0.15 speeds a bandwidth
    assert term.surprise(seen, seen.prototype)[2:] == pytest.approx([3 / 0.15, 7 / 0.15], rel=1e-3)
