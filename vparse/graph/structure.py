"""A declaration as a graph: building it, checking it, and unrolling its plates."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

from vparse.errors import ModelError
from vparse.graph.edges import parents_of
from vparse.graph.kinds import Likelihood
from vparse.graph.node import Node
from vparse.graph.term import Term
from vparse.settings import suggest

if TYPE_CHECKING:
    import networkx as nx

STAGES = ("objects", "surprises", "nats", "frames", "alarms")  # what steps work on, in order


def check_declaration(nodes: Sequence[Node]) -> None:
    """Raise ModelError unless the nodes make a sound model."""
    kinds = {node.name: node.kind for node in nodes}
    for node in nodes:
        for parent in node.parents:
            if parent not in kinds:
                raise ModelError(
                    f"node {node.name!r} has an undeclared parent {parent!r}; {suggest(parent, kinds)}"
                )
    try:
        TopologicalSorter({node.name: node.parents for node in nodes}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise ModelError(
            f"node {cycle[0]!r} depends on itself: {' -> '.join(cycle)}; remove one of these parents"
        ) from None
    for node in nodes:
        _check_parents(node, kinds, {other.name for other in nodes if other.measure})
    _check_counts(nodes)


def ordered_steps(steps: Sequence[Term], taken: Iterable[str]) -> tuple[Term, ...]:
    """Steps in the order in which they run. Raises ModelError for what is no step, or has a name twice."""
    names = set(taken)
    for step in steps:
        if not (isinstance(step, Term) and step.plate in STAGES):
            raise ModelError(f"{step!r} is no step; give one of vparse.steps, or subclass one of its kinds")
        if step.name in names:
            raise ModelError(f"the model has a part named {step.name!r} already; give one name=...")
        names.add(step.name)
    return tuple(sorted(steps, key=lambda step: STAGES.index(step.plate)))


def graph_of(nodes: Mapping[str, Node]) -> "nx.DiGraph":
    """The graph of what the terms read, whose nodes have the attributes `plate` and `kind`."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"plate": node.plate, "kind": node.kind}) for name, node in nodes.items())
    for name, node in nodes.items():
        graph.add_edges_from(
            (parent, name) for term in node.terms for parent in parents_of(term, nodes, node)
        )
    # Two observed nodes may read each other, which a graph of causes cannot show.
    declared = {(parent, name) for name, node in nodes.items() for parent in node.parents}
    graph.remove_edges_from([(a, b) for a, b in graph.edges - declared if nx.has_path(graph, b, a)])
    return graph


def _check_parents(node: Node, kind_of: Mapping[str, str], measured: set[str]) -> None:
    for term in node.terms:
        kinds = [kind_of[parent] for parent in term.parents]
        if missing := [kind for kind in term.needs if kind not in kinds]:
            raise ModelError(
                f"term {term.name!r} of node {node.name!r} lacks a parent; "
                f"give it one of the kind {missing[0]}"
            )
        unread = measured.intersection(term.parents)
        if unread and term.is_shipped and not term.reads_measured:
            raise ModelError(
                f"term {term.name!r} cannot read the measured node {unread.pop()!r}; drop that parent, or "
                "give it to a term that compares with normal objects, such as Appearance"
            )
        if node.kind != "readout" and "readout" in kinds:
            raise ModelError(
                f"node {node.name!r} depends on a read-out, which comes after the parse; drop that parent"
            )


def _check_counts(nodes: Sequence[Node]) -> None:
    for kind in ("switch", "choice"):
        names = [node.name for node in nodes if node.kind == kind]
        if len(names) > 1:
            raise ModelError(f"node {names[1]!r} is a second {kind}; put its terms on {names[0]!r}")
    if not any(node.kind == "switch" for node in nodes):
        raise ModelError("the model has nothing to infer; declare a node with plate('h').switch('o')")
    taken: set[str] = set()
    likelihoods = 0
    for node in nodes:
        for term in node.terms:
            if term.name in taken:
                raise ModelError(f"node {node.name!r} repeats the term name {term.name!r}; give one name=...")
            taken.add(term.name)
            likelihoods += isinstance(term, Likelihood)
            if likelihoods > 1:
                raise ModelError(
                    f"node {node.name!r} has a second likelihood; use replace() to change the first"
                )


def unroll(graph: "nx.DiGraph", hypotheses: Sequence[Any], pixels: Sequence[Any], links: Any) -> "nx.DiGraph":
    """A node (name, copy) per hypothesis or pixel. Edges cross the plates at `links`, (hypothesis, pixel).

    Each hypothesis has the track that it would belong to.
    """
    copies = {"h": hypotheses, "pixel": pixels, "track": hypotheses}
    unrolled = type(graph)()
    for name, attributes in graph.nodes.items():
        unrolled.add_nodes_from(((name, copy) for copy in copies[attributes["plate"]]), **attributes)
    for parent, child in graph.edges:
        above, below = graph.nodes[parent]["plate"], graph.nodes[child]["plate"]
        if (above == "pixel") == (below == "pixel"):
            pairs = [(copy, copy) for copy in copies[above]]
        else:
            pairs = [link if below == "pixel" else link[::-1] for link in links]
        unrolled.add_edges_from(((parent, a), (child, b)) for a, b in pairs)
    return unrolled
