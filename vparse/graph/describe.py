"""A declaration as plain data, which a scene file can hold, and as text."""

from typing import TYPE_CHECKING, Any

from vparse.graph.kinds import Cost, Likelihood, Penalty, Readout
from vparse.graph.term import Term

if TYPE_CHECKING:
    from vparse.graph.model import Model

Outline = dict[str, Any]


def outline(model: "Model") -> Outline:
    """The model's name, nodes and terms, fit for JSON."""
    nodes = [
        {
            "name": node.name,
            "plate": node.plate,
            "kind": node.kind,
            "measured": node.measure is not None,
            "terms": [_outline_term(term) for term in node.terms],
        }
        for node in model.nodes.values()
    ]
    return {"name": model.name, "nodes": nodes}


def is_shipped(term: Term) -> bool:
    """Whether the term's code is part of vparse, so that its class's name is enough to make it again."""
    return type(term).__module__.startswith("vparse.terms.")


def _outline_term(term: Term) -> Outline:
    kinds = {Cost: "cost", Likelihood: "likelihood", Penalty: "penalty", Readout: "readout"}
    return {
        "name": term.name,
        "class": type(term).__name__,
        "shipped": is_shipped(term),
        "kind": next((name for kind, name in kinds.items() if isinstance(term, kind)), "pixel readout"),
        "parents": list(term.parents),
        "formula": term.formula,
        "reason": term.reason,
        "settings": term.settings,
    }


def describe(model: Outline) -> str:
    """The nodes with their parents and terms, then the objective."""
    rows, energy = [("node", "plate", "kind", "parents", "terms")], []
    for node in model["nodes"]:
        parents = dict.fromkeys(parent for term in node["terms"] for parent in term["parents"])
        names = [term["name"] for term in node["terms"]]
        rows.append((node["name"], node["plate"], node["kind"], ", ".join(parents), ", ".join(names)))
        energy += [term for term in node["terms"] if not term["kind"].endswith("readout")]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"model {model['name']}", ""]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += ["", "minimise, over z ≥ 0 with Σ_k z[h, k] ≤ 1, the sum of"]
    for term in energy:
        weight = term["settings"]["weight"]
        factor = "" if weight == 1 else f"{weight:g} × "
        lines.append(
            f"  {term['name']:<{max(len(each['name']) for each in energy)}}  {factor}{term['formula']}"
        )
    return "\n".join(lines)
