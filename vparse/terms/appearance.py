"""A read-out: does anything normal look like this?"""

import numpy as np

from vparse.model.kinds import Readout
from vparse.types import Array
from vparse.vision.objects import Objects

MOST_DESCRIPTORS = 4000  # of the training objects, as each new object is compared with all of them


class Appearance(Readout):
    """A read-out for an object that looks unlike every normal one.

    It measures the Euclidean distance to the nearest normal descriptor. The descriptors' variance is 1 in
    all, which sets the unit.

    Parents: none are required. The default model gives it the switch `o` and the descriptor `d`. A node from
    `Model.observe` takes the descriptor's place.
    """

    formula = "distance to the nearest normal descriptor"
    reason = "looks unlike every normal object"
    reads_measured = True

    def learn(self, objects: Objects) -> dict[str, Array]:
        kept = self._features(objects, "d", objects.descriptor)[:: len(objects) // (MOST_DESCRIPTORS + 1) + 1]
        return {"descriptors": np.ascontiguousarray(kept.T), "squares": np.square(kept).sum(axis=1)}

    def score(self, objects: Objects) -> Array:
        seen, known = self._features(objects, "d", objects.descriptor), self.learned["descriptors"]
        # With so many dimensions, a tree would save nothing.
        nearest = (self.learned["squares"] - 2 * seen @ known).argmin(axis=1)
        return np.linalg.norm(seen - known.T[nearest], axis=1)
