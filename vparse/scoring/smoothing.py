"""Smoothing the frames' scores over time."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vparse.evidence.frames import UNSCORED
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.step import FrameScore, Runs, Step
from vparse.settings import setting
from vparse.types import Array

ABNORMAL_NATS = 4.0  # from which an object counts as a cause; under 2% of normal ones have as much


class Smoothing(Step):
    """A step that gives each frame the median score of those around it, and lets that fade.

    A score never rises above that of the worst object in view, so an alarm begins with its cause. It falls
    no faster than `fading` allows, as an object that is hidden or leaving is still there, and slower still if
    it had many causes, as when a crowd flees. A damaged frame takes the score of those around it.
    """

    plate = "frames"
    formula = "take the median of the frames' worst objects, and let it fade"

    seconds: float = setting(0.6, "before and after a frame in the median", low=0, high=60)
    fading: float = setting(0.08, "heights that a brisk object travels while the score halves", 0, 10)

    def learn(self, runs: Runs) -> dict[str, Array]:
        windows = dict.fromkeys(frame.window for run in runs for frame in run if len(frame.window.ids))
        speeds = [window.rate * np.hypot(*window.objects.pace.T) for window in windows]
        return {"speed": np.quantile(np.concatenate(speeds or [[1.0]]), 0.75)}  # heights a second

    def apply(self, stream: Iterable[FrameScore]) -> Iterator[FrameScore]:
        halving = self.fading / max(float(self.learned["speed"]), 1e-3)  # seconds
        score, before, causes = 0.0, -np.inf, 1.0
        for frame, near in neighbourhoods(stream, self.seconds, self.seconds, lambda frame: frame.seconds):
            usable = [other.score for other in near if other.index is not None] or [frame.score]
            in_view = frame.shares.sum(axis=1) * (frame.index is not None)
            kept = 0.5 ** (max(frame.seconds - before, 0) / (halving * causes)) if halving else 0.0
            causes = max(1, causes * kept, int(np.sum(in_view > ABNORMAL_NATS)))
            score = max(min(statistics.median(usable), float(in_view.max(initial=score))), kept * score)
            score, before = 0.0 if frame.flags & UNSCORED else score, frame.seconds
            yield replace(frame, score=score)
