from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vparse.vision.background.base import View
from vparse.vision.background.registration import IDENTITY
from vparse.vision.frames import WorkingFrame
from vparse.vision.geometry import Perspective
from vparse.vision.proposals.given import STEPS, Boxed, Confidence, GivenBoxes, size_of_boxes
from vparse.vision.proposals.sliding import SlidingBoxes
from vparse.vision.proposals.tubes import Tubes
from vparse.vision.settings import ShortlistSettings

SIZE = 200, 100
NO_POINTS = np.zeros((0, 5, 2), np.float32)
STEADY = View(np.stack([IDENTITY] * 5), 0.0, 0.0, 0.0)


def tubes(frames, view=None, paths=NO_POINTS, most=150):
    """With a confidence whose odds are its rank."""
    boxed = [WorkingFrame(1, None).with_boxes(np.reshape(rows, (-1, 5)), None, SIZE) for rows in frames]
    stage = GivenBoxes(
        SlidingBoxes(ShortlistSettings(size=most), *[None] * 3), Confidence(np.arange(1.0, 101), STEPS, 0)
    )
    found = stage.link(boxed, (view or STEADY).warps, SIZE, replace(Tubes.none(5), points=paths))
    return SimpleNamespace(boxes=found.boxes, ranks=found.log_odds)


def walkers(rows, shadow=0, unboxed=0):
    """A frame with a travelling walker of 10 by 20 for each row of confidences, and a box on it for each."""
    mask, lefts = np.zeros(SIZE[::-1], bool), 25 + 45 * np.arange(len(rows) + unboxed)
    for left in lefts:
        mask[30:50, left : left + 10] = mask[44:50, left - shadow : left] = True
    boxes = sorted(
        ((own, left + 5, 40, 10, 20) for left, row in zip(lefts, rows, strict=False) for own in row)
    )
    table = np.array(boxes[::-1])
    points = np.repeat([(left + 5, 40) for left in lefts], 9, axis=0)
    return Boxed(mask, points, np.full(len(points), 30), None, table[:, 1:], table[:, 0])


def learned(frames):
    return Confidence.fit(frames, Perspective(20, 40, 0, 0.5))


@pytest.mark.slow
@given(st.lists(st.integers(-50, 50), min_size=1, max_size=100))
@settings(max_examples=15)
def test_what_a_confidence_is_worth_does_not_depend_on_its_scale(values):
    plain, warped = np.array(values, float), np.exp(np.array(values) / 7) - 3
    first, second = (learned([walkers([[each]]) for each in scale]) for scale in (plain, warped))
    assert np.array_equal(first.of_rank(first.rank(plain)), second.of_rank(second.rank(warped)))
    assert first.rank(plain) == pytest.approx((plain <= plain[:, None]).mean(axis=1), abs=0.011)


def test_a_middling_box_counts_for_an_object_only_if_such_boxes_are_needed():
    good = learned([walkers([[0.9], [0.6], [0.5], [0.4]])] * 20)
    careless = learned([walkers([[0.9, 0.6, 0.5, 0.4]])] * 20)
    assert good.of_rank(good.rank(0.5)) > 10 and careless.of_rank(careless.rank(0.5)) < -10
    assert careless.of_rank(careless.rank(0.9)) > 10


def test_the_cameras_own_boxes_pay_less_under_a_detector_that_misses_much():
    whole, half = (learned([walkers([[0.9], [0.8]], unboxed=count)] * 40) for count in (0, 2))
    assert whole.missed < -25 and half.missed > -3


@pytest.mark.parametrize("shadow", [0, 15])
def test_the_size_is_that_of_the_boxes_and_a_shape_reaches_over_the_shadow(shadow):
    found = size_of_boxes([walkers([[0.9], [0.8]], shadow)] * 10, None)
    assert (found.typical, found.aspect) == pytest.approx((20, 0.5), abs=0.01)
    assert found.reached(np.float32([30, 40, 10, 20])) == pytest.approx(
        [30 - shadow / 2, 40, 10 + shadow, 20]
    )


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


_ROW = st.tuples(
    *[st.floats(-1e6, 1e6) | st.floats(0, 99)] * 2, *[st.floats(0, 1e6)] * 2, st.floats(-1e9, 1e9)
)


@pytest.mark.slow
@given(st.lists(st.lists(_ROW, max_size=8), min_size=5, max_size=5))
def test_any_boxes_give_a_bounded_number_of_bounded_tubes(frames):
    found = tubes(frames, most=6)
    assert len(found.boxes) <= 4
    assert ((found.boxes[..., 2:] > 0.99) & (found.boxes[..., 2:] < 401)).all()
    assert ((found.ranks > 0) & (found.ranks <= 1)).all()
