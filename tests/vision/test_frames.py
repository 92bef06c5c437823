"""Image operations that the video stages share."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from vparse.vision.frames import ranked


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    arrays(np.uint8, st.tuples(st.sampled_from([1, 2, 7, 300]), st.just(2), st.just(3))), st.integers(0, 99)
)
def test_each_pixel_gets_the_value_of_its_rank(stack, seed):
    ranks, order = np.random.default_rng(seed).integers(len(stack), size=(2, 3)), np.sort(stack, axis=0)
    assert np.array_equal(ranked(stack, ranks), np.take_along_axis(order, ranks[None], 0)[0])
    assert np.array_equal(ranked(stack.astype(np.float32), ranks[0, 0]), order[ranks[0, 0]])
