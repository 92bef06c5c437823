"""Likelihoods that are written as a loss of the pixels' cover."""

from typing import TYPE_CHECKING

import numpy as np

from vparse.model.kinds import Likelihood
from vparse.settings import setting
from vparse.types import Array

if TYPE_CHECKING:
    import cvxpy as cp


class Squared(Likelihood):
    """A likelihood in which shapes add up to the foreground, with Gaussian noise.

    It measures the squared difference of cover and foreground, which `evidence` turns into nats. Unlike the
    noisy-OR, it charges for covering a pixel twice.

    Parents: the switch is required. In a video model they are `o`, the choice `m` and the location `l`.
    """

    formula = "Σ_j (Σ z[h, k] · shape_k(j) − f_j)²"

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
