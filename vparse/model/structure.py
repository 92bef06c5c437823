"""A model's choices, and what each term sees of them.

A term sees the combinations of the choices among its parents, and then of its own node, as its prototypes.
So one that was written for a single choice prices, learns and scores under any number of them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from vparse.errors import ModelError
from vparse.model.term import T, Term, learn
from vparse.solve.problem.choices import joint_state
from vparse.types import Array
from vparse.vision.objects import STATE, Objects, selected
from vparse.vision.window import Window

if TYPE_CHECKING:
    from vparse.model.graph import Node

MAX_COLUMNS = 1024  # of z: the product of all choices' states
OPEN = 0  # states of a choice that has as many as its terms tell apart, or as `fit` is to learn
UNNAMED = ""  # the prototype of a model that declares no choice


@dataclass(frozen=True)
class Structure:
    """The states of each choice, the prototype's first, and the choices on which each term depends."""

    states: Mapping[str, int] = field(default_factory=lambda: {UNNAMED: OPEN})
    parents: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.columns > MAX_COLUMNS:
            sizes = (f"{size:,} of {name or 'the prototype'}" for name, size in self.states.items() if size)
            raise ModelError(
                f"the choices make {self.columns:,} columns ({' × '.join(sizes)}), past the limit of "
                f"{MAX_COLUMNS:,}; give them fewer states"
            )

    @classmethod
    def of(cls, nodes: Mapping[str, "Node"]) -> Self:
        """The prototype is the choice whose states are open, or else the first."""
        choices = sorted((n for n in nodes.values() if n.kind == "choice"), key=lambda n: bool(n.states))
        states = {node.name: node.states or OPEN for node in choices}
        parents = {
            term.name: tuple(name for name in dict.fromkeys([*term.parents, node.name]) if name in states)
            for node in nodes.values()
            for term in node.terms
        }
        return cls(states or {UNNAMED: OPEN}, parents)

    @property
    def prototype(self) -> str:
        return next(iter(self.states))

    @property
    def further(self) -> list[str]:
        """The choices beside the prototype."""
        return [*self.states][1:]

    @property
    def columns(self) -> int:
        return math.prod(size or 1 for size in self.states.values())

    def closed(self, prototypes: int) -> Self:
        """With so many prototypes, if their number was open."""
        return replace(self, states={name: size or prototypes for name, size in self.states.items()})

    def axes(self, term: Term) -> tuple[str, ...]:
        """A term that depends on no choice may still tell the prototypes apart."""
        return self.parents.get(term.name) or (self.prototype,)

    def reads_further(self, term: Term) -> bool:
        return self.axes(term) != (self.prototype,)

    def seen_by(self, term: Term, choice: Array) -> Array:
        """Columns of z, or -1, as the term's prototypes."""
        return joint_state(self.states, self.axes(term), choice)

    def prototypes_in(self, term: Term, shape: tuple[int, ...], what: str) -> int:
        """How many prototypes a term's array (H, ...) tells apart: 1 if none. It may be flat, as (H, K)."""
        sizes, width = [self.states[name] for name in self.axes(term)], math.prod(shape[1:])
        prototypes = width // math.prod(filter(None, sizes)) if OPEN in sizes else 1
        wanted = tuple(size or prototypes for size in sizes)
        if width != 1 and shape[1:] not in (wanted, (math.prod(wanted),)):
            needed = ", ".join(str(size or "K") for size in sizes)
            raise ModelError(
                f"{what} gave the shape {shape}; return ({shape[0]},), or ({shape[0]}, {needed}) for the "
                f"states of {' and '.join(name or 'the prototype' for name in self.axes(term))}"
            )
        return max(prototypes, 1)

    def objects(self, window: Window, choice: Array) -> Objects:
        """The objects of a parse. Where there are several choices, each has a column."""
        states = {name: joint_state(self.states, [name], choice) for name in self.states}
        objects = selected(window, states[self.prototype], self.states[self.prototype])
        named = {STATE + name: state[choice >= 0] for name, state in states.items() if self.further}
        return replace(objects.extended(named), parses=[(window, choice)])

    def as_seen(self, term: Term, objects: Objects) -> Objects:
        """The objects and their parses, with the term's prototypes. The structure must be `closed`."""
        if not self.further:
            return objects
        sizes = [self.states[name] for name in self.axes(term)]
        joint = np.ravel_multi_index([objects[name] for name in self.axes(term)], sizes)
        parses = [(window, self.seen_by(term, choice)) for window, choice in objects.parses]
        return replace(objects.extended({"prototype": joint}), prototypes=math.prod(sizes), parses=parses)

    def learn(self, term: T, objects: Objects) -> T:
        return learn(term, self.as_seen(term, objects))
