"""Boxes, as rows of (centre x, centre y, width, height). Pixel (i, j) spans [j, j + 1] × [i, i + 1]."""

import cv2
import numpy as np

from vparse.types import Array

GAP = 0.25  # object heights between the parts of one that has broken up


def shared_area(first: Array, second: Array) -> Array:
    """The intersection of every pair, (len(first), len(second))."""
    a, b = first[:, None], second[None]
    reach = (a[..., 2:] + b[..., 2:]) / 2 - np.abs(a[..., :2] - b[..., :2])
    return np.clip(reach, 0, np.minimum(a[..., 2:], b[..., 2:])).prod(axis=-1)


def overlap(first: Array, second: Array) -> Array:
    """Intersection over union of every pair, (len(first), len(second))."""
    a, b, shared = first[:, None], second[None], shared_area(first, second)
    return shared / (a[..., 2] * a[..., 3] + b[..., 2] * b[..., 3] - shared)


def region(box: Array, margin: float = 0.0) -> tuple[slice, slice]:
    """The rows and columns of a box, widened on each side by `margin` times its height."""
    x, y, width, height = box.tolist()
    dx, dy = width / 2 + margin * height, height / 2 + margin * height
    return tuple(slice(max(0, round(c - d)), max(1, round(c + d))) for c, d in ((y, dy), (x, dx)))  # type: ignore[return-value]


def within(boxes: Array, size: tuple[int, int], margin: float = 0.0) -> Array:
    """Which boxes keep `margin` pixels from every edge of a frame of (width, height)."""
    half = boxes[:, 2:] / 2 + margin
    return np.all((boxes[:, :2] >= half) & (boxes[:, :2] + half <= size), axis=1)


def segments(foreground: Array, least: int = 12) -> tuple[Array, Array]:
    """The boxes and areas of a mask's connected segments that have at least `least` pixels."""
    # Outlines cost a tenth of labelling every pixel. Their area counts holes, and half of the edge.
    outlines = cv2.findContours(foreground.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    rows = [(*cv2.boundingRect(each), cv2.contourArea(each) + len(each) / 2 + 1) for each in outlines]
    stats = np.array([row for row in rows if row[4] >= least], np.float32).reshape(-1, 5)
    return np.hstack([stats[:, :2] + stats[:, 2:4] / 2, stats[:, 2:4]]), stats[:, 4]


def bridged(foreground: Array, height: float) -> Array:
    """A mask with its gaps closed, as where an object `height` tall has the colour of what is behind it."""
    brush = np.ones((round(GAP * height) | 1, 3), np.uint8)
    return cv2.morphologyEx(foreground.view(np.uint8), cv2.MORPH_CLOSE, brush).view(bool)
