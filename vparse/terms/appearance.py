"""A read-out: does anything normal look like this?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.settings import setting
from vparse.types import Array


class Appearance(Readout):
    """The distance to the nearest normal descriptor. With so many dimensions, a tree would save nothing."""

    formula = "distance to the nearest normal descriptor"
    reason = "looks unlike every normal object"

    memory: int = setting(4000, "most training objects kept; more is slower", low=1)

    def learn(self, objects: Objects) -> dict[str, Array]:
        kept = objects.descriptor[:: len(objects) // (self.memory + 1) + 1]
        return {"descriptors": np.ascontiguousarray(kept.T), "squares": np.square(kept).sum(axis=1)}

    def score(self, objects: Objects) -> Array:
        seen, known = objects.descriptor, self.learned["descriptors"]
        nearest = (self.learned["squares"] - 2 * seen @ known).argmin(axis=1)
        return np.linalg.norm(seen - known.T[nearest], axis=1)
