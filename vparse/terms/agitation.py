"""A track read-out: does it move much, and get nowhere?"""

from collections.abc import Sequence

import numpy as np

from vparse.evidence.tracks import Track
from vparse.graph.kinds import TrackReadout
from vparse.settings import setting
from vparse.terms.staying import MAX_RATIO, solidity
from vparse.types import Array


class Agitation(TrackReadout):
    """A track read-out for an object that moves much and gets nowhere, as in a fight.

    It measures the change in the object that its travel does not explain. Change is the area that its
    foreground covers or uncovers in a frame, in squares of the usual height. The value is the square of that
    over the most that is normal, and is at most 100.

    Parents: none are required. The default model gives it the switch `o` and the descriptor `d`.
    """

    formula = "((change − walking · speed) / the most of any normal track)², over the last second"
    reason = "moves violently in one place"

    unit = 1.0
    seconds: float = setting(
        0.7, "over which change and velocity are averaged; three windows at least", low=0
    )
    walking: float = setting(10.0, "change that travelling one object height explains", low=0)
    least: float = setting(0.08, "change that is normal in any case, as when someone gestures", low=1e-6)

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        changes = (self._excess(track, last) for track in tracks for last in range(len(track)))
        return {"most": np.array(max(changes, default=0.0))}

    def score(self, tracks: Sequence[Track]) -> Array:
        changes = np.array([self._excess(track, len(track) - 1) for track in tracks])
        return np.minimum(changes / np.maximum(self.learned["most"], self.least), MAX_RATIO) ** 2

    def _excess(self, track: Track, last: int) -> float:
        """The mean change that travel does not explain, over the `seconds` up to row `last`."""
        first = min(int(track.times.searchsorted(track.times[last] - self.seconds)), last - 2)
        if first < 0 or track.cluttered[last]:  # clutter changes every box
            return 0.0
        rows = slice(first, last + 1)
        usual = float(track.perspective.height(track.y[last]))
        change = (track.change[rows] * track.width[rows]) @ track.height[rows] / usual**2
        excess = change - self.walking * np.hypot(*track.own_velocity[rows].sum(axis=0)) / usual
        return solidity(track.where(rows)) * excess / (last + 1 - first) if excess > 0 else 0.0
