"""A declaration as plain data, which a scene file can hold, as text and as a diagram."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from vparse.drawing.tables import aligned
from vparse.graph.kinds import Cost, Likelihood, Penalty, Readout, TrackReadout
from vparse.graph.node import Node
from vparse.graph.term import Term

if TYPE_CHECKING:
    import networkx as nx

    from vparse.drawing.diagram import Diagram

Outline = dict[str, Any]

_CAPTIONS = {"h": "each hypothesis", "pixel": "each pixel", "track": "each track"}
_KINDS = {
    Cost: "cost",
    Likelihood: "likelihood",
    Penalty: "penalty",
    Readout: "readout",
    TrackReadout: "track readout",
}
_ROLES = {"observed": "observed", "switch": "inferred", "choice": "inferred", "readout": "read-out"}


def outline(name: str, nodes: Mapping[str, Node]) -> Outline:
    """A model's name, nodes and terms, fit for JSON."""
    listed = [
        {
            "name": node.name,
            "plate": node.plate,
            "kind": node.kind,
            "measured": node.measure is not None,
            "terms": [outline_term(term) for term in node.terms],
        }
        for node in nodes.values()
    ]
    return {"name": name, "nodes": listed}


def is_shipped(term: Term) -> bool:
    """Whether the term's code is part of vparse, so that its class's name is enough to make it again."""
    return type(term).__module__.startswith("vparse.terms.")


def outline_term(term: Term) -> Outline:
    return {
        "name": term.name,
        "class": type(term).__name__,
        "shipped": is_shipped(term),
        "kind": next((name for kind, name in _KINDS.items() if isinstance(term, kind)), "pixel readout"),
        "parents": list(term.parents),
        "formula": term.formula,
        "reason": term.reason,
        "settings": term.settings,
    }


def describe(model: Outline, functions: Collection[str] = ()) -> str:
    """The nodes with their parents and terms, then the objective."""
    rows = [("node", "plate", "kind", "parents", "terms")]
    energy = []
    for node in model["nodes"]:
        parents = dict.fromkeys(parent for term in node["terms"] for parent in term["parents"])
        names = [term["name"] for term in node["terms"]]
        rows.append((node["name"], node["plate"], node["kind"], ", ".join(parents), ", ".join(names)))
        energy += [term for term in node["terms"] if not term["kind"].endswith("readout")]
    parts = [
        (term["name"], f"{term['settings']['weight']:g} × ".removeprefix("1 × ") + term["formula"])
        for term in energy
    ]
    lines = [f"model {model['name']}", "", aligned(rows, indent=2), ""]
    if functions:
        lines += [f"with your own function for {' and '.join(functions)}", ""]
    lines += ["minimise, over z ≥ 0 with Σ_k z[h, k] ≤ 1, the sum of", aligned(parts, indent=2)]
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
