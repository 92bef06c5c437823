"""The shipped terms."""

from vparse.terms.gibbs import GibbsMatch
from vparse.terms.location import Location
from vparse.terms.noisy_or import NoisyOr
from vparse.terms.objectness import Objectness
from vparse.terms.unexplained import Unexplained
from vparse.terms.velocity import Velocity
from vparse.terms.worst_cover import WorstCover

__all__ = ["GibbsMatch", "Location", "NoisyOr", "Objectness", "Unexplained", "Velocity", "WorstCover"]
