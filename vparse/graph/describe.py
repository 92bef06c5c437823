"""A declaration as plain data, which a scene file can hold, as text and as a diagram."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vparse.drawing.tables import aligned
from vparse.graph.edges import parents_of
from vparse.graph.kinds import Cost, Likelihood, Penalty, PixelReadout, Readout, TrackReadout
from vparse.graph.node import Node
from vparse.graph.term import Term

if TYPE_CHECKING:
    import networkx as nx

    from vparse.drawing.diagram import Diagram
    from vparse.graph.model import Model

Outline = dict[str, Any]

_CAPTIONS = {"h": "each hypothesis", "pixel": "each pixel", "track": "each track"}
KINDS: dict[str, type[Term]] = {
    "cost": Cost,
    "likelihood": Likelihood,
    "penalty": Penalty,
    "readout": Readout,
    "track readout": TrackReadout,
    "pixel readout": PixelReadout,
}
_ROLES = {"observed": "observed", "switch": "inferred", "choice": "inferred", "readout": "read-out"}


def outline(model: "Model") -> Outline:
    """A model's name, nodes, terms and steps, fit for JSON."""
    listed = [
        {
            "name": node.name,
            "plate": node.plate,
            "kind": node.kind,
            "measured": node.measure is not None,
            "terms": [outline_term(term, parents_of(term, model.nodes, node)) for term in node.terms],
        }
        for node in model.nodes.values()
    ]
    steps = [outline_term(step, step.parents) for step in model.steps]
    return {"name": model.name, "nodes": listed, "steps": steps, "functions": sorted(model.functions)}


def outline_term(term: Term, parents: Sequence[str]) -> Outline:
    return {
        "name": term.name,
        "class": type(term).__name__,
        "shipped": term.is_shipped,
        "kind": next((name for name, kind in KINDS.items() if isinstance(term, kind)), term.plate),
        "parents": list(parents),
        "formula": term.formula,
        "reason": term.reason,
        "settings": term.settings,
    }


def describe(model: "Model") -> str:
    """The nodes with their parents and terms, the objective, and the way from a parse to an alarm."""
    rows = [("node", "plate", "kind", "parents", "terms")]
    for node in model.nodes.values():
        parents = dict.fromkeys(name for term in node.terms for name in parents_of(term, model.nodes, node))
        names = [term.name for term in node.terms]
        rows.append((node.name, node.plate, node.kind, ", ".join(parents), ", ".join(names)))
    lines = [f"model {model.name}", "", aligned(rows, indent=2), ""]
    if model.functions:
        lines += [f"with your own function for {' and '.join(model.functions)}", ""]
    energy = [(term.name, term.weight, term.formula) for term in model.objective]
    reasons = [(term.name, term.weight * term.emphasis, term.formula) for term in model.reasons]
    steps = [(step.name, 1.0, step.formula) for step in model.steps]
    for title, parts in (
        ("minimise, over z ≥ 0 with Σ_k z[h, k] ≤ 1, the sum of", energy),
        (
            "score an object by 2 log mean p^−½, where p is the chance that a normal one has so much of",
            reasons,
        ),
        ("and go from a parse to an alarm by the steps", steps),
    ):
        table = [(name, f"{weight:g} × ".removeprefix("1 × ") + formula) for name, weight, formula in parts]
        lines += [title, aligned(table, indent=2), ""] if parts else []
    return "\n".join(lines).rstrip()


def diagram(graph: "nx.DiGraph", nodes: Mapping[str, Node], compact: bool = False) -> "Diagram":
    """The plates, with each node's terms beneath it. A compact one, which fits a phone, has no terms."""
    from vparse.drawing.diagram import GAP, Card, Diagram

    def card(node: Node) -> Card:
        lines = [term.name if term.weight == 1 else f"{term.weight:g} × {term.name}" for term in node.terms]
        return Card(node.name, _ROLES[node.kind], [] if compact else lines)

    cards = [card(node) for node in nodes.values()]
    if compact:
        return Diagram(graph, cards, _CAPTIONS, "", 0.45 * GAP)
    return Diagram(graph, cards, _CAPTIONS, "a node's terms", GAP)
