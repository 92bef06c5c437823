"""Read-outs that measure the distance to the nearest normal objects: in motion, place, size or looks."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from vparse.model.kinds import Readout
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.objects import Objects

MOST_POINTS = 20_000  # of the training objects, which bounds the size of a scene
TURN_HEIGHTS = 0.3  # object heights that count as much as turning by one radian
SLOW = 0.6  # typical speeds below which an object has little heading
DEPTH = 2.0  # object heights that count as much as a change of its height by the factor e
LOG_SCALE_PER_HEIGHT = 0.17  # the difference in log scale that counts as much as being one height away
HALF_HIDDEN = 0.2  # the difference in log scale by which an object behind another may be too short
MOST_DESCRIPTORS = 4000  # of the training objects, as each new object is compared with all of them


class Neighbours(Readout, fixed=["neighbours"]):
    """A read-out that remembers training objects as points. Unlike a mean, they show every normal variety."""

    neighbours = 5  # training objects that an object is compared with

    trees: dict[str, KDTree]  # over what was learned, each built when it is first searched

    def fitted(self, arrays: Mapping[str, Any]) -> Self:
        term = super().fitted(arrays)
        term.trees = {}
        return term

    def remember(self, points: Array) -> Array:
        """The training points (N, d), thinned evenly to MOST_POINTS at most."""
        return points[:: len(points) // (MOST_POINTS + 1) + 1].astype(np.float32)

    def distance(self, name: str, points: Array) -> Array:
        """The mean distance from each point to the nearest of those that were learned as `name`."""
        return self.nearest(name, points)[0].mean(axis=1)

    def nearest(self, name: str, points: Array) -> tuple[Array, Array]:
        """The distances to those nearest ones, and their indices: (N, neighbours) each."""
        known = self.learned[name]
        if name not in self.trees:
            self.trees[name] = KDTree(known)
        ranks = range(1, min(self.neighbours, len(known)) + 1)
        return self.trees[name].query(points, ranks)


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


class Size(Neighbours):
    """A read-out for an object that is taller or shorter than normal ones near its place.

    It measures the natural logarithm of its `scale` over that of the normal objects that are nearest in scale
    and place. So it allows for what the perspective's line misses, as behind a wide lens.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "|log (scale_h / that of the nearest normal objects)|"
    reason = "is unusually large or small for its place"

    neighbours = 10

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"points": self.remember(self._points(objects))}

    def score(self, objects: Objects) -> Array:
        points = self._points(objects)
        excess = points[:, 0] - self.learned["points"][self.nearest("points", points)[1], 0].mean(axis=1)
        return np.maximum(excess, -excess - HALF_HIDDEN) * ~objects.cluttered  # rain joins boxes up

    def _points(self, objects: Objects) -> Array:
        return np.column_stack([np.log(objects.scale), LOG_SCALE_PER_HEIGHT * objects.place])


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
