import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.scoring.threshold import alarm_threshold

RATES = st.floats(1e-6, 0.5)


@pytest.mark.parametrize("rate", [0.01, 0.1, 0.5])
def test_with_long_footage_the_threshold_is_the_quantile(rate):
    scores = np.random.default_rng(0).exponential(size=200_000)
    assert alarm_threshold(scores, rate, pace=0.04) == pytest.approx(-np.log(rate), rel=0.02)


def test_a_dozen_independent_scores_do_not_make_alarms_too_frequent():
    """The highest of them would be passed one time in thirteen."""
    draws = np.random.default_rng(0).exponential(size=(500, 12))
    rates = [np.exp(-alarm_threshold(draw.repeat(50), 0.02, pace=0.04)) for draw in draws]
    assert 0.01 < np.mean(rates) < 0.05


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=50), RATES, RATES)
def test_fewer_false_alarms_never_lower_the_threshold(scores, first, second):
    strict, lenient = (alarm_threshold(np.array(scores), rate, 0.03) for rate in sorted([first, second]))
    assert 0 <= lenient <= strict * (1 + 1e-9) < np.inf
