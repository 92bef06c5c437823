"""A track read-out: has something small been left alone?"""

import numpy as np

from vparse.evidence.picture import median
from vparse.evidence.tracks import Track
from vparse.settings import setting
from vparse.terms.staying import Staying


class LeftBehind(Staying):
    """A track read-out for a small thing that was left alone, such as a bag.

    It is `Staying`, of things that are low and do not move in themselves, and counts only the seconds in
    which nobody stays beside them. So a bag is found also where people wait, and not while its owner does.
    The value is a squared ratio of seconds, and at most 100.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "(seconds alone / (the longest normal such time nearby + slack))², of a thing"
    reason = "is a thing that was left behind"

    low: float = setting(0.6, "object heights up to which it may be a thing", low=0)
    lifeless: float = setting(0.01, "share of its box that may change from frame to frame", low=0)
    alone: float = setting(1.2, "object heights from whoever stays, at which it is alone", low=0)

    def seconds(self, stay: Track) -> float:
        if median(stay.scale) > self.low or median(stay.change) > self.lifeless:
            return 0.0
        return float(np.diff(stay.times) @ (stay.clearance[1:] > self.alone))
