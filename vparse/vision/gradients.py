"""Sums over boxes, from an integral image (Viola and Jones, 2001).

They give a box's share of foreground, and its derivatives: |Ix|, |Iy| and |It| of the frame less its
background, pooled over a grid of cells.
"""

import cv2
import numpy as np

from vparse.compiled import compiled, inlined, kernel
from vparse.types import Array

ROWS, COLUMNS = 8, 4
DERIVATIVES = 3  # channels of an integral image; the one after them counts the foreground
LENGTH = ROWS * COLUMNS * DERIVATIVES


def integral_image(difference: Array, change: Array, step: float, foreground: Array) -> Array:
    """Running sums (h + 1, w + 1, 4) of |Ix|, |Iy|, |It| and the foreground; It is `change` over `step`."""
    slopes = [cv2.Sobel(difference, cv2.CV_16S, *order, ksize=1) for order in ((1, 0), (0, 1))]
    channels = [*map(cv2.convertScaleAbs, slopes), cv2.convertScaleAbs(change, alpha=1 / step)]
    return cv2.integral(cv2.merge([*channels, foreground.view(np.uint8)]), sdepth=cv2.CV_32S)


@inlined
def _border(place: float, size: int) -> int:
    """The nearest border between pixels, along an axis of an integral image of that size."""
    return min(max(int(place + 0.5), 0), size - 1)


@inlined
def _sum(integral: Array, top: int, bottom: int, left: int, right: int, channel: int) -> int:
    wide = integral[bottom, right, channel] - integral[top, right, channel]
    return wide - (integral[bottom, left, channel] - integral[top, left, channel])  # type: ignore[no-any-return]


@compiled(fastmath=True)
def pooled(integral: Array, boxes: Array) -> Array:
    """(n, LENGTH) for boxes (n, 4). Square roots make faint and vivid objects more alike."""
    out = np.empty((len(boxes), LENGTH), np.float32)
    xs, ys = np.empty(COLUMNS + 1, np.uint32), np.empty(ROWS + 1, np.uint32)
    for n in range(len(boxes)):
        x, y, width, height = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        for j in range(COLUMNS + 1):
            xs[j] = _border(x + width * (j / COLUMNS - 0.5), integral.shape[1])
        for i in range(ROWS + 1):
            ys[i] = _border(y + height * (i / ROWS - 0.5), integral.shape[0])
        for i in range(ROWS):
            for j in range(COLUMNS):
                top, bottom, left, right = ys[i], ys[i + 1], xs[j], xs[j + 1]
                share = np.float32(1) / np.float32(max((bottom - top) * (right - left), 1))
                for c in range(DERIVATIVES):
                    total = _sum(integral, top, bottom, left, right, c)
                    out[n, (i * COLUMNS + j) * DERIVATIVES + c] = np.float32(total) * share
    return np.sqrt(out)


def totals(derivatives: Array) -> Array:
    """(3, n): the sums of |Ix|, |Iy| and |It| over the cells of pooled derivatives (n, LENGTH)."""
    return np.square(derivatives).reshape(len(derivatives), ROWS * COLUMNS, DERIVATIVES).sum(axis=1).T


def foreground_share(integral: Array, boxes: Array) -> Array:
    """The share of each box that is foreground; what lies outside the frame is not."""
    _share(integral, boxes, out := np.empty(len(boxes), np.float32))
    return out


@kernel
def _share(integral: Array, boxes: Array, out: Array) -> None:
    rows, columns = integral.shape[0], integral.shape[1]
    for n in range(len(boxes)):
        x, y, width, height = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        left, right = _border(x - width / 2, columns), _border(x + width / 2, columns)
        top, bottom = _border(y - height / 2, rows), _border(y + height / 2, rows)
        out[n] = _sum(integral, top, bottom, left, right, DERIVATIVES) / (width * height)
