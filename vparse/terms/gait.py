"""Read-outs of how an object's points move: without a walker's bob, or as one large piece."""

import numpy as np

from vparse.model.kinds import Readout
from vparse.types import Array
from vparse.vision.objects import Objects

MIN_WOBBLE = 0.02  # in typical speeds: the point tracker cannot see less


class Glide(Readout):
    """A read-out for an object that travels without the bob and sway of walking.

    It measures speed, in usual heights a frame, over wobble, in usual heights. The logarithm keeps one window
    without wobble from ruling a mean. Calibration makes it harmless where normal objects roll too.

    Parents: none are required. The default model gives it the switch `o`, the location `l` and the
    descriptor `d`, as wobble is measured on pixels.
    """

    formula = "log(1 + speed_h / wobble_h)"
    reason = "glides, where normal objects bob and sway"

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"speed": np.array(objects.typical_pace)}

    def score(self, objects: Objects) -> Array:
        speed = np.hypot(*objects.own_velocity.T) / objects.perspective.height(objects.y)
        return np.log1p(speed / (objects.wobble + MIN_WOBBLE * self.learned["speed"]))


class Bulk(Readout):
    """A read-out for a part of something large, such as a cart.

    It measures the area that moves rigidly with the object, in squares of the usual height.

    Parents: none are required. The default model gives it the switch `o` and the descriptor `d`.
    """

    formula = "area that moves rigidly with h"
    reason = "is part of something large that moves as one piece"

    def score(self, objects: Objects) -> Array:
        return objects.bulk
