"""The shipped terms."""

from vparse.terms.agitation import Agitation
from vparse.terms.appearance import Appearance
from vparse.terms.bulk import Bulk
from vparse.terms.continuity import Continuity
from vparse.terms.gibbs import GibbsMatch
from vparse.terms.glide import Glide
from vparse.terms.heading import Heading
from vparse.terms.left_behind import LeftBehind
from vparse.terms.location import Location
from vparse.terms.logistic import Logistic
from vparse.terms.motion import Motion
from vparse.terms.noisy_or import NoisyOr
from vparse.terms.objectness import Objectness
from vparse.terms.place import Place
from vparse.terms.presence import Presence
from vparse.terms.rare_class import RareClass
from vparse.terms.silhouette import Silhouette
from vparse.terms.size import Size
from vparse.terms.size_prior import SizePrior
from vparse.terms.squared import Squared
from vparse.terms.staying import Staying
from vparse.terms.unexplained import Unexplained
from vparse.terms.velocity import Velocity
from vparse.terms.worst_cover import WorstCover

__all__ = [
    "Agitation",
    "Appearance",
    "Bulk",
    "Continuity",
    "GibbsMatch",
    "Glide",
    "Heading",
    "LeftBehind",
    "Location",
    "Logistic",
    "Motion",
    "NoisyOr",
    "Objectness",
    "Place",
    "Presence",
    "RareClass",
    "Silhouette",
    "Size",
    "SizePrior",
    "Squared",
    "Staying",
    "Unexplained",
    "Velocity",
    "WorstCover",
]
