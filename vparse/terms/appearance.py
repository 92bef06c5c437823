"""A read-out: does anything normal look like this?"""

from vparse.evidence.objects import Objects
from vparse.terms.neighbours import Neighbours
from vparse.types import Array


class Appearance(Neighbours):
    """The nearest neighbour of the descriptor."""

    formula = "distance to the nearest normal descriptor"
    reason = "looks unlike every normal object"

    neighbours = 1
    memory = 4000

    def coordinates(self, objects: Objects) -> Array:
        return objects.descriptor
