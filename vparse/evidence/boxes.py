"""Boxes, as rows of (centre x, centre y, width, height). Pixel (i, j) spans [j, j + 1] × [i, i + 1]."""

import cv2
import numpy as np

from vparse.parallel.compiled import compiled
from vparse.types import Array

MAX_GAP_HEIGHTS = 0.25  # between the parts of an object whose foreground has broken up
MIN_PIXELS = 12  # of a segment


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


def segments(foreground: Array) -> tuple[Array, Array]:
    """The boxes and areas of a mask's connected segments, the largest first, and without specks."""
    # Outlines cost a tenth of labelling every pixel. Their area counts holes, and half of the edge.
    outlines = cv2.findContours(foreground.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    rows = [(*cv2.boundingRect(each), cv2.contourArea(each) + len(each) / 2 + 1) for each in outlines]
    stats = np.array(
        sorted((row for row in rows if row[4] >= MIN_PIXELS), key=lambda row: -row[4]), np.float32
    ).reshape(-1, 5)
    return np.hstack([stats[:, :2] + stats[:, 2:4] / 2, stats[:, 2:4]]), stats[:, 4]


def bridged(foreground: Array, height: float) -> Array:
    """A mask with its gaps closed, as where an object `height` tall has the colour of what is behind it."""
    brush = np.ones((round(MAX_GAP_HEIGHTS * height) | 1, 3), np.uint8)
    return cv2.morphologyEx(foreground.view(np.uint8), cv2.MORPH_CLOSE, brush).view(bool)


@compiled(fastmath=True)
def suppress(boxes: Array, limit: float, most: int) -> Array:
    """Non-maximum suppression of boxes given best first: the indices of those kept."""
    kept = np.empty(most, np.int64)
    x, y, width, height = np.empty((4, most), np.float32)
    count = 0
    for n in range(len(boxes)):
        bx, by, bw, bh = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        half, zero, clashes = np.float32(0.5), np.float32(0), 0
        for k in range(count):
            across = max(min(half * (bw + width[k]) - abs(bx - x[k]), min(bw, width[k])), zero)
            down = max(min(half * (bh + height[k]) - abs(by - y[k]), min(bh, height[k])), zero)
            clashes += across * down > np.float32(limit) * (bw * bh + width[k] * height[k] - across * down)
        if clashes == 0:
            kept[count], x[count], y[count], width[count], height[count] = n, bx, by, bw, bh
            count += 1
            if count == most:
                break
    return kept[:count]
