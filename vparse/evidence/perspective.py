"""How large a normal object is, by image row."""

from dataclasses import dataclass, replace

import numpy as np

from vparse.types import Array

MAX_PIXEL_SLOPE = 0.4  # the slope at which a pixel's row says most about the size of its object
SMALLEST = 6.0  # pixels; nothing shorter has a shape


@dataclass(frozen=True)
class Perspective:
    """Height is linear in the row, as it is for objects that stand on a plane."""

    typical: float  # pixels: the height at `row`
    row: float
    slope: float  # pixels of height per row
    aspect: float  # width over height
    gain: float = 1.0  # the power of the usual height with which speeds grow; 1 but in 0.2.0's scenes
    least: float = 0.4  # typical heights below which the line is not followed
    # How far an object's foreground, as its shadow, reaches beyond a detector's box, in sizes of that box.
    left: float = 0.0
    top: float = 0.0
    right: float = 0.0
    bottom: float = 0.0

    def height(self, y: Array) -> Array:
        """The usual height of an object centred on row y."""
        return np.maximum(
            self.typical + self.slope * (y - self.row), max(SMALLEST, self.least * self.typical)
        )

    def holder(self, y: Array) -> Array:
        """The usual height of an object that has a pixel on row y.

        Where the line is steep, objects of all sizes share the rows, and a row says little.
        """
        slope = min(self.slope, MAX_PIXEL_SLOPE**2 / self.slope) if self.slope > 0 else self.slope
        return replace(self, slope=slope).height(y)

    def over_ground(self, velocity: Array, y: Array) -> Array:
        """Velocities (n, 2) on rows y in typical heights a frame, the same near and far on level ground."""
        # A step across the view shrinks with distance as the height does, and a step in depth as its square.
        near = (self.height(y) / self.typical) ** self.gain
        return velocity / (self.typical * np.column_stack([near, near**2]))

    def plausible(self, shape: tuple[int, ...]) -> bool:
        """Whether frames of this shape can be searched with it."""
        return (
            SMALLEST <= self.typical <= 4 * max(shape)
            and 1 / 100 < self.aspect < 100
            and abs(self.slope) < 10
            and 0 <= self.gain <= 2
            and 0 < self.least <= 1
            and all(0 <= side <= 10 for side in (self.left, self.top, self.right, self.bottom))
        )

    def scaled(self, zoom: float) -> "Perspective":
        """For frames `zoom` times as large."""
        return replace(self, typical=max(self.typical * zoom, SMALLEST), row=self.row * zoom)

    def reached(self, boxes: Array) -> Array:
        """Boxes (..., 4), widened to all that their objects may explain."""
        before, after = np.array([(self.left, self.top), (self.right, self.bottom)], boxes.dtype)
        if not (before.any() or after.any()):
            return boxes
        centres, sizes = boxes[..., :2], boxes[..., 2:]
        return np.concatenate([centres + sizes * (after - before) / 2, sizes * (1 + before + after)], axis=-1)

    def boxes(self, places: Array) -> Array:
        """Boxes (..., 4) for rows of (x, y, height)."""
        return np.concatenate([places[..., :2], self.aspect * places[..., 2:], places[..., 2:]], axis=-1)
