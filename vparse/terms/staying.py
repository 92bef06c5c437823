"""A track read-out: has anything normal stayed here for so long?"""

from collections.abc import Sequence

import numpy as np

from vparse.evidence.picture import median
from vparse.evidence.tracks import MAX_ROWS, Track
from vparse.graph.kinds import TrackReadout
from vparse.settings import setting
from vparse.types import Array

MAX_RATIO = 10.0  # of a track's value to the normal one; more counts no more
OWN_OUTLINE = 0.55, 0.65  # values of `outline` between which a ghost becomes a thing


class Staying(TrackReadout):
    """A track read-out for an object that stays where nothing normal stays so long.

    It measures the seconds in one place, over the longest normal stay nearby plus `slack`. The value is the
    square of that ratio, and at most 100. A ghost, which is where something of the learned view has left,
    stays too; it has no outline of its own, and so does not count.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "(seconds in one place / (the longest normal stay nearby + slack))²"
    reason = "stays where nothing normal stays so long"

    unit = 1.0
    held_out = False  # few stay in any one place, so each would be new and raise the threshold for all
    slack: float = setting(2.0, "seconds that are added to the longest normal stay", low=0.01)
    reach: float = setting(1.5, "object heights within which a normal stay counts", low=0)

    def seconds(self, stay: Track) -> float:
        """How long the rows of a track in one place count for."""
        return float(stay.times[-1] - stay.times[0])

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        longest: dict[tuple[int, ...], tuple[float, ...]] = {}  # one stay for each square of half a height
        for track in tracks:
            for last, place in enumerate(track.place.tolist()):
                cell, stay = tuple(round(2 * each) for each in place), track.stay(last)
                longest[cell] = max(longest.get(cell, ()), (self.seconds(stay), *place))
        stays = np.reshape([*longest.values()], (-1, 3))
        return {"seconds": stays[:, 0], "places": stays[:, 1:]}

    def score(self, tracks: Sequence[Track]) -> list[float]:
        return [self._score(track.stay()) if track.rest > self.slack else 0.0 for track in tracks]

    def _score(self, stay: Track) -> float:
        perspective, places = stay.perspective, self.learned["places"]
        reach = self.reach * perspective.height(stay.y[-1]) / perspective.typical
        near = np.hypot(*(places - stay.place[-1]).T) < reach
        normal = self.learned["seconds"].max(where=near, initial=0)
        ratio = _regularity(stay) * self.seconds(stay) / (normal + self.slack)
        return solidity(stay) * min(ratio, MAX_RATIO) ** 2


def _regularity(stay: Track) -> float:
    """The share of the latest windows that had it, doubled up to 1: a glint comes and goes in one place."""
    steps = np.diff(stay.times[-MAX_ROWS // 2 :])
    return min(1.0, 2 * median(steps) / float(steps.mean()))


def solidity(track: Track) -> float:
    """1 for a thing with an outline of its own, and 0 for a ghost or a patch of light."""
    return float(np.interp(median(track.outline), OWN_OUTLINE, (0, 1)))
