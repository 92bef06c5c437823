"""The descriptor: |Ix|, |Iy| and |It| of the frame less its background, pooled over a grid of cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.linalg import block_diag

from vparse.compiled import compiled
from vparse.types import Array

ROWS, COLUMNS = 8, 4
LENGTH = ROWS * COLUMNS * 3
DERIVATIVES = 1.2  # their weight in all, beside other numbers
FOREGROUND = 3  # the channel of an integral image that counts foreground pixels


def integral_image(difference: Array, change: Array, step: float, foreground: Array) -> Array:
    """Running sums (h + 1, w + 1, 4) of |Ix|, |Iy|, |It| and the foreground; It is `change` over `step`."""
    slopes = [cv2.Sobel(difference, cv2.CV_16S, *order, ksize=1) for order in ((1, 0), (0, 1))]
    channels = [*map(cv2.convertScaleAbs, slopes), cv2.convertScaleAbs(change, alpha=1 / step)]
    return cv2.integral(cv2.merge([*channels, foreground.view(np.uint8)]), sdepth=cv2.CV_32S)


@compiled(fastmath=True)
def describe(integral: Array, boxes: Array) -> Array:
    """Descriptors (n, LENGTH). Square roots make faint and vivid objects more alike."""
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


def apparent_velocity(descriptors: Array) -> Array:
    """(n, 2): the speed at which It would come from shifting the edges, and 0. One frame has no direction."""
    across, down, change = np.square(descriptors).reshape(-1, ROWS * COLUMNS, 3).sum(axis=1).T
    speed = 2 * change / (np.hypot(across, down) + 1)  # Ix and Iy are differences over two pixels
    return np.column_stack([speed, np.zeros_like(speed)])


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


@dataclass(frozen=True)
class Projection:
    """Principal components, scaled so that the training descriptors have unit variance in all."""

    mean: Array  # (long,)
    axes: Array  # (long, short)

    def __call__(self, descriptors: Array) -> Array:
        return (descriptors - self.mean) @ self.axes


def learn_projection(descriptors: Array, most: int, weights: Sequence[float] = ()) -> Projection:
    """The derivatives' principal components, then the last columns, each with its weight in deviations."""
    if not weights or len(descriptors) < 2:
        return _components(descriptors, most)
    derivatives, rest = _components(descriptors[:, : -len(weights)], most), descriptors[:, -len(weights) :]
    deviations = rest.std(axis=0)
    used = np.where(deviations > 1e-6, weights, 0)
    axes = block_diag(DERIVATIVES * derivatives.axes, np.diag(used / np.maximum(deviations, 1e-6)))
    mean = np.append(derivatives.mean, rest.mean(axis=0))
    return Projection(
        mean.astype(np.float32), (axes / np.hypot(DERIVATIVES, np.linalg.norm(used))).astype(np.float32)
    )


def _components(descriptors: Array, most: int) -> Projection:
    """Keep 95% of the variance, in at most `most` components."""
    from sklearn.decomposition import PCA

    if len(descriptors) < 2 or not descriptors.std(axis=0).any():
        length = descriptors.shape[1]
        return Projection(np.zeros(length, np.float32), np.zeros((length, 1), np.float32))
    pca = PCA(0.95, svd_solver="covariance_eigh").fit(descriptors.astype(np.float64))
    axes = pca.components_[:most].T / np.sqrt(pca.explained_variance_[:most].sum())
    return Projection(pca.mean_.astype(np.float32), np.ascontiguousarray(axes, np.float32))
