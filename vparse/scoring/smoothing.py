"""The steps that average over time: each reason along its track, and the frames' scores."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vparse.scoring.sequences import JITTER, neighbourhoods
from vparse.scoring.step import FrameScore, Runs, Step, Tracked
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import UNSCORED
from vparse.vision.geometry import room
from vparse.vision.objects import joined
from vparse.vision.proposals.tubes import MIN_SPEED_HEIGHTS

ABSENCE = 0.75  # the weight of a window that lacks the object; one that has it has 1
SPECK = 0.5  # usual heights, under which something that does not move may be noise
OUTSIDE_HEIGHTS = 0.5  # beyond the frame's edge, at which an object is trusted least
# In the place of the mean, amid clutter: that spoils most windows of any object, but an abnormal one is
# abnormal in all.
CLUTTER_QUANTILE = 0.2


class Pooling(Step):
    """A step that averages each object's surprises along its track.

    A surprise that was badly measured is drawn towards the usual one: that of an object that few windows
    have, that the frame's edge cuts, or whose window lacks frames.
    """

    plate = "surprises"
    formula = "average each surprise along the track"

    back: float = setting(0.8, "seconds before a window in the mean", low=0, high=60)
    ahead: float = setting(0.2, "seconds after it, by which an alarm comes later", low=0, high=60)
    edge: float = setting(0.5, "least trust in an object that the frame's edge cuts", low=0, high=1)

    def learn(self, runs: Runs) -> dict[str, Array]:
        values = np.vstack([window.values for run in runs for window in run])
        return {"usual": np.median(values, axis=0) if len(values) else np.zeros(values.shape[1])}

    def apply(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        usual = self.learned["usual"]
        for window, near in neighbourhoods(stream, self.ahead, self.back, lambda window: window.seconds):
            if not window.values.size:
                yield window
                continue
            same = window.ids[:, None] == np.concatenate([other.ids for other in near])
            values, seen = np.vstack([other.values for other in near]), same.sum(axis=1)
            mean = same @ values / seen[:, None]
            for row in np.flatnonzero(window.objects.cluttered):
                mean[row] = np.quantile(values[same[row]], CLUTTER_QUANTILE, axis=0, method="lower")
            # A track that has just begun is not blamed for the whole of the past, unless it may be noise.
            # That must prove itself also where the clip is too young to have a past.
            span = near[-1].seconds - near[0].seconds
            whole = len(near) * max(1, (self.back + self.ahead) / span) if span > 0 else len(near)
            ahead = sum(other.seconds > window.seconds + JITTER for other in near)
            is_speck = (np.hypot(*window.objects.pace.T) < MIN_SPEED_HEIGHTS) & (window.objects.scale < SPECK)
            expected = np.where(is_speck, 2 * whole - seen, min(len(near), 2 * max(ahead, 1) + 1))
            trust = seen / (seen + ABSENCE * np.maximum(expected - seen, 0))
            trust *= self._whole(window)
            yield replace(window, values=np.minimum(mean, usual + trust[:, None] * (mean - usual)))

    def _whole(self, window: Tracked) -> Array:
        """(N,): 1 for an object that is wholly in view, in a window that has all its frames."""
        objects = window.objects
        inside = room(objects.boxes[:, len(window.numbers) // 2], objects.size)
        whole = np.clip(1 + inside / (OUTSIDE_HEIGHTS * objects.perspective.height(objects.y)), self.edge, 1)
        return whole * (len(set(window.numbers)) / len(window.numbers)) ** 2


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
        objects = [window.objects for window in windows]
        return {"speed": np.array(runs[0][0].window.rate * joined(objects).typical_pace if objects else 1.0)}

    def apply(self, stream: Iterable[FrameScore]) -> Iterator[FrameScore]:
        halving = self.fading / float(self.learned["speed"])  # seconds, as the speed is in heights a second
        score, before, causes = 0.0, -np.inf, 1.0
        for frame, near in neighbourhoods(stream, self.seconds, self.seconds, lambda frame: frame.seconds):
            usable = [other.score for other in near if other.index is not None] or [frame.score]
            in_view = frame.shares.sum(axis=1) * (frame.index is not None)
            kept = 0.5 ** (max(frame.seconds - before, 0) / (halving * causes)) if halving else 0.0
            causes = max(1, causes * kept, int(np.sum(in_view > ABNORMAL_NATS)))
            score = max(min(statistics.median(usable), float(in_view.max(initial=score))), kept * score)
            score, before = 0.0 if frame.flags & UNSCORED else score, frame.seconds
            yield replace(frame, score=score)
