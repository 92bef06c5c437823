"""A read-out: several hypotheses that move as one rigid thing are one large object."""

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.types import Array


class Bulk(Readout):
    """The area that moves rigidly with an object."""

    formula = "area that moves rigidly with h"
    reason = "is part of something large that moves as one piece"

    def score(self, objects: Objects) -> Array:
        return objects.bulk
