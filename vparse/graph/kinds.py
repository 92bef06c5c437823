"""The kinds of term. A term of one's own subclasses one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import ModelError
from vparse.evidence.nearby import Nearby
from vparse.evidence.objects import Objects
from vparse.evidence.pasting import NO_LEAK, Lattice, paste, paste_under, pasted
from vparse.evidence.tracks import Track
from vparse.evidence.window import Window
from vparse.graph.blame import blame, per_pixel, scalar
from vparse.graph.shapes import SHAPE_WINDOWS, learn_shapes
from vparse.graph.term import Parent, Term
from vparse.networks.evidence import Evidence
from vparse.settings import Value, setting
from vparse.solve import Extra
from vparse.types import Array

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy import sparse

    from vparse.solve.problem.convex.loss import Losses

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
        """(N,): how abnormal it finds each of a parse's N selected hypotheses. By default, the price paid.

        `choice` (H,) holds each hypothesis's prototype, or -1; the result has a value where `choice >= 0`.
        """
        cost, on = np.asarray(self.cost(window), float), np.flatnonzero(choice >= 0)
        return cost[on] if cost.ndim == 1 else cost[on, choice[on] if cost.shape[1] > 1 else 0]


class Transition(Cost):
    """A cost, and a noisy-OR row for each object of the neighbouring windows. `terms.Continuity` is one."""

    needs = ("switch",)

    def rows(self, window: Window, nearby: Nearby) -> tuple[Array, float, float]:
        """The chance (N, H) that each hypothesis explains each object, the rows' leak, and their weight."""
        raise NotImplementedError


@dataclass(frozen=True)
class Pixels:
    """A likelihood's part of a problem; the fields are those of `Problem`."""

    cover: "sparse.csr_array"  # (P, H·K)
    foreground: Array  # (P,)
    leak: float | Array
    weight: Array  # (P,)
    cost: Array  # (H, K): the background pixels, which are linear in z
    constant: float
    loss: Callable[[Any, Array], Any] | None = None


