"""A read-out: has anything normal been here?"""

from vparse.evidence.objects import Objects
from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Place(Neighbours):
    """A read-out for an object that is where normal objects do not go.

    It measures the mean distance from its foot to those of the nearest normal objects, in typical object
    heights, and raises that to `power`.

    Parents: none are required. The default model gives it the switch `o` and the location `l`.
    """

    formula = "distance to the nearest normal places"
    reason = "is where normal objects do not go"

    power: float = setting(
        1.0, "of that distance; under 1, a far place counts little more than a new one", 0.01
    )

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"places": self.remember(objects.place)}

    def score(self, objects: Objects) -> Array:
        return self.distance("places", objects.place) ** self.power
