"""Frames' results as the events of abnormal things."""

import pytest

from vparse import Detection, FrameResult
from vparse.scoring.events import find_things


@pytest.mark.parametrize("seconds", [0.04, 1.001, 5])
def test_a_thing_that_is_in_every_frame_is_one_event_at_any_rate(seconds):
    box = Detection(1, 0, 50, 12, 30, 9, 0, {"motion": 9})
    results = [FrameResult(n, n * seconds, 9, True, False, (box,)) for n in range(1, 11)]
    assert [(thing.event.first, thing.event.last) for thing in find_things(results, 3)] == [(1, 10)]


def test_a_pause_in_the_footage_ends_an_event():
    box = Detection(1, 0, 50, 12, 30, 9, 0, {"motion": 9})
    results = [FrameResult(n, n / 25 + 600 * (n > 5), 9, True, False, (box,)) for n in range(1, 11)]
    assert [(thing.event.first, thing.event.last) for thing in find_things(results, 3)] == [(1, 5), (6, 10)]
