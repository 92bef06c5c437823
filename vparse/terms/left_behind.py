"""A track read-out: has something small been left alone?"""

import numpy as np

from vparse.evidence.picture import median
from vparse.evidence.tracks import Track
from vparse.settings import setting
from vparse.terms.staying import Staying, solidity


class LeftBehind(Staying):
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
        if median(stay.scale) > self.low or median(stay.change) > self.lifeless:
            return 0.0
        alone = float(np.diff(stay.times) @ (stay.clearance[1:] > self.alone))
        return alone * solidity(stay) * self.slack / self.inert
