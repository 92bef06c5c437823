"""Read-outs of motion: does anything normal move like this, or head this way, near here?"""

import numpy as np

from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array
from vparse.vision.objects import Objects

TURN_HEIGHTS = 0.3  # object heights that count as much as turning by one radian
SLOW = 0.6  # typical speeds below which an object has little heading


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

    neighbours: int = setting(20, "training objects that an object is compared with", low=1)
    place: float = setting(0.1, "typical speeds that count as much as being one object height away", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = np.array(objects.typical_pace)
        return {"speed": speed, "points": self.remember(self._points(objects, speed))}

    def score(self, objects: Objects) -> Array:
        return self.distance("points", self._points(objects, self.learned["speed"]))

    def _points(self, objects: Objects, speed: Array) -> Array:
        motion = self._features(objects, "l", objects.ground_pace / speed)
        return np.hstack([motion, self.place * objects.place])


class Heading(Neighbours):
    """A read-out for an object that goes against the traffic of its place.

    It measures how much farther away the normal objects that head this way are than those that head any way,
    in typical object heights. The value fades to 0 for a slow object.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "distance to normal traffic of this heading, less that to any"
    reason = "goes against the usual direction at this place"

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = np.array(objects.typical_pace)
        points, speeds = self._points(objects)
        traffic = self.remember(points[speeds >= min(SLOW * speed, speeds.max())])
        return {"speed": speed, "traffic": traffic, "places": traffic[:, :2]}

    def score(self, objects: Objects) -> Array:
        points, speeds = self._points(objects)
        detour = self.distance("traffic", points) - self.distance("places", points[:, :2])
        return detour * np.clip(speeds / (SLOW * self.learned["speed"]) - 0.5, 0, 1)

    def _points(self, objects: Objects) -> tuple[Array, Array]:
        """Place and direction, (N, 4), and speed."""
        pace = objects.ground_pace
        speeds = np.hypot(*pace.T)
        return np.hstack([objects.place, TURN_HEIGHTS * pace / np.maximum(speeds, 1e-9)[:, None]]), speeds
