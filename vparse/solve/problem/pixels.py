"""The pixels' energy, Σ weight · Φ(f, x), with Φ(f, x) = (1 - f) x - f log(1 - exp(-x))."""

from typing import NamedTuple

import numpy as np

from vparse.types import Array


class Pixels(NamedTuple):
    """What each pixel contributes. The methods take x and the chance of foreground, 1 - exp(-x)."""

    on: Array  # (P,) weight · f
    off: Array  # (P,) weight · (1 - f)
    floor: Array  # (P,) x where nothing covers the pixel: -log(1 - leak)

    def energy(self, x: Array, chance: Array) -> Array:
        """Σ weight · Φ over the last axis."""
        return np.sum(self.off * x - self.on * np.log(chance), axis=-1)

    def slope(self, chance: Array) -> Array:
        """weight · Φ', where Φ' = 1 - f / chance."""
        return self.off + self.on * (1 - 1 / chance)

    def curvature(self, chance: Array) -> Array:
        """weight · Φ'', where Φ'' = f (1 - chance) / chance²."""
        return self.on * (1 - chance) / (chance * chance)


def chance_of(x: Array) -> Array:
    """1 - exp(-x), accurate for a tiny leak too."""
    return -np.expm1(-x)
