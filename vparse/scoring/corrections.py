"""Objects that raised an alarm and were called normal. They excuse what is like them, and nothing else.

Were they simply added to the training objects, a cart would widen every reason's tail, and excuse a cyclist.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from vparse.scoring.parsed import CORRECTED
from vparse.scoring.scorer import TOP
from vparse.scoring.step import Runs, Step, Tracked
from vparse.types import Array
from vparse.vision.geometry import BOX_NOISE
from vparse.vision.objects import Objects

USUAL_NATS = 1.0  # the mean of −log p over normal objects, down to which an example excuses
MIN_NATS = -math.log(TOP)  # under which no reason needs an excuse, as it is not in its tail
REACH_HEIGHTS = 2.0  # from its place, within which an example excuses in full
REACH_SHARE = 2 * BOX_NOISE  # the same, as a share of its width and height, and of its descriptor's length
MARGIN = 1.25  # an example excuses this many times its own excess


class Corrections(Step):
    """A step that excuses what is like the objects that `update` was told are normal.

    Each of those lowers the nats of objects of its looks and size near its place, by what it had itself.
    """

    plate = "nats"
    formula = "excuse what is like an object that was called normal"

    def fit(self, runs: Runs) -> tuple[Self, Runs]:
        windows = [window for run in runs for window in run if window.fold == CORRECTED]
        examples = [
            (_looks(window.objects)[odd], _boxes(window.objects)[odd], window.values[odd])
            for window in windows
            if (odd := (window.values > MIN_NATS).any(axis=1)).any()
        ]
        columns = map(np.vstack, zip(*examples, strict=True))
        # The training runs stay as they are, so that a correction does not move the threshold.
        return self.fitted(dict(zip(("looks", "boxes", "nats"), columns, strict=False))), runs

    def apply(self, stream: Iterable[Tracked]) -> Iterator[Tracked]:
        for window in stream:
            applies = self.learned and len(window.ids)
            yield replace(window, values=self._excused(window)) if applies else window

    def _excused(self, window: Tracked) -> Array:
        looks, boxes, nats = (self.learned[name] for name in ("looks", "boxes", "nats"))
        reach = REACH_SHARE * np.maximum(np.linalg.norm(looks, axis=1), 1)
        apart = np.maximum(cdist(_looks(window.objects), looks) / reach, cdist(_boxes(window.objects), boxes))
        likeness = np.clip(3 - 2 * apart, 0, 1)  # 1 within an example's reach, and 0 from half as far again
        near = likeness.any(axis=0)
        excused = MARGIN * (likeness[:, near, None] * (nats[near] - USUAL_NATS)).max(axis=1, initial=0)
        return np.maximum(window.values - excused, np.minimum(window.values, USUAL_NATS))


def _looks(objects: Objects) -> Array:
    """The descriptors. Without pixels, all objects look alike."""
    return objects.columns.get("descriptor", np.zeros((len(objects), 1)))


def _boxes(objects: Objects) -> Array:
    """(N, 4): place and size, in their reaches."""
    sizes = np.column_stack([objects.width, objects.height]) / objects.perspective.height(objects.y)[:, None]
    return np.hstack([objects.place / REACH_HEIGHTS, np.log(sizes) / REACH_SHARE])
