"""The scene of a view in which nothing is normal."""

from vparse.graph.kinds import Readout, TrackReadout
from vparse.graph.model import Model
from vparse.terms import Presence


def without_shipped_reasons(model: Model) -> Model:
    """The model with the user's read-outs alone, and `Presence`. The others compare with normal objects."""
    readouts = (term for term in model.terms.values() if isinstance(term, Readout | TrackReadout))
    return model.without(*(term.name for term in readouts if term.is_shipped and type(term) is not Presence))


def for_empty_view(model: Model) -> Model:
    """The model for such a view. Its few objects, such as branches, may set no threshold and no pace."""
    model = without_shipped_reasons(model).without(*{"threshold"}.intersection(model.parts))
    if not any(isinstance(term, Presence) for term in model.terms.values()):
        switches = [name for name, node in model.nodes.items() if node.kind == "switch"]
        model.plate("track").readout("a_present", Presence(*switches))
    return model.configure({"smoothing.fading": 0}) if "smoothing" in model.parts else model
