"""A track read-out, for a view that should be empty: is anything there?"""

from collections.abc import Sequence

import numpy as np

from vparse.evidence.tracks import Track
from vparse.graph.kinds import TrackReadout
from vparse.settings import setting
from vparse.terms.staying import solidity
from vparse.types import Array

MAX_RATIO = 10.0  # of the time in view to `seconds`; more counts no more


class Presence(TrackReadout):
    """A track read-out for anything in a view that should be empty.

    It measures the time for which a thing has been in view, in multiples of the setting `seconds` and up to
    10. A ghost or a patch of light is no thing. Where the empty view itself had tracks, as among branches, a
    thing must also travel.

    Parents: none are required.
    """

    formula = "seconds in view / a moment"
    reason = "is in a view that should be empty"

    unit = 0.25  # so that its `seconds` pass the threshold at the usual rate of false alarms
    seconds: float = setting(0.25, "for which a thing must be in view, to be an event", low=0.01)
    reach: float = setting(2.0, "object heights around such tracks, and that it must travel there", low=0.01)

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        places = np.vstack([np.zeros((0, 2)), *(track.place for track in tracks)])
        return {"places": np.unique(np.round(2 * places) / 2, axis=0)}

    def score(self, tracks: Sequence[Track]) -> list[float]:
        return [solidity(track) * min(self._ratio(track), MAX_RATIO) for track in tracks]

    def _ratio(self, track: Track) -> float:
        ratio, places = float(track.times[-1] - track.times[0]) / self.seconds, track.place
        if (np.hypot(*(self.learned["places"] - places[-1]).T) > self.reach).all():
            return ratio
        return min(ratio, float(np.hypot(*(places[-1] - places[0]))) / self.reach)
