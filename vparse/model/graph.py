"""A declaration as a graph: nodes on plates, the edges that their terms read, and its checks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from types import CodeType, FunctionType, MethodType
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from vparse.errors import ModelError
from vparse.model.likelihood import Likelihood
from vparse.model.term import Term
from vparse.settings import suggest
from vparse.solve.problem.checks import require_whole
from vparse.types import Array
from vparse.vision.window import Window

if TYPE_CHECKING:
    import networkx as nx


Measure = Callable[[Window, Array], ArrayLike]
"""Computes an observed node, a row per hypothesis, from a window and its RGB frames (T, h, w, 3)."""


@dataclass(frozen=True)
class Node:
    """A variable with one copy per hypothesis, pixel or track. A `Plate` makes it.

    Its edges in the model's graph come from the parents of its terms.

    Attributes
    ----------
    name : str
        Its name, which is unique in the model.
    plate : {"h", "pixel", "track"}
        What it has a copy for.
    kind : {"observed", "switch", "choice", "readout"}
        The method of `Plate` that declared it.
    terms : tuple of Term
        The terms that it holds.
    measure : callable or None
        The function that computes an observed node of your own; see `Plate.observed`.
    states : int or None
        The number of a choice's states, if it was declared.
    """

    name: str
    plate: str
    kind: str
    terms: tuple[Term, ...] = ()
    measure: Measure | None = None
    states: int | None = None

    def __post_init__(self) -> None:
        if self.states is not None:
            require_whole(f"the number of states of node {self.name!r}", self.states, least=1)
        if self.plate != "h" and (self.kind in ("switch", "choice") or self.measure):
            what = "a measured node" if self.measure else f"a {self.kind}"
            raise ModelError(
                f"node {self.name!r} is {what}, which only hypotheses have; declare it on plate 'h'"
            )
        for term in self.terms:
            if not isinstance(term, Term) or not term.nodes:
                remedy = "give an instance of a Cost, a Penalty, a Likelihood, or one of the three read-outs"
                raise ModelError(f"node {self.name!r} was given {term!r}; {remedy}")
            if term.plate != self.plate or self.kind not in term.nodes:
                raise ModelError(
                    f"node {self.name!r} ({self.kind}, on plate {self.plate!r}) cannot hold term "
                    f"{term.name!r}; move it to a node on plate {term.plate!r} of the kind "
                    + " or ".join(term.nodes)
                )

    @property
    def parents(self) -> tuple[str, ...]:
        """The names of its terms' parents, each once."""
        return tuple(dict.fromkeys(parent for term in self.terms for parent in term.parents))


