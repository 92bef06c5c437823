"""A read-out: has anything normal been here?"""

import numpy as np

from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array
from vparse.vision.objects import Objects

DEPTH = 2.0  # object heights that count as much as a change of its height by the factor e


class Place(Neighbours):
    """A read-out for an object that is where normal objects do not go.

    It measures the mean distance from its foot to those of the nearest normal objects, in typical object
    heights, with its depth as its height tells it. Normal objects often stray a little from the known paths,
    so a short distance claims little.

    Parents: none are required. The default model gives it the switch `o` and the location `l`. A node from
    `Model.observe` takes the place of the foot, in its own units.
    """

    formula = "distance to the nearest normal places"
    reason = "is where normal objects do not go"
    reads_measured = True

    leeway: float = setting(0.25, "prior: object heights from the known paths that are worth a nat", low=1e-6)

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"places": self.remember(self._points(objects))}

    def score(self, objects: Objects) -> Array:
        return self.distance("places", self._points(objects))

    def most_nats(self, values: Array) -> Array | float:
        in_heights = set(self.parents) <= {"o", "m", "l"}
        return values / self.leeway if in_heights else np.inf

    def _points(self, objects: Objects) -> Array:
        return self._features(objects, "l", np.column_stack([objects.place, DEPTH * np.log(objects.height)]))
