"""The kind of term that explains the pixels: of a window of video, of a network, or of plain arrays."""

import inspect
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from vparse.errors import ModelError
from vparse.model.arrays import Arrays
from vparse.model.shapes import SHAPE_WINDOWS, learn_shapes
from vparse.model.term import Term, per_pixel, scalar
from vparse.networks.evidence import Evidence
from vparse.settings import setting
from vparse.solve.problem.checks import numbers
from vparse.types import Array
from vparse.vision.objects import Objects
from vparse.vision.pasting import NO_LEAK, Lattice, Pixels, paste, paste_under, pasted
from vparse.vision.window import Window

if TYPE_CHECKING:
    import cvxpy as cp

    from vparse.model.graph import Node
    from vparse.solve.problem.losses import Losses


class Likelihood(Term):
    """A term for how the selected hypotheses explain the pixels: `Σ weight · loss(cover, foreground)`.

    A pixel's cover is the sum of the shapes that the selected hypotheses paste on it, `Σ z · shape`.
    Subclass it and define `loss`; the shapes lie from 0 to `ceiling`, and are learned under that loss. It
    belongs on an observed node of the plate "pixel", with the switch among its parents, and a model has at
    most one. Under a loss of your own, `terms.Continuity` is left out, and a problem can be saved only as
    `.cbf`.

    Parameters
    ----------
    *parents, name, **settings
        As for `Term`.
    shapes : Node or str, optional
        On plain arrays, the observed node that holds each hypothesis's cover: (H, ..., P), with an axis for
        each choice among the parents, and P flat or in the foreground's shape. It may be sparse, also as a
        matrix (H · states, P). A `NoisyOr` takes chances. On video the shapes are learned.

    Attributes
    ----------
    limits : tuple of float
        The least and the most foreground that the loss allows: 0 and 1, unless a subclass sets others.
    evidence : float
        A setting that weighs the pixels of video against the costs. Its default, 240, suits a loss of about 1
        for a missed pixel; raise it if objects are dropped. Other data counts by `weight` alone.
    rows, columns : int
        Settings: the size of a shape prototype, 24 by 12.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from vparse import Likelihood, models
    >>> class Huber(Likelihood):
    ...     def loss(self, cover, foreground):
    ...         return cp.huber(cover - foreground, 0.5)
    >>> models.stvp().replace("noisy_or", Huber()).terms["huber"]
    Huber(o, m, l)
    """

    plate = "pixel"
    nodes = ("observed",)
    needs = ("switch",)
    formula = "Σ_j loss(Σ z[h, k] · shape_k(j), f_j)"
    reason = "has an outline that no normal prototype fits"
    in_em = True
    limits: ClassVar[tuple[float, float]] = (0, 1)
    _shapes_node: str | None = None

    # Three times the noisy-OR's, whose loss for a missed pixel is 3 where a squared one's is 1.
    evidence: float = setting(240.0, "factor on the mean loss over a tube of the usual size", low=0.01)
    rows: int = setting(24, "of a shape prototype", low=1, high=128)
    columns: int = setting(12, "of a shape prototype", low=1, high=128)

    def __init__(self, *parents: "Node | str", shapes: "Node | str | None" = None, **settings: Any) -> None:
        super().__init__(*parents, *[] if shapes is None else [shapes], **settings)
        self._shapes_node = None if shapes is None else self.parents[-1]

    @property
    def ceiling(self) -> float:
        """The most that one shape may add to a pixel's cover, 10. A subclass may set a number here."""
        return 10.0

    @property
    def has_own_loss(self) -> bool:
        """False for a noisy-OR, whose loss the solvers know already.

        :meta private:
        """
        return True

    def loss(self, cover: "cp.Expression", foreground: Array) -> "cp.Expression":
        """State each pixel's loss, that of background pixels too. A subclass must define it.

        A smooth loss takes the fast path. One with a kink goes to CVXPY, and its shapes are fitted only to
        within a few percent of the best. On plain arrays, each further parameter gets the observed node of
        the pixels that has its name, as in `loss(self, cover, foreground, noise)`.

        Parameters
        ----------
        cover : (P,) cvxpy.Expression
            The cover of P pixels.
        foreground : (P,) ndarray
            Their foreground, within `limits`.

        Returns
        -------
        (P,) cvxpy.Expression
            Each entry must be convex, depend on its own pixel alone, and be finite for every cover from 0
            up. Multiply with `cp.multiply`, since `*` between vectors is an inner product.
        """
        raise ModelError(
            f"term {self.name!r} is a Likelihood, so define its method loss(self, cover, foreground)"
        )

    def foreground(self, window: Window) -> Array:
        """Give the foreground that is to be explained. By default, it is `window.foreground`.

        Parameters
        ----------
        window : Window or Evidence
            What is being parsed: T frames of h by w pixels, or a network with P effects.

        Returns
        -------
        ndarray
            Values within `limits`, which broadcast to (T, h, w), or to (P,).
        """
        return window.foreground

    def weights(self, window: Window) -> float | Array:
        """Give a factor on each pixel's loss. By default, it is 1.

        Parameters
        ----------
        window : Window or Evidence
            What is being parsed: T frames of h by w pixels, or a network with P effects.

        Returns
        -------
        float or ndarray
            Values from 0 up, which broadcast to (T, h, w), or to (P,).
        """
        return 1.0

    def lattice(self, window: Window) -> Lattice:
        """The pixels of a window that count, with their foreground and weights.

        :meta private:
        """
        step = window.lattice
        foreground, weight = self._observed(window, window.levels.shape, step)
        # Neighbouring pixels are far from independent: unweighted, they would drown every cost, and
        # a near object would count for many far ones.
        usual = window.perspective.holder(np.arange(0, window.size[1], step)[:, None] + 0.5)
        scale = self.evidence * step**2 / (len(window.levels) * window.perspective.aspect * usual**2)
        full = np.broadcast_to(foreground, window.levels[:, ::step, ::step].shape).astype(np.float32)
        return Lattice(full, np.array(NO_LEAK), weight * scale * window.watched[::step, ::step], step)

    def pixels(self, window: Window | Evidence | Arrays) -> Pixels:
        """The term's part of a window's problem.

        :meta private:
        """
        if not isinstance(window, Window):
            return self._typed(window) if isinstance(window, Evidence) else self._of_arrays(window)
        given = self._lattice(window), window.footprints, self._shapes(window)
        if not self.has_own_loss:
            return paste(*given)
        pixels = paste_under(lambda f: self._losses(f).values(np.zeros(len(f))), *given)
        return replace(pixels, loss=self.loss)

    def learn(self, objects: Objects) -> dict[str, Array]:
        """Learn the shapes that minimise the loss of the training parses.

        Parameters
        ----------
        objects : Objects
            The objects of the training parses.

        Returns
        -------
        dict
            "shapes" is an array (T, rows, columns, K), for T frames and K prototypes.
        """
        parses = objects.parses[:: max(1, len(objects.parses) // SHAPE_WINDOWS)]
        seen = [
            (self._lattice(window), window.footprints[choice >= 0], choice[choice >= 0])
            for window, choice in parses
        ]
        shape = objects.tubes.shape[1], self.rows, self.columns, objects.prototypes
        if not (ceiling := scalar(f"ceiling of term {self.name!r}", self.ceiling)) > 0:
            raise ModelError(f"ceiling of term {self.name!r} is {ceiling:g}; make it positive")
        return {"shapes": learn_shapes(seen, shape, ceiling, self._losses if self.has_own_loss else None)}

    def surprise(self, window: Window, choice: Array) -> Array:
        """Say how badly each selected hypothesis fits its pixels. By default, that is its box's mean loss.

        Parameters
        ----------
        window : Window
            What was parsed, with H hypotheses.
        choice : (H,) ndarray of int
            Each hypothesis's prototype, or -1 where it is off.

        Returns
        -------
        (N,) ndarray
            A value for each of the N hypotheses with `choice >= 0`, in order. It is higher for the more
            abnormal, in any unit, since `fit` calibrates it.
        """
        lattice, on = self._lattice(window), choice >= 0
        pixel, owner, cover = pasted(lattice, window.footprints[on], choice[on], self._shapes(window))
        misfit, count = self._misfit(cover, *lattice.at(pixel)[:2]), np.count_nonzero(on)
        return np.bincount(owner, misfit, count) / np.maximum(np.bincount(owner, minlength=count), 1)

    def _misfit(self, cover: Array, foreground: Array, leak: Array) -> Array:
        """What `surprise` averages over the pixels of a box."""
        return self._losses(foreground).values(cover)

    def _losses(self, foreground: Array) -> "Losses":
        from vparse.solve.problem.losses import Losses

        return Losses(self.loss, self.name, foreground)

    def _observed(self, window: Any, shape: tuple[int, ...], step: int = 1) -> tuple[Array, Array]:
        """The foreground and the weights."""
        term = f"of term {self.name!r}"
        foreground = per_pixel(f"foreground() {term}", self.foreground(window), shape, step)
        weight = per_pixel(f"weights() {term}", self.weights(window), shape, step)
        low, high = self.limits
        if foreground.size and not low <= foreground.min() <= foreground.max() <= high:
            node = f", the node {window.holder!r}," if isinstance(window, Arrays) else ""
            span = f"from {foreground.min():g} to {foreground.max():g}"
            raise ModelError(
                f"foreground() {term}{node} must lie in [{low:g}, {high:g}], and is {span}; scale it, or use "
                "a loss with other `limits`, such as terms.Squared"
            )
        if weight.min(initial=0) < 0:
            raise ModelError(f"weights() {term} must not be negative")
        return foreground, weight

    def _lattice(self, window: Window) -> Lattice:
        if self._shapes_node:
            raise ModelError(f"term {self.name!r} learns its shapes on video; drop shapes=")
        lattice = self.lattice(window)
        # The compiled kernels do not check their bounds.
        if not (isinstance(lattice, Lattice) and lattice.fits(window.levels.shape)):
            raise ModelError(
                f"lattice() of term {self.name!r} does not have the window's shape; override foreground() "
                "or weights() in its place"
            )
        return lattice

    def _shapes(self, window: Window) -> Array:
        shapes, wanted = self.learned["shapes"], (len(window.numbers), self.rows, self.columns)
        # The compiled kernels do not check their bounds.
        if shapes.shape[:-1] != wanted or not shapes.size:
            raise ModelError(
                f"learn() of term {self.name!r} gave shapes of {shapes.shape[:-1]} for each prototype, "
                f"not {wanted}; fit again"
            )
        return shapes.astype(np.float32, copy=False)

    def _typed(self, evidence: Evidence) -> Pixels:
        """The pixels of a network, whose cover is given and needs no shapes."""
        shape = evidence.observed.shape
        foreground, weight = (np.broadcast_to(part, shape) for part in self._observed(evidence, shape))
        # A pixel that was not observed says nothing, which is what a weight of 0 does.
        weight = evidence.observed * weight.astype(float)
        cost = np.zeros((len(evidence), 1))
        return Pixels(evidence.cover, foreground, NO_LEAK, weight, cost, 0.0, self.loss)

    def _of_arrays(self, arrays: Arrays) -> Pixels:
        """Every pixel of plain arrays, in order, under the shapes that came with them."""
        if not self._shapes_node:
            raise ModelError(
                f"term {self.name!r} has no shapes; name their node, as in shapes=h.observed('s')"
            )
        shape, shapes = arrays.foreground.shape, arrays.shapes(self._shapes_node, self)
        foreground, weight = (np.broadcast_to(part, shape).ravel() for part in self._observed(arrays, shape))
        shapes.data = self._cover_of(shapes.data, f"node {self._shapes_node!r}")
        further = [*inspect.signature(self.loss).parameters.values()][2:]
        named = (p for p in further if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
        read = [p.name for p in named if p.name in arrays or p.default is p.empty]
        cost = np.zeros((len(arrays), shapes.shape[0] // len(arrays) if len(arrays) else 1))
        observed = {name: arrays[name].ravel() for name in read}
        return Pixels(shapes.T, foreground, NO_LEAK, weight, cost, 0.0, self.loss, observed)

    def _cover_of(self, shapes: Array, what: str) -> Array:
        return numbers(what, shapes, 0)
