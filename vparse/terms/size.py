"""A read-out: is the object as tall as the perspective expects?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.settings import setting
from vparse.types import Array


class Size(Readout):
    """How many times taller or shorter than usual an object is, in logarithms."""

    formula = "|log scale_h|"
    reason = "is unusually large or small for its place"

    small: float = setting(1.0, "factor for being too short, which a half-hidden object is too", low=0)

    def score(self, objects: Objects) -> Array:
        return np.maximum(np.log(objects.scale), -self.small * np.log(objects.scale))
