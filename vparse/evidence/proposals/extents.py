"""How far the objects of a parse reach. A hypothesis's box holds its prototype, and has margins."""

import numpy as np

from vparse.parallel.compiled import compiled
from vparse.types import Array

TRIM = 0.03, 0.005  # of an object's pixels, at either side and at either end: limbs, shadows and specks
MIN_SHARE = 0.8  # of the box's width and height that is kept; what is missing beyond that is hidden


@compiled(fastmath=True)
def extents(boxes: Array, levels: Array) -> Array:
    """The boxes (N, T, 4), drawn in to the foreground that they hold in `levels` (T, h, w)."""
    out = boxes.copy()
    counts = np.zeros((2, max(levels.shape[1], levels.shape[2]) + 1), np.float32)
    ends = np.empty((2, 2), np.int64)
    for n in range(len(boxes)):
        for t in range(len(levels)):
            for axis in range(2):
                centre, half, side = boxes[n, t, axis], boxes[n, t, axis + 2] / 2, levels.shape[2 - axis]
                ends[axis, 0] = min(max(int(centre - half + 0.5), 0), side)
                ends[axis, 1] = min(max(int(centre + half + 0.5), 0), side)
                counts[axis, ends[axis, 0] : ends[axis, 1]] = 0
            total = 0
            for i in range(ends[1, 0], ends[1, 1]):
                row = 0
                for j in range(ends[0, 0], ends[0, 1]):
                    on = levels[t, i, j] >> 7
                    counts[0, j] += on
                    row += on
                counts[1, i] = row
                total += row
            for axis in range(2 if total else 0):
                first, held = ends[axis, 0], counts[axis, ends[axis, 0] : ends[axis, 1]]
                low, high = _quantile(held, TRIM[axis] * total), _quantile(held, (1 - TRIM[axis]) * total)
                length = max((high - low) / (1 - 2 * TRIM[axis]), MIN_SHARE * len(held))
                out[n, t, axis] = first + min(max((low + high) / 2, length / 2), len(held) - length / 2)
                out[n, t, axis + 2] = length
    return out


@compiled(inline="always")
def _quantile(counts: Array, rank: float) -> float:
    for at in range(len(counts)):
        if counts[at] >= rank:
            return at + rank / counts[at]
        rank -= counts[at]
    return float(len(counts))
