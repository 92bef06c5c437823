"""How large a normal object is, by image row."""

from dataclasses import dataclass

import numpy as np

from vparse.types import Array

SPREAD = 0.12  # how far the logarithm of a lone object's height strays from the line
STEEP = 1.0, 1.3, 1.6, 2.0  # pixels of height per row: a camera at head height sees all heads on one row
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

    def plausible(self, shape: tuple[int, ...]) -> bool:
        """Whether frames of this shape can be searched with it."""
        return (
            SMALLEST <= self.typical <= 4 * max(shape) and 0.01 < self.aspect < 100 and abs(self.slope) < 10
        )

    def boxes(self, places: Array) -> Array:
        """Boxes (..., 4) for rows of (x, y, height)."""
        return np.concatenate([places[..., :2], self.aspect * places[..., 2:], places[..., 2:]], axis=-1)


def learn_perspective(boxes: Array, weights: Array) -> Perspective:
    """The line that most foreground segments agree on.

    Fragments fall below it and merged groups above, so this seeks the mode and not the mean.
    A segment's vote grows with its size, or specks of noise would win; `weights` are about its area.
    """
    y, width, height = boxes[:, 1], boxes[:, 2], boxes[:, 3]
    votes = weights / np.sqrt(width * height)
    row = float(np.average(y, weights=votes))
    extent = max(float(np.abs(np.quantile(y, [0.02, 0.98]) - row).max()), float(np.median(height)))

    def agreement(typical: float, slope: float) -> Array:
        line = np.maximum(typical + slope * (y - row), 1)
        return votes * np.exp(-0.5 * (np.log(height / line) / SPREAD) ** 2)

    lines = [
        (typical, slope)
        for typical in np.geomspace(max(height.min(), SMALLEST), max(height.max(), SMALLEST), 60)
        for slope in (*np.linspace(0, 0.8 * typical / extent, 17), *STEEP)
    ]
    # A slope must earn its place, as any line fits objects that were seen on one row only.
    typical, slope = max(lines, key=lambda line: agreement(*line).sum() * (1 - 0.05 * line[1]))
    for _ in range(10):
        near = agreement(typical, slope) + 1e-12
        # The ridge keeps the slope where objects were seen on one row only.
        lever = np.average((y - row) ** 2, weights=near) + (0.1 * typical) ** 2
        typical = float(np.average(height - slope * (y - row), weights=near))
        slope = float(
            np.clip(
                slope + np.average((height - typical - slope * (y - row)) * (y - row), weights=near) / lever,
                0,
                STEEP[-1],
            )
        )

    ratios, near = np.log(width / height), agreement(typical, slope) / np.sqrt(width * height)
    grid = np.linspace(ratios.min(), ratios.max(), 200)
    mode = grid[(np.exp(-0.5 * ((grid[:, None] - ratios) / 0.2) ** 2) @ near).argmax()]
    return Perspective(max(typical, SMALLEST), row, slope, float(np.clip(np.exp(mode), 0.15, 6)))
