"""The edges of the graph: which nodes a term reads, whether or not it names them.

A shipped term reads its parents. A user's may read any column of its table, so its code is searched: a
node's name among its texts is an edge, and so is an attribute that belongs to one of the usual nodes.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType

from vparse.graph.node import Node
from vparse.graph.term import Term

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
    read = [name for name, node in nodes.items() if node.measure and repr(name) in words]
    usual = [name for name, names in ATTRIBUTES.items() if words.intersection(names.split())]
    # A term of the energy has all the evidence at hand, but only a read-out comes after the choice.
    read += [name for name in usual if name in nodes and (holder.kind == "readout" or name == "d")]
    return tuple(dict.fromkeys([*term.parents, *(name for name in read if name != holder.name)]))


def measured_nodes(nodes: Mapping[str, Node]) -> list[Node]:
    """The nodes of the user's own that must be measured, as some term stands on them or reads them."""
    read = {name for node in nodes.values() for term in node.terms for name in parents_of(term, nodes, node)}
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
