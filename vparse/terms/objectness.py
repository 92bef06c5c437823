"""P(o | d): the detector's opinion of a hypothesis."""

import numpy as np

from vparse.errors import ModelError
from vparse.evidence.proposals.given import GIVEN
from vparse.evidence.typed import Evidence
from vparse.evidence.window import Window
from vparse.graph.kinds import Cost
from vparse.settings import setting
from vparse.types import Array


class Objectness(Cost):
    """−log P(o | d), which is −log P(o = 0 | d) plus, where o = 1, the log-odds against an object."""

    formula = "−Σ_h log P(o_h | d_h)"
    reason = "hardly looks like a normal object"

    prior: float = setting(1.0, "factor on P(o = 1 | d): many boxes fit an object, and one is it", 1e-12, 1)

    def cost(self, window: Window | Evidence) -> Array:
        known = isinstance(window, Evidence) and any(window.seen.get(h) is not None for h in window.names)
        if known and (self.prior, self.weight) != (1, 1):
            raise ModelError("a hypothesis is observed through its prior; leave prior and weight at 1")
        chance = self._chance(window)
        return np.log1p(-chance) - np.log(chance)

    def constant(self, window: Window | Evidence) -> float:
        return -float(np.log1p(-self._chance(window)).sum())

    def _chance(self, window: Window | Evidence) -> Array:
        """The odds of a box from the user's detector are learned whole, so they need no prior."""
        given = isinstance(window, Window) and window.columns.get(GIVEN, False)
        return np.where(given, 1, self.prior) * window.objectness
