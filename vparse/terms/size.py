"""A read-out: is the object as tall as the perspective expects?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.settings import setting
from vparse.types import Array


class Size(Readout):
    """A read-out for an object that is taller or shorter than the perspective expects.

    It measures the absolute natural logarithm of its height over the usual height at its row.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "|log scale_h|"
    reason = "is unusually large or small for its place"

    small: float = setting(1.0, "factor for being too short, which a half-hidden object is too", low=0)

    def score(self, objects: Objects) -> Array:
        return np.maximum(np.log(objects.scale), -self.small * np.log(objects.scale))
