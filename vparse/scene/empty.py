"""The scene of a view in which nothing is normal."""

from vparse.graph.kinds import Readout, TrackReadout
from vparse.graph.model import Model
from vparse.terms import Presence

THRESHOLD = 1.0  # which `Presence` passes after its `seconds`


def for_empty_view(model: Model) -> Model:
    """The model with `Presence` in the place of its read-outs, which have nothing to learn from."""
    if any(isinstance(term, Presence) for term in model.terms.values()) and len(_readouts(model)) == 1:
        return model
    model = model.without(*_readouts(model))
    switches = [name for name, node in model.nodes.items() if node.kind == "switch"]
    model.plate("track").readout("a_present", Presence(*switches))
    return model


def _readouts(model: Model) -> list[str]:
    return [name for name, term in model.terms.items() if isinstance(term, Readout | TrackReadout)]
