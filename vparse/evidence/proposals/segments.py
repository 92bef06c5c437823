"""The default proposals: the sliding boxes, and each segment of the foreground with its own box."""

from dataclasses import dataclass, replace

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.boxes import region, segments, shared_area
from vparse.evidence.proposals.extents import extents
from vparse.evidence.proposals.points import MIN_SPEED_HEIGHTS
from vparse.evidence.proposals.sliding import SEGMENT_SCALES, SlidingBoxes
from vparse.evidence.proposals.tubes import Tubes
from vparse.evidence.table import Hypotheses
from vparse.types import Array

RIGID = "moves as one piece"  # the column that marks such large hypotheses
MIN_RIGID_SHARE = 0.6  # of a box's points that must move alike, for it to be one rigid thing
MAX_VIEW_SHARE = 0.5  # that a box may cover unless it moves as one piece: more is a change of light
MIN_POINTS = 5  # of which that share is taken, if the box has fewer


@dataclass(frozen=True, eq=False, repr=False)
class SegmentBoxes(SlidingBoxes):
    """Things of any size and proportions can be one hypothesis."""

    def on_segments(self, foreground: Array) -> Array:
        boxes, _ = segments(foreground)
        return boxes[np.hypot(*boxes[:, 2:].T) > SEGMENT_SCALES[0] * self.perspective.height(boxes[:, 1])]

    def apply(self, foreground: Foreground) -> Tubes:
        """Without the parts of large rigid things, and without patches of light."""
        tubes = super().apply(foreground)
        boxes, speed = tubes.middle, np.hypot(*tubes.velocity.T)
        usual, area = self.perspective.height(boxes[:, 1]), boxes[:, 2] * boxes[:, 3]
        moving = speed > MIN_SPEED_HEIGHTS * usual
        kept, whole = np.ones(len(boxes), bool), np.zeros(len(boxes), bool)
        # Prototypes of walkers, side by side, would fit a lorry better than one that is stretched over it.
        for h in np.flatnonzero(moving & (area > 2 * self.perspective.aspect * usual**2)):
            residuals = np.hypot(*(tubes.velocities[tubes.members[h]] - tubes.velocity[h]).T)
            rigid = np.count_nonzero(residuals < self.settings.rigid * speed[h])
            if kept[h] and rigid > MIN_RIGID_SHARE * max(len(residuals), MIN_POINTS):
                kept &= shared_area(boxes, boxes[h, None])[:, 0] < area / 2
                kept[h] = whole[h] = True
        kept &= whole | (area < MAX_VIEW_SHARE * foreground.middle.mask.size)
        for h in np.flatnonzero(kept & ~moving):
            kept[h] = not foreground.middle.is_light(region(boxes[h]))
        # The detector has learned from what moves, and would never let a bag be an object.
        still = ~moving & ~np.isclose(boxes[:, 2], self.perspective.aspect * boxes[:, 3])
        odds = np.where(still, np.maximum(tubes.log_odds, -self.settings.resting), tubes.log_odds)
        return replace(tubes, log_odds=odds, marks={RIGID: whole}).where(kept)

    def reported(self, objects: Hypotheses, levels: Array) -> Array:
        """Each box is drawn in to the foreground that it holds."""
        return extents(objects.boxes, levels)
