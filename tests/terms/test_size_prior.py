"""The prior on size is a declared term like any other."""

import numpy as np
import pytest

import vparse


@pytest.mark.slow
def test_its_nats_are_named_by_why_and_gone_without_it(scene, walkway):
    window = scene.window(walkway / "Test", 20)
    problem, plain = scene.model.compile(window), scene.model.without("size_prior").compile(window)
    nats = scene.model.terms["size_prior"].cost(window)
    np.testing.assert_allclose(problem.cost - plain.cost, np.tile(nats[:, None], 8), atol=1e-9)
    np.testing.assert_array_equal(problem.parts["objectness"], plain.parts["objectness"])
    why = problem.solve().round().why(int(nats.argmax()))
    assert nats.max() > 0.5
    assert abs(why.terms["size_prior"]) > 0
    assert "size_prior" not in repr(vparse.models.paper())
