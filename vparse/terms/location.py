"""P(l | m), first factor: where each prototype is seen, and how large."""

import numpy as np

from vparse.evidence.table import Hypotheses
from vparse.settings import setting
from vparse.terms.parzen import Parzen
from vparse.types import Array


class Location(Parzen):
    """A cost, in nats, for a place and size that are unusual for the prototype.

    It is −log of each prototype's Parzen density of (x, y, log scale), relative to the peak and with a
    ceiling. Its surprise has no ceiling, and grows like a distance in bandwidths.

    Parents: the choice `m` is required.
    """

    formula = "−Σ z[h, k] · log P_k(x_h, y_h, scale_h)"
    reason = "is in an unusual place, or of an unusual size"

    bandwidth: float = setting(0.5, "of the place, in typical object heights", low=0.01)
    scale_bandwidth: float = setting(0.2, "of the logarithm of the scale", low=0.01)

    def coordinates(self, table: Hypotheses) -> Array:
        unit = self.bandwidth * table.perspective.typical
        return np.stack([table.x / unit, table.y / unit, np.log(table.scale) / self.scale_bandwidth], axis=1)
