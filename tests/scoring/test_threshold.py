import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.scoring.scorer import Sample, Threshold, hourly

RATES = st.floats(1e-6, 0.5)


def level(peaks, rate, frames=50, empty=0, objects=1):
    """The threshold of footage in which each track has one score throughout."""
    scores = np.append(np.repeat(peaks, frames), np.zeros(empty))
    return Threshold().level(Sample(scores, np.asarray(peaks), objects), rate, reasons=4)


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1, 0.5])
def test_with_long_footage_the_threshold_is_the_quantile(rate):
    peaks = np.random.default_rng(0).exponential(2, size=200_000)
    assert level(peaks, rate, frames=2) == pytest.approx(-2 * np.log(rate), rel=0.02)


@pytest.mark.parametrize("frames", [1, 500])
def test_a_dozen_tracks_do_not_make_alarms_too_frequent_however_long_they_are(frames):
    """The highest of them would be passed one time in thirteen."""
    draws = np.random.default_rng(0).exponential(size=(500, 12))
    assert 0.01 < np.mean([np.exp(-level(draw, 0.02, frames)) for draw in draws]) < 0.05


def test_where_objects_are_rare_not_every_one_is_an_event():
    peaks = np.random.default_rng(0).exponential(size=200)
    assert level(peaks, 0.02, frames=5, empty=100_000, objects=0.01) == pytest.approx(-np.log(0.02))


def test_a_crowd_raises_it_and_one_odd_track_does_not():
    assert level([1.0] * 20, 0.02, objects=20) == pytest.approx(np.log(10 / 0.02))
    assert level([1.0] * 20 + [30], 0.02) == level([1.0] * 20, 0.02)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=50), RATES, RATES)
def test_fewer_false_alarms_never_lower_the_threshold(peaks, first, second):
    strict, lenient = (level(peaks, rate) for rate in sorted([first, second]))
    assert 0 <= lenient <= strict * (1 + 1e-9) < np.inf


def test_the_interval_of_false_events_is_the_one_in_the_tables():
    assert hourly(0, 3600) == pytest.approx((0, 0, 3.689), abs=1e-3)
    assert hourly(5, 1800) == pytest.approx((10, 2 * 1.623, 2 * 11.668), abs=1e-2)
    assert Sample(np.array([2, 2, 0, 2, 1, 1, 3.0]), np.zeros(0), 1).events(1) == 3
