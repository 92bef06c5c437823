"""A read-out: has anything normal been here?"""

from vparse.evidence.objects import Objects
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Place(Neighbours):
    """The distance to the nearest places of normal objects."""

    formula = "distance to the nearest normal places"
    reason = "is where normal objects do not go"

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"places": self.remember(objects.place)}

    def score(self, objects: Objects) -> Array:
        return self.distance("places", objects.place)