@dataclass(frozen=True)
class Plate:
    """A plate of a model, on which nodes are declared. `Model.plate` gives it.

    Each method adds a node to that model, in place. It raises `ModelError` if the name is taken, or if a term
    does not belong on such a node. A model has exactly one switch, and any number of choices.

    Attributes
    ----------
    name : {"h", "pixel", "track"}
        What its nodes have a copy for: each hypothesis, pixel or track.
    declare : callable
        Adds a `Node` to the model, and returns it.
    """

    name: str
    declare: Callable[[Node], Node]

    def observed(self, name: str, *terms: Term, measure: Measure | None = None) -> Node:
        """Declare a node of evidence.

        Parameters
        ----------
        name : str
            The node's name.
        *terms : Term
            Any `Cost` on the plate "h", or a `Likelihood` on the plate "pixel".
        measure : callable, optional
            Computes the node, on the plate "h" only. `measure(window, frames)` gets a `Window` and its RGB
            frames (T, h, w, 3) at the working scale, and returns finite numbers (H, ...), a row for each
            hypothesis. Terms read them as `window[name]` or `objects[name]`.

        Returns
        -------
        Node
            The node, to give to other terms as a parent.
        """
        return self.declare(Node(name, self.name, "observed", terms, measure))

    def switch(self, name: str, *terms: Term) -> Node:
        """Declare whether a hypothesis is on, `Σ_k z[h, k]`. It belongs on the plate "h".

        Parameters
        ----------
        name : str
            The node's name.
        *terms : Term
            Any `Cost` or `Penalty`.

        Returns
        -------
        Node
            The node, to give to other terms as a parent.
        """
        return self.declare(Node(name, self.name, "switch", terms))

    def choice(self, name: str, *terms: Term, states: int | None = None) -> Node:
        """Declare a state that each hypothesis takes if it is on, such as its prototype, pose or class.

        It belongs on the plate "h". z has a column for each combination of the choices' states, 1,024 at
        most. A term sees the combinations of the choices among its parents, and then of its own node, as its
        prototypes: in its costs, in `Objects.members` and in the choice that `surprise` gets. A `Penalty`
        sees all columns.

        Parameters
        ----------
        name : str
            The node's name.
        *terms : Term
            Any `Cost` or `Penalty`.
        states : int, optional
            How many it has. One choice may leave that to its terms, and on video to `learning.prototypes`.
            That one is the prototype, or else the first is. It varies slowest along the columns.

        Returns
        -------
        Node
            The node, to give to other terms as a parent.
        """
        return self.declare(Node(name, self.name, "choice", terms, states=states))

    def readout(self, name: str, *terms: Term) -> Node:
        """Declare an abnormality, which is computed from the parse. Only read-outs may depend on it.

        Parameters
        ----------
        name : str
            The node's name.
        *terms : Term
            Any `Readout` on the plate "h", `TrackReadout` on "track", or `PixelReadout` on "pixel".

        Returns
        -------
        Node
            The node, to give to other terms as a parent.
        """
        return self.declare(Node(name, self.name, "readout", terms))


# A shipped term reads its parents. A user's may read any column of its table, so its code is searched: a
# node's name among its texts is an edge, and so is an attribute that belongs to one of the usual nodes.
ATTRIBUTES = {
    "d": "descriptor objectness colours change outline wobble bulk",
    "l": "x y width height boxes tubes scale place velocity own_velocity pace ground_pace rest stay",
    "m": "prototype members",
}


def parents_of(term: Term, nodes: Mapping[str, Node], holder: Node) -> tuple[str, ...]:
    """The parents that the term names, and then the other nodes that its code reads."""
    if term.is_shipped:
        return term.parents
    words = set(_words(term, set()))
    read = [name for name, node in nodes.items() if node.kind == "observed" and repr(name) in words]
    usual = [name for name, names in ATTRIBUTES.items() if words.intersection(names.split())]
    # A term of the energy has all the evidence at hand, but only a read-out comes after the choice.
    read += [name for name in usual if name in nodes and (holder.kind == "readout" or name == "d")]
    return tuple(dict.fromkeys([*term.parents, *(name for name in read if name != holder.name)]))


def read_by(node: Node, nodes: Mapping[str, Node]) -> list[str]:
    """The names of the nodes that a node's terms name or read, each once."""
    return list(dict.fromkeys(name for term in node.terms for name in parents_of(term, nodes, node)))


def measured_nodes(nodes: Mapping[str, Node]) -> list[Node]:
    """The nodes of the user's own that must be measured, as some term stands on them or reads them."""
    read = {name for node in nodes.values() for name in read_by(node, nodes)}
    return [node for node in nodes.values() if node.measure and (node.terms or node.name in read)]


def _words(thing: object, seen: set[int]) -> Iterator[str]:
    """The names, and the texts in quotes, in a term's attributes, its code, and what that calls."""
    if id(thing) in seen:
        return
    seen.add(id(thing))
    parts: list[object] = []
    if isinstance(thing, str):
        yield repr(thing)
    elif isinstance(thing, CodeType):
        yield from thing.co_names
        parts = [*thing.co_consts]
    elif isinstance(thing, FunctionType) and not str(thing.__module__).startswith("vparse."):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        named = [thing.__globals__.get(word) for word in _words(thing.__code__, set())]
        parts = [thing.__code__, thing.__defaults__, *cells, *named]
    elif isinstance(thing, Term):
        classes = [cls for cls in type(thing).__mro__[:-1] if not cls.__module__.startswith("vparse.")]
        parts = [member for owner in (thing, *classes) for member in vars(owner).values()]
    elif isinstance(thing, dict | list | tuple | set | frozenset):
        parts = [*thing, *thing.values()] if isinstance(thing, dict) else [*thing]
    elif isinstance(thing, property | staticmethod | MethodType | partial):
        parts = [getattr(thing, name, None) for name in ("fget", "__func__", "func", "args", "keywords")]
    for part in parts:
        yield from _words(part, seen)


