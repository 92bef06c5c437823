from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.evidence.background.foreground import View
from vparse.evidence.proposals.given import GivenBoxes, unexplained
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.settings import ShortlistSettings

SIZE = 200, 100
NO_POINTS = np.zeros((0, 5, 2), np.float32)


def tubes(frames, view=None, paths=NO_POINTS, most=150):
    shares = [np.reshape(rows, (-1, 5)) / (*SIZE, *SIZE, 1) for rows in frames]
    stage = GivenBoxes.fit(SlidingBoxes(ShortlistSettings(size=most), None, None), np.arange(1.0, 101))
    boxes, _, ranks = stage.link(shares, view or View.steady(5), SIZE, paths)
    return SimpleNamespace(boxes=boxes, ranks=ranks)


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=300))
def test_ranks_do_not_depend_on_the_scale(values):
    plain, warped = np.array(values, float), np.exp(np.array(values) / 7) - 3
    ranks = GivenBoxes.fit(None, plain).rank(plain)
    assert np.array_equal(ranks, GivenBoxes.fit(None, warped).rank(warped))
    assert ranks == pytest.approx((plain <= plain[:, None]).mean(axis=1), abs=0.011)


def test_a_fast_box_is_linked_by_its_points_and_its_gap_is_filled():
    paths = np.float32([[(25 + 12 * t, y) for t in range(5)] for y in (35, 40, 45)])
    found = tubes([[] if t == 3 else [20 + 12 * t, 30, 10, 20, 80] for t in range(5)], paths=paths)
    assert found.boxes == pytest.approx(np.array([[(25 + 12 * t, 40, 10, 20) for t in range(5)]]), abs=1e-3)
    assert found.ranks == pytest.approx([0.8])


def test_a_box_that_comes_and_goes_ranks_lower():
    steady, flicker = [20, 30, 10, 20, 60], [120, 30, 40, 10, 100]
    found = tubes([[flicker, steady], *[[steady]] * 4])
    assert found.ranks == pytest.approx([0.6, 0.2])
    assert found.boxes[1, 4] == pytest.approx([140, 35, 40, 10])


def test_boxes_are_brought_into_the_scenes_view():
    view = View(np.float32([[(1.25, 0, 5), (0, 1.25, -10)]] * 5), 50.0, 0.0, 0.0)
    found = tubes([[50, 30, 10, 20, 50]] * 5, view)
    assert found.boxes[0, 2] == pytest.approx([40, 40, 8, 16])


def test_the_camera_keeps_what_no_box_explains():
    foreground = np.zeros(SIZE[::-1], bool)
    own = np.float32([(x + 5, 40, 10, 20) for x in (20, 80, 140)])
    for x in (20, 80, 140):
        foreground[30:50, x : x + 10] = True
    assert unexplained(own, own[:1], foreground).tolist() == [False, True, True]


def test_a_large_box_explains_a_small_candidate_only_if_it_is_full():
    foreground, needed = np.zeros(SIZE[::-1], bool), []
    for place in np.s_[30:50, 40:50], np.s_[25:55, 20:80]:
        foreground[place] = True
        needed += unexplained(
            np.float32([(45, 40, 10, 20)]), np.float32([(50, 40, 60, 30)]), foreground
        ).tolist()
    assert needed == [True, False]


_ROW = st.tuples(
    *[st.floats(-1e6, 1e6) | st.floats(0, 99)] * 2, *[st.floats(0, 1e6)] * 2, st.floats(-1e9, 1e9)
)


@given(st.lists(st.lists(_ROW, max_size=8), min_size=5, max_size=5))
def test_any_boxes_give_a_bounded_number_of_bounded_tubes(frames):
    found = tubes(frames, most=6)
    assert len(found.boxes) <= 4
    assert ((found.boxes[..., 2:] > 0.99) & (found.boxes[..., 2:] < 401)).all()
    assert ((found.ranks > 0) & (found.ranks <= 1)).all()
