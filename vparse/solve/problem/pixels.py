"""The pixels' energy, Σ weight · Φ(f, x), with Φ(f, x) = (1 - f) x - f log(1 - exp(-x))."""

from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import kernel
from vparse.types import Array


class Pixels(NamedTuple):
    """What each pixel contributes."""

    on: Array  # (P,) weight · f
    off: Array  # (P,) weight · (1 - f)
    floor: Array  # (P,) x where nothing covers the pixel: -log(1 - leak)

    def evaluate(self, x: Array) -> tuple[float, Array, Array]:
        """Σ weight · Φ, and each pixel's weight · Φ' and weight · Φ''."""
        chance, (slope, curvature) = chance_of(x), np.empty((2, len(x)))
        return _evaluate(self, x, chance, np.log(chance), slope, curvature), slope, curvature


def chance_of(x: Array) -> Array:
    """1 - exp(-x), accurate for a tiny leak too."""
    return -np.expm1(-x)


@kernel
def _evaluate(pixels: Pixels, x: Array, chance: Array, log: Array, slope: Array, curvature: Array) -> float:
    """Φ' = 1 - f / chance, and Φ'' = f (1 - chance) / chance²."""
    energy = 0.0
    for i in range(len(x)):
        inverse = 1 / chance[i]
        descent = pixels.on[i] * (1 - chance[i]) * inverse
        slope[i], curvature[i] = pixels.off[i] - descent, descent * inverse
        energy += pixels.off[i] * x[i] - pixels.on[i] * log[i]
    return energy