class Likelihood(Term):
    """How the selected hypotheses explain the pixels: Σ weight · loss(cover, foreground).

    A pixel's cover is Σ z · shape. Define `loss`; the shapes are not negative, and are learned under it. A
    model has at most one likelihood.
    """

    plate = "pixel"
    nodes = ("observed",)
    needs = ("switch",)
    formula = "Σ_j loss(Σ z[h, k] · shape_k(j), f_j)"
    reason = "has an outline that no normal prototype fits"
    in_em = True

    # Three times the noisy-OR's, whose loss for a missed pixel is 3 where a squared one's is 1.
    evidence: float = setting(240.0, "factor on the mean loss over a tube of the usual size", low=0.01)
    rows: int = setting(24, "of a shape prototype", low=1, high=128)
    columns: int = setting(12, "of a shape prototype", low=1, high=128)

    @property
    def ceiling(self) -> float:
        """The most that one shape may add to a pixel's cover. A subclass may set a number here."""
        return 10.0

    @property
    def has_own_loss(self) -> bool:
        """Whether it is no noisy-OR."""
        return self._own_loss() is not None

    def loss(self, cover: "cp.Expression", foreground: Array) -> "cp.Expression":
        """A CVXPY expression for each pixel, background ones too: convex, and defined for cover >= 0."""
        raise ModelError(
            f"term {self.name!r} is a Likelihood, so define its method loss(self, cover, foreground)"
        )

    def foreground(self, window: Window) -> Array:
        """f in [0, 1], of shape (T, h, w)."""
        return window.foreground

    def weights(self, window: Window) -> float | Array:
        """A factor on each pixel's loss, as anything that broadcasts to (T, h, w)."""
        return 1.0

    def lattice(self, window: Window) -> Lattice:
        """The pixel plate of a window."""
        step = window.lattice
        foreground, weight = self._observed(window, window.levels.shape, step)
        # Neighbouring pixels are far from independent: unweighted, they would drown every cost, and
        # a near object would count for many far ones.
        usual = window.perspective.holder(np.arange(0, window.size[1], step)[:, None] + 0.5)
        worth = self.evidence * step**2 / (len(window.levels) * window.perspective.aspect * usual**2)
        full = np.broadcast_to(foreground, window.levels[:, ::step, ::step].shape).astype(np.float32)
        return Lattice(full, np.array(NO_LEAK), weight * worth * window.watched[::step, ::step], step)

    def pixels(self, window: Window | Evidence) -> Pixels:
        """The term's part of a window's problem."""
        if isinstance(window, Evidence):
            return self._typed(window)
        given = self._lattice(window), window.footprints, self._shapes(window)
        if (loss := self._own_loss()) is None:
            return Pixels(*paste(*given))
        return Pixels(*paste_under(lambda f: self._losses(f).values(np.zeros(len(f))), *given), loss)

    def learn(self, objects: Objects) -> dict[str, Array]:
        """`shapes`, (T, rows, columns, K), which minimise the loss of the training parses."""
        parses = objects.parses[:: max(1, len(objects.parses) // SHAPE_WINDOWS)]
        seen = [
            (self._lattice(window), window.footprints[choice >= 0], choice[choice >= 0])
            for window, choice in parses
        ]
        shape = objects.tubes.shape[1], self.rows, self.columns, objects.prototypes
        if not (ceiling := scalar(f"ceiling of term {self.name!r}", self.ceiling)) > 0:
            raise ModelError(f"ceiling of term {self.name!r} is {ceiling:g}; make it positive")
        return {"shapes": learn_shapes(seen, shape, ceiling, self._losses if self._own_loss() else None)}

    def surprise(self, window: Window, choice: Array) -> Array:
        """(N,): how badly each selected hypothesis fits its pixels. By default, its box's mean loss."""
        lattice, on = self._lattice(window), choice >= 0
        pixel, owner, cover = pasted(lattice, window.footprints[on], choice[on], self._shapes(window))
        return self._means(owner, self._losses(lattice.at(pixel)[0]).values(cover), choice)

    def _own_loss(self) -> Callable[[Any, Array], Any] | None:
        """`loss`, unless the solvers know it already."""
        return self._blamed_loss

    def _blamed_loss(self, cover: "cp.Expression", foreground: Array) -> "cp.Expression":
        with blame(f"the loss of {self.name!r}"):
            return self.loss(cover, foreground)

    def _losses(self, foreground: Array) -> "Losses":
        from vparse.solve.problem.convex.loss import Losses

        return Losses(self._blamed_loss, self.name, foreground)

    def _observed(self, window: Any, shape: tuple[int, ...], step: int = 1) -> tuple[Array, Array]:
        """The foreground and the weights."""
        term = f"of term {self.name!r}"
        foreground = per_pixel(f"foreground() {term}", self.foreground(window), shape, step)
        weight = per_pixel(f"weights() {term}", self.weights(window), shape, step)
        if not (foreground.min(initial=0) >= 0 and foreground.max(initial=0) <= 1):
            raise ModelError(f"foreground() {term} must lie in [0, 1]")
        if weight.min(initial=0) < 0:
            raise ModelError(f"weights() {term} must not be negative")
        return foreground, weight

    def _lattice(self, window: Window) -> Lattice:
        lattice = self.lattice(window)
        if not (
            isinstance(lattice, Lattice) and lattice.fits(window.levels.shape)
        ):  # the kernels do not check
            raise ModelError(
                f"lattice() of term {self.name!r} does not have the window's shape; override foreground() "
                "or weights() in its place"
            )
        return lattice

    def _shapes(self, window: Window) -> Array:
        shapes, wanted = self.learned["shapes"], (len(window.numbers), self.rows, self.columns)
        if shapes.shape[:-1] != wanted or not shapes.size:  # the kernels do not check
            raise ModelError(
                f"learn() of term {self.name!r} gave shapes of {shapes.shape[:-1]} for each prototype, "
                f"not {wanted}; fit again"
            )
        return shapes.astype(np.float32, copy=False)

    def _typed(self, evidence: Evidence) -> Pixels:
        shape = evidence.observed.shape
        foreground, weight = (np.broadcast_to(each, shape) for each in self._observed(evidence, shape))
        # A pixel that was not observed says nothing, which is what a weight of 0 does.
        weight, cost = evidence.observed * weight.astype(float), np.zeros((len(evidence), 1))
        return Pixels(evidence.cover, foreground, NO_LEAK, weight, cost, 0.0, self._own_loss())

    @staticmethod
    def _means(owner: Array, values: Array, choice: Array) -> Array:
        count = np.count_nonzero(choice >= 0)
        return np.bincount(owner, values, count) / np.maximum(np.bincount(owner, minlength=count), 1)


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
        """A scalar expression in the (H, K) z, a constraint, or a list of those."""
        if self._function is None:
            raise ModelError(f"penalty {self.name!r} is empty; give it a function of (z, window)")
        return self._function(z, window)

    def extra(self, window: Any) -> Extra:
        """The term as the solvers take it."""

        def build(z: Any) -> list[Any]:
            import cvxpy as cp

            with blame(f"term {self.name!r}"):
                built = self.penalty(z, window)
            pieces = built if isinstance(built, list | tuple) else [built]
            return [self.weight * piece if isinstance(piece, cp.Expression) else piece for piece in pieces]

        def gradient(z: Array) -> Array:
            with blame(f"term {self.name!r}"):
                slopes = np.asarray(self.gradient(z, window))  # type: ignore[misc]
            if slopes.shape not in ((), z.shape, (len(z), 1), (1, z.shape[1]), z.shape[1:]):
                raise ModelError(
                    f"gradient() of term {self.name!r} gave the shape {slopes.shape}; return {z.shape}"
                )
            return self.weight * slopes

        return Extra(self.name, build, gradient if self.gradient else None)


class Readout(Term):
    """How abnormal each object of a parse is. It takes no part in the parsing."""

    nodes = ("readout",)

    def score(self, objects: Objects) -> Array:
        """(N,), higher for the more abnormal, in any unit: `fit` calibrates it."""
        raise ModelError(f"term {self.name!r} is a Readout, so define its method score(self, objects)")

    def sources(self, objective: Sequence[Term]) -> Sequence[Term]:
        """The terms that get a share of the score through this one."""
        return (self,)


class TrackReadout(Term):
    """How abnormal each track is, given its history so far. It takes no part in the parsing.

    `learn`, if it is defined, gets the finished tracks of the training footage. `fit` calibrates the term on
    the highest value of each held-out track, so that a track is one sample. What hardly any normal track
    shows cannot be calibrated so: such a term compares with normal tracks itself, and sets `unit`.
    """

    plate = "track"
    nodes = ("readout",)

    unit: float = setting(0.0, "its value that is worth a score of 1; 0 lets fit find a scale", low=0)
    held_out: bool = setting(True, "false lets it know the training tracks on which the threshold is set")

    def score(self, tracks: Sequence[Track]) -> ArrayLike:
        """(N,): a value for each of the N tracks in view, higher for the more abnormal, in any unit."""
        raise ModelError(f"term {self.name!r} is a TrackReadout, so define its method score(self, tracks)")


class PixelReadout(Term):
    """How abnormal each pixel is, given its frame's objects."""

    plate = "pixel"
    nodes = ("readout",)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        """A map (h, w) from P(f = 1) (h, w), and boxes (N, 4) of centre and size with their scores (N,)."""
        raise ModelError(f"term {self.name!r} is a PixelReadout, so define its method paint")
