"""`events.jsonl` has a line for each abnormal thing."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse import Detection, FrameResult
from vparse.pipeline.watch import Announcer
from vparse.results.writer import _line
from vparse.scoring.events import find_things


def box(own, x, score, term="motion"):
    return Detection(own, x, 50, 12, 30, score, 0, {term: score})


def results(frames, alarms=None, rate=25):
    for number, objects in enumerate(frames, 1):
        score = max((each.score for each in objects), default=0)
        alarm = score > 3 if alarms is None else alarms[number - 1]
        yield FrameResult(number, number / rate, score, alarm, False, tuple(objects))


def lines(frames, alarms=None, rate=25):
    return [
        _line(thing, {"motion": "moves oddly"}) for thing in find_things(results(frames, alarms, rate), 3)
    ]


def test_a_second_thing_is_announced_while_the_alarm_is_open():
    frames = [[box(1, t, 9), *[box(2, 200, 6, "glide")] * (t >= 20)] for t in range(60)] + [[]]
    announcer = Announcer(3)
    notices = [notice for result in results(frames) for notice in announcer.add(result)]
    assert [notice["type"] for notice in notices] == ["alarm", "also", "clear"]
    alarm, also, _ = notices
    assert (also.keys(), also["reason"], also["box"]) == (alarm.keys(), "glide", [200, 50, 12, 30])


@pytest.mark.parametrize("rate", [10, 30])
@pytest.mark.parametrize(("gap", "count"), [(0.8, 1), (1.3, 2)])
def test_the_gap_that_ends_an_event_is_in_seconds(rate, gap, count):
    seen = [[box(1, 0, 9)]] * rate
    assert len(lines(seen + [[]] * round(gap * rate) + seen, rate=rate)) == count


def test_a_cart_in_five_pieces_is_one_line_and_a_cyclist_who_passes_it_another():
    frames = [[box(10 * (t // 15) + n, 2 * t + 10 * n, 9 + n) for n in range(5)] for t in range(60)]
    for t in range(20, 60):
        frames[t].append(box(99, 300 - 5 * t, 6, "glide"))
    cart, cyclist = lines(frames)
    assert (cart["first"], cart["last"], cart["score"], cart["description"]) == (
        1,
        60,
        13,
        "An object moves oddly.",
    )
    assert [cyclist[key] for key in ("first", "last", "id", "reason", "box")] == [
        21,
        60,
        99,
        "glide",
        [200, 50, 12, 30],
    ]


def test_the_ends_of_one_vehicle_join_once_its_middle_shows():
    ends = [[box(1, t, 9), box(2, t + 40, 8)] for t in range(40)]
    assert len(lines(ends)) == 2
    assert (
        len(
            lines(
                [
                    [*both, *[box(3 + n, t + 13 * n, 7) for n in (1, 2) if t > 4]]
                    for t, both in enumerate(ends)
                ]
            )
        )
        == 1
    )


def test_a_track_that_is_hidden_for_a_moment_is_one_line():
    (line,) = lines([[box(1, 3 * t, 9)] * (not 20 < t < 35) for t in range(60)])
    assert (line["first"], line["last"]) == (1, 60)


@given(
    st.lists(
        st.tuples(st.booleans(), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 6)), max_size=4)),
        max_size=80,
    )
)
def test_the_lines_hold_every_alarm_frame_and_begin_and_end_at_one(clip):
    frames = [[box(n, *each) for n, each in enumerate(objects)] for _, objects in clip]
    alarms, held = np.array([alarm for alarm, _ in clip], bool), np.zeros(len(clip), bool)
    for line in lines(frames, alarms):
        held[line["first"] - 1 : line["last"]] = True
        assert alarms[[line["first"] - 1, line["last"] - 1]].all()
    assert held[alarms].all()


def test_detect_writes_the_cyclists_line(strict_scene, walkway, tmp_path):
    clip = vparse.detect(strict_scene, walkway / "Test", tmp_path, verify="none").clips["Test001"]
    (line,) = map(json.loads, (clip.folder / "events.jsonl").read_text().splitlines())
    (event,) = clip.events()
    (found,) = (each for frame, each in clip.objects() if (frame, each.id) == (line["frame"], line["id"]))
    assert (line["first"], line["last"], line["start"], line["end"]) == (event.first, event.last, None, None)
    assert (line["box"], line["score"]) == ([found.x, found.y, found.width, found.height], found.score)
