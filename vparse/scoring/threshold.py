"""The alarm threshold, from a rate of false alarms."""

import logging
import math

import numpy as np

from vparse.types import Array

log = logging.getLogger("vparse")

MIN_TAIL_FRAMES = 10  # training frames above the threshold, with fewer of which it is mostly extrapolated
SAMPLE_HEIGHTS = 4.0  # that objects travel between two independent samples of the upper half of the scores
MAX_SAMPLE_FRAMES = 300  # between two such samples, however slow the objects are
TAIL = 0.2  # the share of the highest scores from which the scale of the tail is taken
MIN_SAMPLES = 3  # assumed of the shortest footage, which keeps its threshold within reach


def alarm_threshold(scores: Array, rate: float, pace: float) -> float:
    """The score that a share `rate` of normal frames pass, given the held-out training frames' scores.

    Short footage holds too few objects to show the rare scores. So the threshold is at least what an
    exponential tail above the median predicts, allowing for how few samples fixed its scale.
    """
    median, high, seen = np.quantile(scores, [0.5, 1 - TAIL, 1 - rate]).tolist()
    scale = (high - median) / math.log(0.5 / TAIL)
    samples = max(MIN_SAMPLES, len(scores) / min(SAMPLE_HEIGHTS / pace, MAX_SAMPLE_FRAMES))
    return max(seen, median + scale * samples * ((0.5 / rate) ** (1 / samples) - 1))


def warn_if_short(frames: int, rate: float) -> None:
    """Say so if the training frames are too few to show a rate of false alarms."""
    if frames * rate < MIN_TAIL_FRAMES:
        log.warning(
            "%d training frames are too few for false alarms in %.3g%% of frames, so the threshold is a "
            "guess; give %d frames or more, or raise score.false_alarms",
            frames,
            100 * rate,
            math.ceil(MIN_TAIL_FRAMES / rate),
        )
