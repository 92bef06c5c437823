"""Nodes, and the plates on which they are declared."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from vparse.errors import ModelError
from vparse.evidence.window import Window
from vparse.graph.term import Term
from vparse.types import Array

PLATES = ("h", "pixel", "track")
Measure = Callable[[Window, Array], ArrayLike]
"""Computes an observed node, a row per hypothesis, from a window and its RGB frames (T, h, w, 3)."""


@dataclass(frozen=True)
class Node:
    """A variable with one copy per hypothesis, pixel or track. Its edges come from its terms."""

    name: str
    plate: str
    kind: str  # observed, switch, choice or readout
    terms: tuple[Term, ...] = ()
    measure: Measure | None = None

    def __post_init__(self) -> None:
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
        return tuple(dict.fromkeys(parent for term in self.terms for parent in term.parents))


@dataclass(frozen=True)
class Plate:
    """Declares nodes into a model."""

    name: str
    declare: Callable[[Node], Node]

    def observed(self, name: str, *terms: Term, measure: Measure | None = None) -> Node:
        """Evidence. With `measure`, terms read it as `window[name]`."""
        return self.declare(Node(name, self.name, "observed", terms, measure))

    def switch(self, name: str, *terms: Term) -> Node:
        """Whether a hypothesis is on: Σ_k z[h, k]."""
        return self.declare(Node(name, self.name, "switch", terms))

    def choice(self, name: str, *terms: Term) -> Node:
        """The prototype of a hypothesis that is on: the k at which z[h, k] is 1."""
        return self.declare(Node(name, self.name, "choice", terms))

    def readout(self, name: str, *terms: Term) -> Node:
        """An abnormality, computed from the parse."""
        return self.declare(Node(name, self.name, "readout", terms))
