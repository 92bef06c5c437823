"""Boxes, and the perspective that says how large a normal object is at each row.

A box is a row of (centre x, centre y, width, height). Pixel (i, j) spans [j, j + 1] × [i, i + 1].
A pixel's weight follows a steep perspective only in part, which is worth about 4 points of mean object F1.
"""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from vparse.compiled import kernel
from vparse.types import Array

MAX_GAP_HEIGHTS = 0.25  # between the parts of an object whose foreground has broken up
NEAR_HEIGHTS = 0.6  # from an object's centre, within which something is in the same place
SMALLEST = 6.0  # pixels; nothing shorter has a shape
MIN_PIXELS = 2 * SMALLEST  # of a segment: so tall, and two pixels wide
BOX_NOISE = 0.15  # the share of its height by which an object's box is usually off, in place or in size


def shared_area(first: Array, second: Array) -> Array:
    """The intersection of every pair, (len(first), len(second))."""
    a, b = first[:, None], second[None]
    reach = (a[..., 2:] + b[..., 2:]) / 2 - np.abs(a[..., :2] - b[..., :2])
    return np.clip(reach, 0, np.minimum(a[..., 2:], b[..., 2:])).prod(axis=-1)


def overlap(first: Array, second: Array) -> Array:
    """Intersection over union of every pair, (len(first), len(second))."""
    a, b, shared = first[:, None], second[None], shared_area(first, second)
    return shared / (a[..., 2] * a[..., 3] + b[..., 2] * b[..., 3] - shared)


def room(boxes: Array, size: tuple[int, ...]) -> Array:
    """From each box to the nearest edge of a frame of (width, height); negative if the edge cuts it."""
    centres = boxes[..., :2]
    return (np.minimum(centres, size - centres) - boxes[..., 2:] / 2).min(axis=-1)


def region(box: Array, margin: float = 0.0) -> tuple[slice, slice]:
    """The rows and columns of a box, widened on each side by `margin` times its height."""
    x, y, width, height = box.tolist()
    dx, dy = width / 2 + margin * height, height / 2 + margin * height
    return tuple(slice(max(0, round(c - d)), max(1, round(c + d))) for c, d in ((y, dy), (x, dx)))  # type: ignore[return-value]


def centred(rows: Array) -> Array:
    """Boxes (n, 4) by their centres, from rows that begin with left, top, width and height."""
    return np.hstack([rows[:, :2] + rows[:, 2:4] / 2, rows[:, 2:4]])


def segments(foreground: Array) -> tuple[Array, Array]:
    """The boxes and areas of a mask's connected segments, the largest first, and without specks."""
    # Outlines cost a tenth of labelling every pixel. Their area counts holes, and half of the edge.
    outlines = cv2.findContours(foreground.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    rows = [(*cv2.boundingRect(line), cv2.contourArea(line) + len(line) / 2 + 1) for line in outlines]
    rows = sorted((row for row in rows if row[4] >= MIN_PIXELS), key=lambda row: -row[4])
    stats = np.array(rows, np.float32).reshape(-1, 5)
    return centred(stats), stats[:, 4]


def bridged(foreground: Array, height: float) -> Array:
    """A mask with its gaps closed, as where an object `height` tall has the colour of what is behind it."""
    brush = np.ones((round(MAX_GAP_HEIGHTS * height) | 1, 3), np.uint8)
    return cv2.morphologyEx(foreground.view(np.uint8), cv2.MORPH_CLOSE, brush).view(bool)


def suppress(boxes: Array, limit: float, most: int) -> Array:
    """Non-maximum suppression of boxes given best first: the indices of those kept."""
    kept = np.empty(most, np.int64)
    return kept[: _suppress(boxes, np.float32(limit), kept, *np.empty((4, most), np.float32))]


@kernel
def _suppress(boxes: Array, limit: Any, kept: Array, x: Array, y: Array, width: Array, height: Array) -> int:
    count = 0
    for n in range(len(boxes)):
        bx, by, bw, bh = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        half, zero, clashes = np.float32(0.5), np.float32(0), 0
        for k in range(count):
            across = max(min(half * (bw + width[k]) - abs(bx - x[k]), min(bw, width[k])), zero)
            down = max(min(half * (bh + height[k]) - abs(by - y[k]), min(bh, height[k])), zero)
            clashes += across * down > limit * (bw * bh + width[k] * height[k] - across * down)
        if clashes == 0:
            kept[count], x[count], y[count], width[count], height[count] = n, bx, by, bw, bh
            if (count := count + 1) == len(kept):
                break
    return count


MAX_PIXEL_SLOPE = 0.4  # the slope at which a pixel's row says most about the size of its object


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
        floor = max(SMALLEST, self.least * self.typical)
        return np.maximum(self.typical + self.slope * (y - self.row), floor)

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
