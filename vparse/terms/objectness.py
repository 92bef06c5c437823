"""P(o | d): the detector's opinion of a hypothesis."""

import numpy as np

from vparse.model.kinds import Cost
from vparse.networks.evidence import Evidence
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.proposals.given import GIVEN
from vparse.vision.window import Window


class Objectness(Cost):
    """A cost, in nats, for the detector's doubt that a hypothesis is an object; in a network, for its prior.

    It is `−log P(o | d)`: the constant `−log P(o = 0 | d)` plus, where o = 1, the log-odds against an object.

    Parents: none are required. The shipped models give it the descriptor `d`.
    """

    formula = "−Σ_h log P(o_h | d_h)"
    reason = "hardly looks like a normal object"

    prior: float = setting(1.0, "factor on P(o = 1 | d): many boxes fit an object, and one is it", 1e-12, 1)

    def cost(self, window: Window | Evidence) -> Array:
        chance = self._chance(window)
        with np.errstate(divide="ignore"):  # what is certain costs nothing, and `Problem.allowed` holds it
            return np.where((chance == 0) | (chance == 1), 0, np.log1p(-chance) - np.log(chance))

    def constant(self, window: Window | Evidence) -> float:
        chance = self._chance(window)
        return -float(np.log1p(-chance[chance < 1]).sum())

    def _chance(self, window: Window | Evidence) -> Array:
        if isinstance(window, Evidence):  # an observed cause keeps its prior, which counts in the evidence
            return self.prior * np.array([*window.priors.values()], float)
        # The odds of a box from the user's detector are learned whole, so they need no prior.
        return np.where(window.columns.get(GIVEN, False), 1, self.prior) * window.objectness
