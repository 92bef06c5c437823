"""P(l | m), second factor: how each prototype moves."""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.evidence.table import Hypotheses
from vparse.settings import setting
from vparse.terms.parzen import Parzen
from vparse.types import Array


class Velocity(Parzen):
    """A cost, in nats, for a speed or direction that is unusual for the prototype.

    It is −log of each prototype's Parzen density of the velocity, which is scaled for perspective, relative
    to the peak and with a ceiling. Its surprise has no ceiling, and grows like a distance in bandwidths.

    Parents: the choice `m` is required.
    """

    formula = "−Σ z[h, k] · log P_k(velocity_h)"
    reason = "moves at an unusual speed or in an unusual direction"

    bandwidth: float = setting(0.15, "in typical speeds of the training objects", low=0.01)
    ground: bool = setting(False, "true measures it over level ground, where a step in depth looks shorter")

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = {"speed": np.array(objects.typical_pace)}
        return speed | Parzen.learn(self.fitted(speed), objects)

    def coordinates(self, table: Hypotheses) -> Array:
        pace = table.perspective.over_ground(table.velocity, table.y) if self.ground else table.pace
        return pace / (self.bandwidth * self.learned["speed"])
