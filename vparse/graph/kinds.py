"""The five kinds of term. A term of one's own subclasses one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Union

import numpy as np

from vparse.errors import ModelError
from vparse.evidence.objects import Objects
from vparse.evidence.window import Window
from vparse.graph.term import Parent, Term
from vparse.settings import Value
from vparse.types import Array

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy import sparse

Convex = Union["cp.Expression", "cp.Constraint", Sequence[Union["cp.Expression", "cp.Constraint"]]]


class Cost(Term):
    """A price for switching a hypothesis on with a prototype: linear in z."""

    nodes = ("switch", "choice", "observed")
    formula = "Σ z[h, k] · cost[h, k]"

    def cost(self, window: Window) -> Array:
        """The price, in nats: (H,) or (H, K)."""
        raise ModelError(f"term {self.name!r} is a Cost, so define its method cost(self, window)")

    def constant(self, window: Window) -> float:
        """What the term adds to the energy with every hypothesis off."""
        return 0.0

    def surprise(self, window: Window, choice: Array) -> Array:
        """How abnormal it finds each selected hypothesis of a parse. By default, the price paid."""
        cost, on = np.asarray(self.cost(window), float), np.flatnonzero(choice >= 0)
        return cost[on] if cost.ndim == 1 else cost[on, choice[on] if cost.shape[1] > 1 else 0]


@dataclass(frozen=True)
class Pixels:
    """A likelihood's part of a problem; the fields are those of `Problem`."""

    cover: "sparse.csr_array"  # (P, H·K)
    foreground: Array  # (P,)
    leak: float | Array
    weight: Array  # (P,)
    cost: Array  # (H, K): the background pixels, which are linear in z
    constant: float


class Likelihood(Term):
    """How the selected hypotheses explain the pixels. A model has at most one."""

    plate = "pixel"
    nodes = ("observed",)

    def pixels(self, window: Window) -> Pixels:
        raise ModelError(f"term {self.name!r} gives no pixels; subclass NoisyOr to change the likelihood")

    def surprise(self, window: Window, choice: Array) -> Array:
        """How badly each selected hypothesis of a parse fits its pixels."""
        return np.zeros(int((choice >= 0).sum()))


class Penalty(Term):
    """Any convex penalty or constraint on z, written as a CVXPY expression.

    Give a function of (z, window), or subclass and define `penalty`. It returns a scalar expression,
    a constraint, or a list of those. `gradient(z, window)` is optional, and only saves time.
    """

    nodes = ("switch", "choice")
    formula = "a convex function of z"
    gradient: Callable[..., Array] | None = None
    _function: Callable[["cp.Variable", Window], Convex] | None = None

    def __init__(
        self,
        name: str | None = None,
        function: Callable[["cp.Variable", Window], Convex] | None = None,
        *parents: Parent | str,
        gradient: Callable[[Array, Window], Array] | None = None,
        **settings: Value,
    ) -> None:
        if not isinstance(name, str | None):
            raise ModelError("a Penalty takes its name first: Penalty('count', lambda z, window: ...)")
        super().__init__(*parents, name=name, **settings)
        self._function = function
        if gradient is not None:
            self.gradient = gradient

    def penalty(self, z: "cp.Variable", window: Window) -> Convex:
        if self._function is None:
            raise ModelError(f"penalty {self.name!r} is empty; give it a function of (z, window)")
        return self._function(z, window)


class Readout(Term):
    """How abnormal each object of a parse is. It takes no part in the parsing."""

    nodes = ("readout",)

    def score(self, objects: Objects) -> Array:
        """(N,), higher for the more abnormal, in any unit: `fit` calibrates it."""
        raise ModelError(f"term {self.name!r} is a Readout, so define its method score(self, objects)")

    def sources(self, objective: Sequence[Term]) -> Sequence[Term]:
        """The terms that get a share of the score through this one."""
        return (self,)


class PixelReadout(Term):
    """How abnormal each pixel is, given its frame's objects."""

    plate = "pixel"
    nodes = ("readout",)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        """A map (h, w) from P(f = 1) (h, w), and boxes (N, 4) of centre and size with their scores (N,)."""
        raise ModelError(f"term {self.name!r} is a PixelReadout, so define its method paint")
