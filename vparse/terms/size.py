"""A read-out: is the object as tall as the perspective expects?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.types import Array


class Size(Readout):
    """Twice the usual height is as abnormal as half of it."""

    formula = "|log scale_h|"
    reason = "is unusually large or small for its place"

    def score(self, objects: Objects) -> Array:
        return np.abs(np.log(objects.scale))
