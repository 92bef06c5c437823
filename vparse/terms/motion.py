"""A read-out: does anything normal move like this, near here?"""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Motion(Neighbours):
    """Nearest neighbours in place, and in the velocity of the object's own points over the ground."""

    formula = "distance to the nearest normal (velocity, place)"
    reason = "moves unlike anything normal near this place"

    place: float = setting(0.1, "typical speeds that count as much as being one object height away", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = {"speed": np.array(objects.typical_pace)}
        return speed | Neighbours.learn(self.fitted(speed), objects)

    def coordinates(self, objects: Objects) -> Array:
        typical, usual = objects.perspective.typical, objects.perspective.height(objects.y)
        # On a plane, a step across the view shrinks as the height does, and a step in depth as its square.
        across, down = objects.own_velocity.T / (usual * self.learned["speed"])
        place = self.place / typical
        return np.column_stack([across, down * typical / usual, place * objects.x, place * objects.y])
