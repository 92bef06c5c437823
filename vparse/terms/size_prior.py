"""P(o | size): a box far larger or smaller than normal objects holds a group or a fragment."""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.evidence.table import Hypotheses
from vparse.evidence.window import Window
from vparse.graph.kinds import Cost
from vparse.settings import setting
from vparse.types import Array


class SizePrior(Cost):
    """−log of a Gaussian on the logarithms of a box's height and width, each over the usual one at its row.

    Without it one giant could explain a whole group, and each fragment could be an object.
    """

    formula = "Σ z[h, k] · min(½ ‖(log size_h − mean) / deviation‖², ceiling)"
    reason = "is of an unusual size"
    in_em = True

    ceiling: float = setting(
        10.0, "most cost, in nats: a dearer object would be off, and never scored", low=0
    )
    blur: float = setting(0.1, "deviation that is added to the learned ones, in logarithms", low=0.01)

    def learn(self, objects: Objects) -> dict[str, Array]:
        sizes = _log_sizes(objects)
        return {"mean": sizes.mean(axis=0), "deviation": np.hypot(sizes.std(axis=0), self.blur)}

    def cost(self, window: Window) -> Array:
        distances = (_log_sizes(window) - self.learned["mean"]) / self.learned["deviation"]
        return np.minimum(np.square(distances).sum(axis=1) / 2, self.ceiling)


def _log_sizes(table: Hypotheses) -> Array:
    """(H, 2): width and height."""
    usual = table.perspective.height(table.y)[:, None] * (table.perspective.aspect, 1)
    return np.log(np.column_stack([table.width, table.height]) / usual)
