"""What tracks read of a tube: its colours, how much of it changes, and whose outline it has."""

from itertools import pairwise
from typing import Any

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.table import CHANGE, COLOURS, OUTLINE
from vparse.parallel.compiled import compiled
from vparse.types import Array
from vparse.video.images import NEUTRAL

BANDS, ROWS, COLUMNS = 3, 15, 8  # of colour, from head to foot; and of the points that are read in a box

Planes = tuple[Array, Array, Array]  # a frame's grey levels, its background's, and its foreground


def track_cues(foreground: Foreground, boxes: Array, contrast: float) -> dict[str, Array]:
    """The `colours`, `outline` and `change` of boxes (H, T, 4)."""
    middle, own = foreground.middle, boxes[:, foreground.length // 2]
    (height, width), chroma = middle.mask.shape, middle.picture.chroma
    rows = _spaced(own[:, 1], own[:, 3], (np.arange(ROWS) + 0.5) / ROWS, height)
    columns = _spaced(own[:, 0], own[:, 2], (np.arange(-1, COLUMNS + 1) + 0.5) / COLUMNS, width)
    if chroma is None:
        chroma = np.full((1, 1, 2), NEUTRAL, np.uint8)
    colour, outline = _look(rows, columns, middle.picture.luma, chroma, middle.background, middle.mask)
    planes = [(frame.picture.luma, frame.background, frame.mask) for frame in foreground.frames]
    change = np.zeros(len(boxes), np.float32)
    for before, after in pairwise(planes):
        change += _changed(rows, columns, before, after, contrast) / (len(planes) - 1)
    return {COLOURS: colour, OUTLINE: outline, CHANGE: change}


def _spaced(centres: Array, sides: Array, shares: Array, size: int) -> Array:
    """(H, n): along one axis, the pixels at these shares of each box's side."""
    return np.clip(centres[:, None] + sides[:, None] * (shares - 0.5), 0, size - 1).astype(np.uint32)


@compiled(fastmath=True)
def _look(
    rows: Array, columns: Array, luma: Array, chroma: Array, background: Array, mask: Array
) -> tuple[Array, Array]:
    """Each band's mean foreground (Y, Cb, Cr), and the frame's share of the steps across the outline.

    The first and the last of the `columns` lie outside the box.
    """
    colour, outline = np.zeros((len(rows), BANDS, 3), np.float32), np.zeros(len(rows), np.float32)
    for h in range(len(rows)):
        ours = theirs = 1
        for band in range(BANDS):
            total = y = cb = cr = 0.0
            for i in rows[h, band * ROWS // BANDS : (band + 1) * ROWS // BANDS]:
                for n in range(1, COLUMNS + 2):
                    last, j = columns[h, n - 1], columns[h, n]
                    weight = (n <= COLUMNS) * (mask[i, j] + 0.01)  # a band without foreground takes all
                    u, v = min(i // 2, len(chroma) - 1), min(j // 2, chroma.shape[1] - 1)
                    total, y = total + weight, y + weight * luma[i, j]
                    cb, cr = cb + weight * chroma[u, v, 0], cr + weight * chroma[u, v, 1]
                    crosses = mask[i, j] != mask[i, last]
                    ours += crosses * abs(np.int32(luma[i, j]) - np.int32(luma[i, last]))
                    theirs += crosses * abs(np.int32(background[i, j]) - np.int32(background[i, last]))
            colour[h, band, 0], colour[h, band, 1], colour[h, band, 2] = y / total, cb / total, cr / total
        outline[h] = ours / (ours + theirs)
    return colour.reshape(len(rows), 3 * BANDS), outline


@compiled(fastmath=True)
def _changed(rows: Array, columns: Array, before: Planes, after: Planes, contrast: float) -> Array:
    """The share of each box that foreground covers or uncovers between two frames."""
    (first, behind_first, was_on), (second, behind_second, is_on) = before, after
    share, least = np.zeros(len(rows), np.float32), int(2 * contrast)
    for h in range(len(rows)):
        count = 0
        for row in range(ROWS):
            for column in range(1, COLUMNS + 1):
                i, j = rows[h, row], columns[h, column]
                was: Any = np.int32(first[i, j]) - np.int32(behind_first[i, j])
                now: Any = np.int32(second[i, j]) - np.int32(behind_second[i, j])
                count += (was_on[i, j] | is_on[i, j]) & (2 * abs(now - was) > max(least, abs(now), abs(was)))
        share[h] = count
    return share / np.float32(ROWS * COLUMNS)
