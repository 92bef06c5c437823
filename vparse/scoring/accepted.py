"""Objects that raised an alarm and were called normal. They excuse what is like them, and nothing else.

Were they simply added to the training objects, a cart would widen every term's scale, and excuse a cyclist.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from vparse.evidence.objects import Objects
from vparse.scoring.parsed import Parsed
from vparse.types import Array

MIN_SCORE = 2.0  # under which an object needs no excuse: rare normal objects have about this
REACH_HEIGHTS = 2.0  # from its place, within which an example excuses in full
REACH_SIZE = 0.3  # the same for the logarithms of its width and height
REACH_LOOKS = 0.4  # the same for descriptors: a share of the example's distance from the mean one
MARGIN = 1.25  # an example excuses this many times its own excess


@dataclass(frozen=True, eq=False, repr=False)
class Accepted:
    """The examples, one a row."""

    descriptors: Array  # (n, D)
    boxes: Array  # (n, 4): place and size, in their reaches
    excess: Array  # (n, terms): of their pooled surprises over the usual ones

    @classmethod
    def of(
        cls, windows: Sequence[Parsed], usual: Array, scores: Callable[[Parsed], Array]
    ) -> "Accepted | None":
        """The odd objects of these windows; None if there is none."""
        found = [
            (window.objects.descriptor[odd], _boxes(window.objects)[odd], window.pooled[odd])
            for window in windows
            if len(window.ids) and (odd := scores(window) > MIN_SCORE).any()
        ]
        if not found:
            return None
        descriptors, boxes, pooled = map(np.vstack, zip(*found, strict=True))
        return cls(descriptors, boxes, np.maximum(pooled - usual, 0))

    def likeness(self, objects: Objects) -> Array:
        """(N, n): 1 within an example's reach, and 0 from half as far again."""
        reach = REACH_LOOKS * np.maximum(np.linalg.norm(self.descriptors, axis=1), 1)
        looks = cdist(objects.descriptor, self.descriptors) / reach
        return np.clip(3 - 2 * np.maximum(looks, cdist(_boxes(objects), self.boxes)), 0, 1)

    def excuse(self, window: Parsed, usual: Array) -> Parsed:
        """The window, with each surprise lowered by the most that a like example had, down to the usual."""
        if not len(window.ids):
            return window
        likeness = self.likeness(window.objects)
        near = likeness.any(axis=0)
        excused = MARGIN * (likeness[:, near, None] * self.excess[near]).max(axis=1, initial=0)
        return replace(window, pooled=np.maximum(window.pooled - excused, np.minimum(window.pooled, usual)))


def _boxes(objects: Objects) -> Array:
    sizes = np.column_stack([objects.width, objects.height]) / objects.perspective.height(objects.y)[:, None]
    return np.hstack([objects.place / REACH_HEIGHTS, np.log(sizes) / REACH_SIZE])
