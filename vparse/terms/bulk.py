"""A read-out: several hypotheses that move as one rigid thing are one large object."""

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.types import Array


class Bulk(Readout):
    """A read-out for a part of something large, such as a cart.

    It measures the area that moves rigidly with the object, in squares of the usual height.

    Parents: none are required. The default model gives it the switch `o` and the descriptor `d`.
    """

    formula = "area that moves rigidly with h"
    reason = "is part of something large that moves as one piece"

    def score(self, objects: Objects) -> Array:
        return objects.bulk
