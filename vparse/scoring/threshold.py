"""The alarm threshold, from a rate of false alarms, and what the training footage can vouch for."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vparse.scoring.sequences import runs_of
from vparse.scoring.step import FrameScore, Step
from vparse.settings import setting
from vparse.types import Array

log = logging.getLogger("vparse")

MIN_TAIL_FRAMES = 10  # training frames above the threshold, with fewer of which it is mostly extrapolated
MIN_TRACKS = 3  # that must reach a quantile of the frames' scores, for it to be trusted


@dataclass(frozen=True, eq=False)
class Sample:
    """The scores of the held-out training footage."""

    scores: Array  # (frames,), in order
    peaks: Array  # (tracks,): each one's highest score
    objects: float  # in a frame, on average

    @classmethod
    def of(cls, runs: Iterable[Iterable[FrameScore]]) -> "Sample":
        """From each run's frames. A track's score counts as far as the smoothing lets it through."""
        scores, objects = [], 0
        peaks: dict[tuple[int, int], float] = {}
        for number, run in enumerate(runs):
            for frame in run:
                scores.append(frame.score)
                objects += len(frame.shares)
                for track, score in zip(frame.window.ids.tolist(), frame.shares.sum(axis=1), strict=True):
                    peaks[number, track] = max(peaks.get((number, track), 0), min(score, frame.score))
        return cls(np.array(scores), np.array([*peaks.values()]), objects / len(scores))

    def events(self, threshold: float) -> int:
        """Its runs of frames above a threshold."""
        return len(runs_of(self.scores > threshold))


class Threshold(Step):
    """A step that sets the score above which a frame raises an alarm, from the held-out training footage.

    Without it, the threshold is −log `score.false_alarms`, which that share of normal *objects* pass.
    """

    plate = "alarms"
    formula = "raise an alarm above the score that score.false_alarms of normal frames pass"

    nats: float = setting(0.0, "a fixed threshold; 0 lets fit find it", low=0)

    def level(self, sample: Sample, rate: float, reasons: int) -> float:
        """The score that a share `rate` of normal frames pass, as far as the sample can tell.

        It is never less than the tails promise. An object passes s with the chance e^−s if its reasons all
        agree, and that over their number if they are independent; the truth is taken to lie half way.

        :meta private:
        """
        promised = math.log(max(sample.objects / math.sqrt(reasons), 1) / rate)
        if self.nats or len(sample.peaks) < MIN_TRACKS:
            return self.nats or promised
        # A track's frames are alike, so one odd track must not set the quantile.
        seen = min(np.quantile(sample.scores, 1 - rate), np.sort(sample.peaks)[-MIN_TRACKS])
        return float(max(promised, seen))


def hourly(events: int, seconds: float) -> tuple[float, float, float]:
    """Events an hour, and the exact 95% interval of a Poisson process that gave them (Garwood, 1936)."""
    from scipy.special import gammainccinv, gammaincinv

    tail = 0.025  # on either side
    counts = events, gammaincinv(events, tail) if events else 0, gammainccinv(events + 1, tail)
    rate, low, high = (3600 * float(count) / seconds for count in counts)
    return rate, low, high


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
