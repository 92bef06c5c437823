"""How large a normal object is, by image row."""

from dataclasses import dataclass

import numpy as np

from vparse.types import Array

SPREAD = 0.12  # how far the logarithm of a lone object's height strays from the line
SMALLEST = 6.0  # pixels; nothing shorter has a shape


@dataclass(frozen=True)
class Perspective:
    """Height is linear in the row, as it is for objects that stand on a plane."""

    typical: float  # pixels: the height at `row`
    row: float
    slope: float  # pixels of height per row
    aspect: float  # width over height

    def height(self, y: Array) -> Array:
        """The usual height of an object centred on row y."""
        return np.maximum(self.typical + self.slope * (y - self.row), max(SMALLEST, 0.4 * self.typical))

    def boxes(self, places: Array) -> Array:
        """Boxes (..., 4) for rows of (x, y, height)."""
        return np.concatenate([places[..., :2], self.aspect * places[..., 2:], places[..., 2:]], axis=-1)


def learn_perspective(boxes: Array, areas: Array) -> Perspective:
    """The line that most foreground segments agree on.

    Fragments fall below it and merged groups above, so this seeks the mode and not the mean.
    A segment's vote grows with its size, or specks of noise would win.
    """
    y, width, height = boxes[:, 1], boxes[:, 2], boxes[:, 3]
    votes = np.sqrt(areas) * areas / (width * height)
    row = float(np.average(y, weights=votes))
    extent = max(float(np.abs(np.quantile(y, [0.02, 0.98]) - row).max()), float(np.median(height)))

    def agreement(typical: float, slope: float) -> Array:
        line = np.maximum(typical + slope * (y - row), 1)
        return votes * np.exp(-0.5 * (np.log(height / line) / SPREAD) ** 2)

    lines = [
        (typical, tilt * typical / extent)
        for typical in np.geomspace(max(height.min(), SMALLEST), max(height.max(), SMALLEST), 60)
        for tilt in np.linspace(0, 0.8, 17)
    ]
    typical, slope = max(lines, key=lambda line: agreement(*line).sum())
    for _ in range(10):
        weights = agreement(typical, slope) + 1e-12
        # The ridge keeps the line level where objects were seen on one row only.
        lever = np.average((y - row) ** 2, weights=weights) + (0.1 * typical) ** 2
        typical = float(np.average(height - slope * (y - row), weights=weights))
        slope = float(np.average((height - typical) * (y - row), weights=weights) / lever)

    ratios, weights = np.log(width / height), agreement(typical, slope) / np.sqrt(areas)
    grid = np.linspace(ratios.min(), ratios.max(), 200)
    mode = grid[(np.exp(-0.5 * ((grid[:, None] - ratios) / 0.2) ** 2) @ weights).argmax()]
    return Perspective(max(typical, SMALLEST), row, slope, float(np.exp(mode)))
