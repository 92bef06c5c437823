"""The shipped terms."""

from vparse.terms.agitation import Agitation
from vparse.terms.appearance import Appearance
from vparse.terms.continuity import Continuity
from vparse.terms.densities import Location, Velocity
from vparse.terms.gait import Bulk, Glide
from vparse.terms.gibbs import GibbsMatch
from vparse.terms.losses import Logistic, Squared
from vparse.terms.motion import Heading, Motion
from vparse.terms.noisy_or import NoisyOr
from vparse.terms.objectness import Objectness
from vparse.terms.painting import Silhouette, WorstCover
from vparse.terms.place import Place
from vparse.terms.rare_class import RareClass
from vparse.terms.size import Size
from vparse.terms.size_prior import SizePrior
from vparse.terms.staying import LeftBehind, Presence, Staying
from vparse.terms.unexplained import Unexplained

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
