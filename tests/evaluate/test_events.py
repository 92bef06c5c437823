import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vparse
from vparse.evaluate.outcomes import judge_events


def flags(text):
    return np.array([sign == "#" for sign in text])


def test_events_are_counted_by_runs(made_up, tmp_path):
    labels = flags("....####......####....##......")
    alarms = flags("..###.###.#.....#..........##.")
    (tmp_path / "labels.csv").write_text("clip,first,last\na,5,8\na,15,18\na,23,24\n")
    found = vparse.evaluate_run(made_up({"a": 2.0 * alarms}), tmp_path / "labels.csv")
    normal = np.count_nonzero(~labels)
    assert found.event_recall == pytest.approx(200 / 3)
    assert found.event_delay == pytest.approx((0 + 2 / 25) / 2)
    assert found.false_events_per_hour == pytest.approx(2 / (normal / 25 / 3600))
    assert (found.early_alarm_rate, found.lingering_alarm_rate) == pytest.approx((200 / normal, 100 / normal))


def test_a_pause_in_the_recording_is_no_time_that_was_watched():
    times = np.array([0, 0.1, 0.2, 500, 500.1])
    assert judge_events(flags("#...."), flags("....."), times)["alarms"][0, 1] == pytest.approx(0.5)


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=30))
def test_a_false_alarm_is_early_or_lingering_unless_there_is_a_false_event(pairs):
    alarms, abnormal = np.array(pairs).T
    ((false, _, early, lingering),) = judge_events(alarms, abnormal, np.full(len(pairs), np.nan))["alarms"]
    rest = np.count_nonzero(alarms & ~abnormal) - early - lingering
    assert rest >= false
    assert (rest > 0) == (false > 0)
