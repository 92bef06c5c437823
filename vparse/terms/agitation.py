"""A track read-out: does it move much, and get nowhere?"""

import math
from collections.abc import Sequence

import numpy as np

from vparse.model.kinds import TrackReadout
from vparse.settings import setting
from vparse.terms.staying import solidity
from vparse.types import Array
from vparse.vision.objects import Track

FLICKER = 0.05  # the share of a box that may change in a frame by noise alone, which adds up in a large one
WALKING = 10.0  # the change that travelling one object height explains


class Agitation(TrackReadout):
    """A track read-out for an object that moves much and gets nowhere, as in a fight.

    It measures the change in the object that its travel does not explain. Change is the area that its
    foreground covers or uncovers in a frame, in squares of the usual height. The value is that over the mean
    of the normal tracks' highest: the nats of an exponential tail.

    Parents: none are required. The default model gives it the switch `o` and the descriptor `d`.
    """

    formula = "(change − walking · speed) / the usual peak of a normal track, over the last second"
    reason = "moves violently in one place"

    unit = 1.0
    seconds: float = setting(
        0.7, "over which change and velocity are averaged; three windows at least", low=0
    )
    least: float = setting(0.02, "prior: the least usual peak, as of someone who gestures", low=1e-6)

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        changes = (self._excess(track, last) for track in tracks for last in range(len(track)))
        # Most peaks are 0, so the scale comes from the highest: of n exponential ones, that is log n means.
        return {"usual": np.array(max(changes, default=0.0) / np.log(len(tracks) + math.e))}

    def score(self, tracks: Sequence[Track]) -> Array:
        changes = np.array([self._excess(track, len(track) - 1) for track in tracks])
        return changes / np.maximum(self.learned["usual"], self.least)

    def _excess(self, track: Track, last: int) -> float:
        """The mean change that travel does not explain, over the `seconds` up to one row."""
        first = min(int(track.times.searchsorted(track.times[last] - self.seconds)), last - 2)
        if first < 0 or track.cluttered[last]:  # clutter changes every box
            return 0.0
        rows, usual = slice(first, last + 1), float(track.perspective.height(track.y[last]))
        change, areas = track.change[rows], track.width[rows] * track.height[rows]
        travel = math.hypot(*track.own_velocity[rows].sum(axis=0).tolist())
        excess = float((change * (change > FLICKER)) @ areas) / usual**2 - WALKING * travel / usual
        return excess * solidity(track.where(rows)) / len(change) if excess > 0 else 0.0
