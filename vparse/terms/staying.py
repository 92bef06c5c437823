"""Track read-outs of time spent: in one place, left alone, or in a view that should be empty."""

import math
from collections.abc import Sequence

import numpy as np

from vparse.model.kinds import TrackReadout
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.frames import median
from vparse.vision.objects import MAX_ROWS, STAY_SECONDS, Track
from vparse.vision.table import CHANGE, OUTLINE

OWN_OUTLINE = 0.3, 0.45  # values of `outline` between which a ghost becomes a thing
UPRIGHT = 0.7  # someone who stands has more than this of the usual height, and less of it as width
ALIKE = 2.0  # the factor within which two heights are those of one kind of object
MAX_RATIO = 10.0  # of the time in view to the `seconds` of `Presence`; more counts no more
LIFELESS = 0.015  # the share of its box that changes in a frame, if an object does not stir
PRIOR_STAYS = 4  # the number of observed stays that the priors `slack` and `inert` are worth


class Staying(TrackReadout):
    """A track read-out for an object that stays where nothing normal stays so long.

    Its value is −log of the chance that a normal object stays t seconds or more, `(1 + t / T)^−k`. There, k
    stays of T seconds in all are the longest of like-sized objects nearby, with some that are imagined. So it
    is strong where many have passed and none has stayed, and claims little where nobody has been.

    With pixels, it also reads `d`. Time counts for more where an object lies without stirring, as a bag or
    someone who has fallen does, and that of a ghost not at all. A ghost is where something of the learned
    view has left, and has no outline of its own.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "−log P(a normal object stays so long near this place)"
    reason = "stays where nothing normal stays so long"

    unit = 1.0
    held_out = False  # few stay in any one place, so each would be new and raise the threshold for all
    slack: float = setting(3.0, "prior: the seconds for which an object usually stays", low=0.01)
    inert: float = setting(0.5, "prior: the same for one that lies still, such as a bag", low=0.01)
    reach: float = setting(1.5, "object heights within which a normal stay counts", low=0)

    def seconds(self, stay: Track) -> float:
        """How long the rows of a track in one place count for."""
        seconds = float(stay.times[-1] - stay.times[0])
        if CHANGE not in stay.columns or seconds < STAY_SECONDS:
            return seconds
        is_upright = median(stay.scale) > UPRIGHT and median(stay.width / stay.height) < UPRIGHT
        pace = 1 if is_upright or median(stay.change) > LIFELESS else self.slack / self.inert
        return seconds * pace * solidity(stay) * _regularity(stay)

    def learn(self, tracks: Sequence[Track]) -> dict[str, Array]:
        # The longest stay of each track, in each square of half a height.
        longest: dict[tuple[int, ...], tuple[float, ...]] = {}
        for number, track in enumerate(tracks):
            cells = np.round(2 * track.place).astype(int)
            for last in np.flatnonzero(np.diff(cells, axis=0, append=np.inf).any(axis=1)).tolist():
                key, stay = (number, *cells[last]), track.stay(last)
                left = stay.times[0] < track.times[-1] - track.rest  # or it may have stayed for longer
                row = self.seconds(stay), left, number, track.scale[last], *track.place[last]
                longest[key] = max(longest.get(key, ()), row)
        # (6, N), the longest first: seconds, whether it was seen to leave, track, scale, x and y.
        return {"stays": np.reshape(sorted(longest.values(), reverse=True), (-1, 6)).T.copy()}

    def score(self, tracks: Sequence[Track]) -> list[float]:
        return [self._nats(track.stay()) if track.rest > STAY_SECONDS else 0.0 for track in tracks]

    def _nats(self, stay: Track) -> float:
        reach = self.reach * stay.perspective.height(stay.y[-1]) / stay.perspective.typical
        (x, y), stays = stay.place[-1], self.learned["stays"]
        stays = stays[:, np.square(stays[4] - x) + np.square(stays[5] - y) < reach**2]
        seconds, left, tracks = stays[:3, np.abs(np.log(stays[3] / median(stay.scale))) < math.log(ALIKE)]
        rows = np.sort(np.unique(tracks, return_index=True)[1])  # each track's longest, in order
        rows = rows[: math.isqrt(len(rows))]  # those who pass by say nothing of those who stop
        total = PRIOR_STAYS * self.slack + seconds[rows].sum()
        return (PRIOR_STAYS + left[rows].sum()) * math.log1p(self.seconds(stay) / total)


def _regularity(stay: Track) -> float:
    """The share of the latest windows that had it, doubled up to 1: a glint comes and goes in one place."""
    steps = np.diff(stay.times[-MAX_ROWS // 2 :])
    return min(1.0, 2 * median(steps) / float(steps.mean()))


def solidity(track: Track) -> float:
    """1 for a thing with an outline of its own, and 0 for a ghost or a patch of light."""
    return float(np.interp(median(track.outline), OWN_OUTLINE, (0, 1))) if OUTLINE in track.columns else 1.0


class LeftBehind(Staying, fixed=["reach", "slack"]):
    """A track read-out for a small thing that was left alone, such as a bag.

    It is `Staying`, of things that are low and do not move in themselves, and counts only the seconds in
    which nobody stays beside them. So a bag is found also where people wait, and not while its owner does.

    Parents: none are required. The default model gives it the switch `o`, the location `l` and the
    descriptor `d`, and an emphasis of 0.
    """

    formula = "−log P(a normal thing lies alone so long near this place)"
    reason = "is a thing that was left behind"

    low: float = setting(0.6, "object heights up to which it may be a thing", low=0)
    alone: float = setting(1.2, "object heights from whoever stays, at which it is alone", low=0)

    def seconds(self, stay: Track) -> float:
        if median(stay.scale) > self.low or median(stay.change) > LIFELESS:
            return 0.0
        alone = float(np.diff(stay.times) @ (stay.clearance[1:] > self.alone))
        return alone * solidity(stay) * self.slack / self.inert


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
