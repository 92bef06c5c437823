import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.scene.migration import former_threshold
from vparse.scoring.threshold import Sample, hourly

RATES = st.floats(1e-6, 0.5)


def one_at_a_time(peaks, frames=50, empty=0):
    """Footage in which each track has one score throughout."""
    scores = np.append(np.repeat(peaks, frames), np.zeros(empty))
    return Sample(scores, np.column_stack([peaks, np.full(len(peaks), frames)]))


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1, 0.5])
def test_with_long_footage_the_threshold_is_the_quantile(rate):
    sample = one_at_a_time(np.random.default_rng(0).exponential(size=200_000), frames=2)
    assert sample.threshold(rate) == pytest.approx(-np.log(rate), rel=0.02)


@pytest.mark.parametrize("frames", [1, 500])
def test_a_dozen_tracks_do_not_make_alarms_too_frequent_however_long_they_are(frames):
    """The highest of them would be passed one time in thirteen."""
    draws = np.random.default_rng(0).exponential(size=(500, 12))
    rates = [np.exp(-one_at_a_time(draw, frames).threshold(0.02)) for draw in draws]
    assert 0.01 < np.mean(rates) < 0.05


def test_where_objects_are_rare_not_every_one_is_an_event():
    peaks = np.random.default_rng(0).exponential(size=200)
    threshold = one_at_a_time(peaks, frames=5, empty=100_000).threshold(0.02)
    assert threshold == pytest.approx(-np.log(0.02), rel=0.25)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=50), RATES, RATES)
def test_fewer_false_alarms_never_lower_the_threshold(peaks, first, second):
    strict, lenient = (one_at_a_time(peaks).threshold(rate) for rate in sorted([first, second]))
    assert 0 <= lenient <= strict * (1 + 1e-9) < np.inf


def test_the_interval_of_false_events_is_the_one_in_the_tables():
    assert hourly(0, 3600) == pytest.approx((0, 0, 3.689), abs=1e-3)
    assert hourly(5, 1800) == pytest.approx((10, 2 * 1.623, 2 * 11.668), abs=1e-2)
    assert Sample(np.array([2, 2, 0, 2, 1, 1, 3.0]), np.zeros((0, 2))).events(1) == 3


def test_the_rule_of_released_scenes_is_the_quantile_of_long_footage():
    scores = np.random.default_rng(0).exponential(size=200_000)
    assert former_threshold(scores, 0.01, pace=0.04) == pytest.approx(-np.log(0.01), rel=0.02)
