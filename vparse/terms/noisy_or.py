"""P(f | o, m, l): the leaky noisy-OR over pasted shape prototypes."""

import numpy as np

from vparse.errors import ModelError
from vparse.evidence.objects import Objects
from vparse.evidence.pasting import Lattice, misfit, paste
from vparse.evidence.typed import Evidence
from vparse.evidence.window import Window
from vparse.graph.kinds import Likelihood, Pixels
from vparse.settings import setting
from vparse.terms.shapes import learn_shapes
from vparse.types import Array

SHAPE_WINDOWS = 120  # enough for some hundred objects a prototype


class NoisyOr(Likelihood):
    """Σ_j weight_j · Φ(f_j, x_j), with Φ(f, x) = (1 − f) x − f log(1 − exp(−x)).

    x_j = −log(1 − leak_j) + Σ z[h, k] · w_k(j), where w_k = −log(1 − P_k) is shape k pasted at hypothesis h.
    For another likelihood, override `foreground`, `leaks` or `weights`.
    """

    formula = "Σ_j Φ(f_j, Σ z[h, k] · shape_k(j) − log(1 − leak))"
    reason = "has an outline that no normal prototype fits"
    needs = ("switch",)
    in_em = True

    leak: float = setting(0.05, "P(f = 1) where no hypothesis is", low=1e-12, high=1 - 1e-12)
    evidence: float = setting(80.0, "independent pixels that a tube of the usual size is worth", low=0.01)
    certainty: float = setting(0.97, "most P_k; at 1 a shape's weight is infinite", low=0.1, high=0.999999)
    rows: int = setting(24, "of a shape prototype", low=1, high=128)
    columns: int = setting(12, "of a shape prototype", low=1, high=128)

    def foreground(self, window: Window) -> Array:
        """f in [0, 1], of shape (T, h, w)."""
        return window.foreground

    def leaks(self, window: Window) -> float | Array:
        """The leak, as anything that broadcasts to (T, h, w)."""
        return self.leak

    def weights(self, window: Window) -> float | Array:
        """A factor on each pixel's Φ, as anything that broadcasts to (T, h, w)."""
        return 1.0

    def pixels(self, window: Window | Evidence) -> Pixels:
        if isinstance(window, Evidence):
            return self._typed(window)
        return Pixels(*paste(self.lattice(window), window.boxes, self._shapes(window)))

    def lattice(self, window: Window) -> Lattice:
        """The pixel plate of a window."""
        step = window.lattice

        def thin(values: float | Array) -> Array:
            full = np.broadcast_to(values, window.levels.shape)
            # An axis that was broadcast stays one long.
            return full[
                tuple(
                    slice(None, None if s else 1, n)
                    for s, n in zip(full.strides, (1, step, step), strict=True)
                )
            ]

        # Neighbouring pixels are far from independent: unweighted, they would drown every cost, and
        # a near object would count for many far ones.
        usual = window.perspective.height(np.arange(window.size[1])[:, None] + 0.5)
        worth = self.evidence * step**2 / (len(window.levels) * window.perspective.aspect * usual**2)
        weight = thin(self.weights(window)) * thin(worth) * thin(window.watched)
        foreground, leak = thin(self.foreground(window)), thin(self.leaks(window))
        if not (foreground.min() >= 0 and foreground.max() <= 1 and leak.min() > 0 and leak.max() < 1):
            raise ModelError("keep the foreground in [0, 1], and the leak strictly between 0 and 1")
        if not (weight.min() >= 0 and np.isfinite(weight.max())):
            raise ModelError("keep the pixels' weights finite, and not negative")
        shape = window.levels[:, ::step, ::step].shape
        return Lattice(np.broadcast_to(foreground, shape).astype(np.float32), leak, weight, step)

    def learn(self, objects: Objects) -> dict[str, Array]:
        parses = objects.parses[:: max(1, len(objects.parses) // SHAPE_WINDOWS)]
        seen = [
            (self.lattice(window), window.boxes[choice >= 0], choice[choice >= 0])
            for window, choice in parses
        ]
        shape = objects.tubes.shape[1], self.rows, self.columns, objects.prototypes
        return {"shapes": learn_shapes(seen, shape, -np.log1p(-self.certainty))}

    def surprise(self, window: Window, choice: Array) -> Array:
        on = choice >= 0
        return misfit(self.lattice(window), window.boxes[on], choice[on], self._shapes(window))

    def _shapes(self, window: Window) -> Array:
        shapes, wanted = self.learned["shapes"], (len(window.numbers), self.rows, self.columns)
        if shapes.shape[:-1] != wanted or not shapes.size:  # the kernels do not check
            raise ModelError(f"the shapes were learned as {shapes.shape[:-1]}, not {wanted}; fit again")
        return shapes.astype(np.float32, copy=False)

    def _typed(self, evidence: Evidence) -> Pixels:
        # A pixel that was not observed says nothing, which is what a weight of 0 does.
        weight = evidence.observed * np.asarray(self.weights(evidence), float)  # type: ignore[arg-type]
        foreground, leak = self.foreground(evidence), self.leaks(evidence)  # type: ignore[arg-type]
        if evidence.leaks:
            usual = dict(zip(evidence.pixel_names, np.broadcast_to(leak, weight.shape), strict=True))
            leak = np.array([*(usual | dict(evidence.leaks)).values()], float)
        return Pixels(evidence.cover, foreground, leak, weight, np.zeros((len(evidence), 1)), 0.0)
