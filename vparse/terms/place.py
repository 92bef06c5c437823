"""A read-out: has anything normal been here?"""

from vparse.evidence.objects import Objects
from vparse.settings import setting
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Place(Neighbours):
    """The distance to the nearest places of normal objects.

    With a `share`, one training object that strayed there does not make a place normal.
    """

    formula = "distance to the nearest normal places"
    reason = "is where normal objects do not go"

    share: float = setting(0.0, "least share of the training objects that are neighbours", low=0, high=1)

    def learn(self, objects: Objects) -> dict[str, Array]:
        return {"places": self.remember(objects.place)}

    def score(self, objects: Objects) -> Array:
        return self.distance("places", objects.place, round(self.share * len(self.learned["places"])))
