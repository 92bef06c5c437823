"""A read-out: does anything normal move like this, near here?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Motion(Neighbours):
    """A read-out for an object that moves unlike anything normal near its place.

    It measures the mean distance to the nearest normal objects in velocity over the ground and, far less, in
    place. The unit is the typical speed.

    Parents: none are required. The default model gives it the switch `o` and the location `l`. A node from
    `Model.observe` takes the place of the velocity, in its own units.
    """

    formula = "distance to the nearest normal (velocity, place)"
    reason = "moves unlike anything normal near this place"
    reads_measured = True

    neighbours = 20
    place: float = setting(0.1, "typical speeds that count as much as being one object height away", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = np.array(objects.typical_pace)
        return {"speed": speed, "points": self.remember(self._points(objects, speed))}

    def score(self, objects: Objects) -> Array:
        return self.distance("points", self._points(objects, self.learned["speed"]))

    def _points(self, objects: Objects, speed: Array) -> Array:
        return np.hstack(
            [self._features(objects, "l", objects.ground_pace / speed), self.place * objects.place]
        )
