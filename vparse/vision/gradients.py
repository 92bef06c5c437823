"""Derivatives of a box: |Ix|, |Iy| and |It| of the frame less its background, pooled over a grid of cells."""

import cv2
import numpy as np

from vparse.compiled import compiled
from vparse.types import Array

ROWS, COLUMNS = 8, 4
LENGTH = ROWS * COLUMNS * 3
FOREGROUND = 3  # the channel of an integral image that counts foreground pixels


def integral_image(difference: Array, change: Array, step: float, foreground: Array) -> Array:
    """Running sums (h + 1, w + 1, 4) of |Ix|, |Iy|, |It| and the foreground; It is `change` over `step`."""
    slopes = [cv2.Sobel(difference, cv2.CV_16S, *order, ksize=1) for order in ((1, 0), (0, 1))]
    channels = [*map(cv2.convertScaleAbs, slopes), cv2.convertScaleAbs(change, alpha=1 / step)]
    return cv2.integral(cv2.merge([*channels, foreground.view(np.uint8)]), sdepth=cv2.CV_32S)


@compiled(fastmath=True)
def pooled(integral: Array, boxes: Array) -> Array:
    """(n, LENGTH) for boxes (n, 4). Square roots make faint and vivid objects more alike."""
    out = np.empty((len(boxes), LENGTH), np.float32)
    xs, ys = np.empty(COLUMNS + 1, np.uint32), np.empty(ROWS + 1, np.uint32)
    for n in range(len(boxes)):
        x, y, width, height = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        for j in range(COLUMNS + 1):
            xs[j] = min(max(int(x + width * (j / COLUMNS - 0.5) + 0.5), 0), integral.shape[1] - 1)
        for i in range(ROWS + 1):
            ys[i] = min(max(int(y + height * (i / ROWS - 0.5) + 0.5), 0), integral.shape[0] - 1)
        for i in range(ROWS):
            top, bottom = ys[i], ys[i + 1]
            for j in range(COLUMNS):
                left, right = xs[j], xs[j + 1]
                share = np.float32(1) / np.float32(max((bottom - top) * (right - left), 1))
                for c in range(3):
                    total = integral[bottom, right, c] - integral[top, right, c]
                    total -= integral[bottom, left, c] - integral[top, left, c]
                    out[n, (i * COLUMNS + j) * 3 + c] = np.float32(total) * share
    return np.sqrt(out)


def totals(derivatives: Array) -> Array:
    """(3, n): the sums of |Ix|, |Iy| and |It| over the cells of pooled derivatives (n, LENGTH)."""
    return np.square(derivatives).reshape(len(derivatives), ROWS * COLUMNS, 3).sum(axis=1).T


@compiled()
def foreground_share(integral: Array, boxes: Array) -> Array:
    """The share of each box that is foreground; what lies outside the frame is not."""
    out = np.empty(len(boxes), np.float32)
    rows, columns = integral.shape[0] - 1, integral.shape[1] - 1
    for n in range(len(boxes)):
        x, y, width, height = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        left = min(max(int(x - width / 2 + 0.5), 0), columns)
        right = min(max(int(x + width / 2 + 0.5), 0), columns)
        top = min(max(int(y - height / 2 + 0.5), 0), rows)
        bottom = min(max(int(y + height / 2 + 0.5), 0), rows)
        total = integral[bottom, right, FOREGROUND] - integral[top, right, FOREGROUND]
        total -= integral[bottom, left, FOREGROUND] - integral[top, left, FOREGROUND]
        out[n] = total / (width * height)
    return out
