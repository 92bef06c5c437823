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
    """

    name: str
    plate: str
    kind: str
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
        """The names of its terms' parents, each once."""
        return tuple(dict.fromkeys(parent for term in self.terms for parent in term.parents))


@dataclass(frozen=True)
class Plate:
    """A plate of a model, on which nodes are declared. `Model.plate` gives it.

    Each method adds a node to that model, in place. It raises `ModelError` if the name is taken, or if a term
    does not belong on such a node. A model has exactly one switch and at most one choice, and these two are
    all that is inferred.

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

    def choice(self, name: str, *terms: Term) -> Node:
        """Declare a hypothesis's prototype, the k at which `z[h, k]` is 1. It belongs on the plate "h".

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
        return self.declare(Node(name, self.name, "choice", terms))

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
