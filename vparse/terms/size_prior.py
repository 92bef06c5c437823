"""P(o | size): a box far larger or smaller than normal objects holds a group or a fragment."""

from statistics import NormalDist

import numpy as np

from vparse.model.kinds import Cost
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.objects import Objects
from vparse.vision.proposals.sliding import RIGID
from vparse.vision.table import Hypotheses
from vparse.vision.window import Window

MIN_DEVIATION = 0.1  # of a log size, for footage whose objects are all alike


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
