"""The shipped terms."""

from vparse.terms.agitation import Agitation as Agitation
from vparse.terms.continuity import Continuity as Continuity
from vparse.terms.densities import Location as Location
from vparse.terms.densities import Velocity as Velocity
from vparse.terms.gait import Bulk as Bulk
from vparse.terms.gait import Glide as Glide
from vparse.terms.gibbs import GibbsMatch as GibbsMatch
from vparse.terms.given import Given as Given
from vparse.terms.likelihoods import Logistic as Logistic
from vparse.terms.likelihoods import NoisyOr as NoisyOr
from vparse.terms.likelihoods import Squared as Squared
from vparse.terms.neighbours import Appearance as Appearance
from vparse.terms.neighbours import Heading as Heading
from vparse.terms.neighbours import Motion as Motion
from vparse.terms.neighbours import Place as Place
from vparse.terms.neighbours import Size as Size
from vparse.terms.objectness import Objectness as Objectness
from vparse.terms.objectness import SizePrior as SizePrior
from vparse.terms.painting import Silhouette as Silhouette
from vparse.terms.painting import WorstCover as WorstCover
from vparse.terms.rare_class import RareClass as RareClass
from vparse.terms.staying import LeftBehind as LeftBehind
from vparse.terms.staying import Presence as Presence
from vparse.terms.staying import Staying as Staying
from vparse.terms.unexplained import Unexplained as Unexplained

# A term is registered by its line above. Scene files may name these, and no others.
__all__ = sorted(name for name, member in globals().items() if isinstance(member, type))