def check_declaration(nodes: Sequence[Node]) -> None:
    """Raise ModelError unless the nodes make a sound model."""
    for fault in chain(_faults_of_edges(nodes), _faults_of_counts(nodes)):
        raise ModelError(fault)


def _faults_of_edges(nodes: Sequence[Node]) -> Iterator[str]:
    """What is wrong with the terms' parents. A fault may rest on there being none before it."""
    kind_of = {node.name: node.kind for node in nodes}
    measured = {node.name for node in nodes if node.measure}
    for node in nodes:
        for parent in (parent for parent in node.parents if parent not in kind_of):
            yield f"node {node.name!r} has an undeclared parent {parent!r}; {suggest(parent, kind_of)}"
    try:
        TopologicalSorter({node.name: node.parents for node in nodes}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        yield f"node {cycle[0]!r} depends on itself: {' -> '.join(cycle)}; remove one of these parents"
    for node, term in _terms(nodes):
        kinds = [*(kind_of[parent] for parent in term.parents), *["choice"] * (node.kind == "choice")]
        for kind in (kind for kind in term.needs if kind not in kinds):
            yield f"term {term.name!r} of node {node.name!r} lacks a parent; give it one of the kind {kind}"
        if (unread := measured.intersection(term.parents)) and term.is_shipped and not term.reads_measured:
            remedy = "drop that parent, or give it to a term that compares objects, such as Appearance"
            yield f"term {term.name!r} cannot read the measured node {min(unread)!r}; {remedy}"
        if node.kind != "readout" and "readout" in kinds:
            yield f"node {node.name!r} depends on a read-out, which comes after the parse; drop that parent"


def _faults_of_counts(nodes: Sequence[Node]) -> Iterator[str]:
    if len(names := [node.name for node in nodes if node.kind == "choice" and not node.states]) > 1:
        yield f"node {names[1]!r} is a second choice beside {names[0]!r}; say how many states= it has"
    if len(names := [node.name for node in nodes if node.kind == "switch"]) > 1:
        yield f"node {names[1]!r} is a second switch; put its terms on {names[0]!r}"
    if not names:
        yield "the model has nothing to infer; declare a node with plate('h').switch('o')"
    earlier: dict[str, Term] = {}
    for node, term in _terms(nodes):
        if term.name in earlier:
            yield f"node {node.name!r} repeats the term name {term.name!r}; give one name=..."
        if isinstance(term, Likelihood) and any(isinstance(other, Likelihood) for other in earlier.values()):
            yield f"node {node.name!r} has a second likelihood; use replace() to change the first"
        earlier[term.name] = term


def _terms(nodes: Sequence[Node]) -> list[tuple[Node, Term]]:
    return [(node, term) for node in nodes for term in node.terms]


def graph_of(nodes: Mapping[str, Node]) -> "nx.DiGraph":
    """The graph of what the terms read, whose nodes have the attributes `plate` and `kind`."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"plate": node.plate, "kind": node.kind}) for name, node in nodes.items())
    graph.add_edges_from((parent, name) for name, node in nodes.items() for parent in read_by(node, nodes))
    # Two observed nodes may read each other, which a graph of causes cannot show.
    declared = {(parent, name) for name, node in nodes.items() for parent in node.parents}
    graph.remove_edges_from([(a, b) for a, b in graph.edges - declared if nx.has_path(graph, b, a)])
    return graph
