"""A likelihood in which shapes add up to the foreground, with Gaussian noise."""

from typing import TYPE_CHECKING

from vparse.graph.kinds import Likelihood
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
