"""A read-out: is the object as tall as normal ones are near here?"""

import numpy as np

from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array
from vparse.vision.objects import Objects

LOG_SCALE_PER_HEIGHT = 0.17  # the difference in log scale that counts as much as being one height away


class Size(Neighbours):
    """A read-out for an object that is taller or shorter than normal ones near its place.

    It measures the natural logarithm of its `scale` over that of the normal objects that are nearest in scale
    and place. So it allows for what the perspective's line misses, as behind a wide lens.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "|log (scale_h / that of the nearest normal objects)|"
    reason = "is unusually large or small for its place"

    neighbours = 10
    hidden: float = setting(0.2, "prior: log of the ratio by which a half-hidden object is too short", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"points": self.remember(self._points(objects))}

    def score(self, objects: Objects) -> Array:
        points = self._points(objects)
        excess = points[:, 0] - self.learned["points"][self.nearest("points", points)[1], 0].mean(axis=1)
        return np.maximum(excess, -excess - self.hidden) * ~objects.cluttered  # rain joins boxes up

    def _points(self, objects: Objects) -> Array:
        return np.column_stack([np.log(objects.scale), LOG_SCALE_PER_HEIGHT * objects.place])
