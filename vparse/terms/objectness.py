"""P(o | d): whether a hypothesis is one object, by the detector's opinion and by its size."""

from statistics import NormalDist

import numpy as np

from vparse.model.kinds import Cost
from vparse.networks.evidence import Evidence
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.objects import Objects
from vparse.vision.proposals.given import GIVEN
from vparse.vision.proposals.sliding import RIGID
from vparse.vision.table import Hypotheses
from vparse.vision.window import Window

MIN_DEVIATION = 0.1  # of a log size, for footage whose objects are all alike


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


class SizePrior(Cost):
    """A cost, in nats, for a box that is far larger or shorter than normal objects.

    It is −log of two half-Gaussians with ceilings: on the logarithm of the box's area, and on that of its
    shortness, both relative to the usual size at its row. Without this term one giant could explain a whole
    group, and each fragment could be an object. What moves as one piece is no group, and may be large.

    Parents: none.
    """

    formula = "Σ z[h, k] · Σ_i min(½ ((excess_hi − mean_i)₊ / deviation_i)², ceiling_i)"
    reason = "is of an unusual size"
    in_em = True

    large: float = setting(18.0, "most nats for being too large: a dearer giant would be split", low=0)
    small: float = setting(6.0, "most nats for being too short", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        sizes = _excess(objects)
        # The nearer quartile is not moved by the groups and fragments that the parses let through.
        low, mean, high = np.percentile(sizes, [25, 50, 75], axis=0)
        deviation = np.minimum(mean - low, high - mean) / NormalDist().inv_cdf(0.75)
        return {"mean": mean, "deviation": np.hypot(deviation, MIN_DEVIATION)}

    def cost(self, window: Window) -> Array:
        distances = (_excess(window) - self.learned["mean"]) / self.learned["deviation"]
        distances[:, 0] *= 1 - window.columns.get(RIGID, 0)
        return np.minimum(np.square(np.maximum(distances, 0)) / 2, (self.large, self.small)).sum(axis=1)


def _excess(table: Hypotheses) -> Array:
    """(H, 2): the logarithms of the area over the usual one, and of the usual height over the height."""
    usual = table.perspective.height(table.y)
    area = table.width * table.height / (table.perspective.aspect * usual**2)
    return np.log(np.column_stack([area, usual / table.height]))
