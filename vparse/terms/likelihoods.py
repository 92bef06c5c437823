"""P(f | o, m, l): how the pasted shapes explain the foreground. The leaky noisy-OR, and two losses."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from vparse.errors import ModelError
from vparse.model.arrays import Arrays
from vparse.model.kinds import Likelihood
from vparse.model.term import per_pixel
from vparse.networks.evidence import CERTAIN, Evidence
from vparse.settings import setting
from vparse.solve.problem.checks import numbers
from vparse.types import Array
from vparse.vision.pasting import Lattice, Pixels
from vparse.vision.window import Window

if TYPE_CHECKING:
    import cvxpy as cp

MIN_VIDEO_LEAK = 1e-30  # not 0, since some foreground has no hypothesis


class NoisyOr(Likelihood):
    """The leaky noisy-OR likelihood: any selected hypothesis can turn on the pixels of its shape.

    It measures `Σ_j weight_j · Φ(f_j, x_j)` in nats, with `Φ(f, x) = (1 − f) x − f log(1 − exp(−x))` and
    `x_j = −log(1 − leak_j) + Σ z[h, k] · w_k(j)`. There `w_k = −log(1 − P_k)` is shape k, pasted at
    hypothesis h. A subclass may override `foreground`, `leaks` and `weights`. For another loss, subclass
    `Likelihood`.

    Parents: the switch is required. In a video model they are `o`, the choice `m` and the location `l`.
    """

    formula = "Σ_j Φ(f_j, Σ z[h, k] · shape_k(j) − log(1 − leak))"

    leak: float = setting(0.05, "P(f = 1) where no hypothesis is", low=0, high=1 - 1e-12)
    evidence: float = setting(80.0, "independent pixels that a tube of the usual size is worth", low=0.01)
    certainty: float = setting(0.97, "most P_k; at 1 a shape's weight is infinite", low=0.1, high=0.999999)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.loss is not Likelihood.loss:
            raise ModelError(f"term {cls.name!r} has a loss of its own; subclass vparse.Likelihood for that")

    @property
    def ceiling(self) -> float:
        """The weight of a shape whose P_k is `certainty`."""
        return float(-np.log1p(-self.certainty))

    @property
    def has_own_loss(self) -> bool:
        """False: the solvers know this loss already.

        :meta private:
        """
        return False

    def leaks(self, window: Window) -> float | Array:
        """Give each pixel's probability of being foreground with no hypothesis on. By default, `leak`.

        Parameters
        ----------
        window : Window or Evidence
            What is being parsed: T frames of h by w pixels, or a network with P effects.

        Returns
        -------
        float or ndarray
            Values that broadcast to (T, h, w), or to (P,). They lie strictly between 0 and 1, but a
            network's may be 0.
        """
        return self.leak

    def lattice(self, window: Window) -> Lattice:
        lattice = super().lattice(window)
        return replace(lattice, leak=self._leaks(window, window.levels.shape, lattice.step))

    def surprise(self, window: Window, choice: Array) -> Array:
        """The root mean square of f − P(f = 1) over each selected hypothesis's box."""
        return np.sqrt(super().surprise(window, choice))

    def _misfit(self, cover: Array, foreground: Array, leak: Array) -> Array:
        return np.square(foreground - 1 + (1 - leak) * np.exp(-cover))

    def _leaks(self, window: Window | Evidence | Arrays, shape: tuple[int, ...], step: int = 1) -> Array:
        leak = per_pixel(f"leaks() of term {self.name!r}", self.leaks(window), shape, step)  # type: ignore[arg-type]
        lowest = MIN_VIDEO_LEAK if isinstance(window, Window) else 0
        if not ((leak >= lowest) & (leak < 1)).all():
            raise ModelError(
                f"leaks() of term {self.name!r} must lie strictly between 0 and 1; only a network's may be 0"
            )
        return leak

    def _typed(self, evidence: Evidence) -> Pixels:
        pixels = replace(super()._typed(evidence), loss=None)
        leak = self._leaks(evidence, pixels.weight.shape)
        if not evidence.leaks:
            return replace(pixels, leak=leak.item() if leak.size == 1 else leak)
        usual = zip(evidence.pixel_names, np.broadcast_to(leak, pixels.weight.shape), strict=True)
        leaks = [float(evidence.leaks.get(name, default)) for name, default in usual]
        return replace(pixels, leak=np.minimum(leaks, CERTAIN))

    def _of_arrays(self, arrays: Arrays) -> Pixels:
        leak = self._leaks(arrays, shape := arrays.foreground.shape)
        leaks = leak.item() if leak.size == 1 else np.broadcast_to(leak, shape).ravel()
        return replace(super()._of_arrays(arrays), loss=None, leak=leaks)

    def _cover_of(self, shapes: Array, what: str) -> Array:
        return -np.log1p(-np.minimum(numbers(what, shapes, 0, 1), CERTAIN))


class Squared(Likelihood):
    """A likelihood in which shapes add up to the foreground, with Gaussian noise.

    It measures the squared difference of cover and foreground, which `evidence` turns into nats. Unlike the
    noisy-OR, it charges for covering a pixel twice, and its data may be any numbers.

    Parents: the switch is required. In a video model they are `o`, the choice `m` and the location `l`.
    """

    formula = "Σ_j (Σ z[h, k] · shape_k(j) − f_j)²"
    limits = (-np.inf, np.inf)

    def loss(self, cover: "cp.Expression", foreground: Array) -> "cp.Expression":
        return (cover - foreground) ** 2


class Logistic(Likelihood):
    """A likelihood in which shapes add to a pixel's log-odds of being foreground.

    It measures the cross-entropy of the foreground, in nats, under `P(f = 1) = σ(cover + logit(leak))`.

    Parents: the switch is required. In a video model they are `o`, the choice `m` and the location `l`.
    """

    formula = "Σ_j log(1 + exp(x_j)) − f_j x_j, with x_j = Σ z[h, k] · shape_k(j) + logit(leak)"

    leak: float = setting(0.05, "P(f = 1) where no hypothesis is", low=1e-12, high=1 - 1e-12)
    evidence: float = setting(80.0, "independent pixels that a tube of the usual size is worth", low=0.01)

    def loss(self, cover: "cp.Expression", foreground: Array) -> "cp.Expression":
        import cvxpy as cp

        odds = cover + np.log(self.leak / (1 - self.leak))
        return cp.logistic(odds) - cp.multiply(foreground, odds)
