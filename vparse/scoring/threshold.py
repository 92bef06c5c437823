"""The alarm threshold, from a rate of false alarms, and what the training footage can vouch for."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vparse.scoring.sequences import runs_of
from vparse.scoring.timeline import Moment
from vparse.types import Array

log = logging.getLogger("vparse")

MIN_TAIL_FRAMES = 10  # training frames above the threshold, with fewer of which it is mostly extrapolated
PRIOR_TRACKS, PRIOR_EXCESS = 2, 0.15  # imagined in the tail, which keeps it finite on the shortest footage


@dataclass(frozen=True, eq=False)
class Sample:
    """The scores of the held-out training footage."""

    scores: Array  # (frames,), in order
    tracks: Array  # (n, 2): each track's highest score, and its frames

    @classmethod
    def of(cls, timelines: Iterable[Iterable[tuple[Moment, float]]]) -> "Sample":
        """From each run's frames. A track's score counts as far as the smoothing lets it through."""
        scores = []
        tracks: dict[tuple[int, int], tuple[float, int]] = {}
        for run, timeline in enumerate(timelines):
            for moment, score in timeline:
                scores.append(score)
                for own, value in zip(moment.window.ids.tolist(), moment.shares.sum(axis=1), strict=True):
                    peak, frames = tracks.get((run, own), (0.0, 0))
                    tracks[run, own] = max(peak, min(value, score)), frames + 1
        return cls(np.array(scores), np.reshape([*tracks.values()], (-1, 2)))

    def threshold(self, rate: float) -> float:
        """The score that at most a share `rate` of normal frames pass, and of normal tracks.

        A track's frames are alike, so each track is one sample. A quantile that fewer than k = √n tracks pass
        cannot be trusted. The k highest peaks are then taken to exceed the next, u, by exponential amounts of
        an unknown scale. Averaged over that, one exceeds u + x with the chance (1 + x / Σ excess)^−k.
        """
        peaks, frames = self.tracks[np.argsort(-self.tracks[:, 0], kind="stable")].T
        k = min(math.isqrt(len(peaks)), len(peaks) - 1)
        seen = max(np.quantile(each, 1 - rate) for each in (self.scores, peaks))
        share = min(1, max(frames[: k + 1].sum() / len(self.scores), (k + 1) / len(peaks)))
        excess = (peaks[:k] - peaks[k]).sum() + PRIOR_TRACKS * PRIOR_EXCESS
        tail = peaks[k] + excess * ((share / rate) ** (1 / (k + PRIOR_TRACKS)) - 1)
        return float(seen if seen < peaks[k] else max(seen, tail))

    def events(self, threshold: float) -> int:
        """Its runs of frames above a threshold."""
        return len(runs_of(self.scores > threshold))


def hourly(events: int, seconds: float) -> tuple[float, float, float]:
    """Events an hour, and the exact 95% interval of a Poisson process that gave them (Garwood, 1936)."""
    from scipy.special import gammaincinv

    counts = events, gammaincinv(events, 0.025) if events else 0, gammaincinv(events + 1, 0.975)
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
