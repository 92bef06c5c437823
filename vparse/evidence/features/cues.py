"""What tracks read of a tube: its colours, how much of it changes, and whose outline it has."""

import numpy as np

from vparse.compiled import compiled
from vparse.evidence.background.foreground import Foreground
from vparse.evidence.table import CHANGE, COLOURS, OUTLINE
from vparse.types import Array
from vparse.video.images import NEUTRAL

BANDS, ROWS, COLUMNS = 3, 15, 8  # of colour, from head to foot; and of the points that are read in a box


def track_cues(foreground: Foreground, boxes: Array, contrast: float) -> dict[str, Array]:
    """The `colours`, `outline` and `change` of boxes (H, T, 4)."""
    middle, own = foreground.middle, np.ascontiguousarray(boxes[:, foreground.length // 2], np.float32)
    chroma = middle.picture.chroma
    if chroma is None:
        chroma = np.full((1, 1, 2), NEUTRAL, np.uint8)
    colour, outline = _look(own, middle.picture.luma, chroma, middle.background, middle.mask)
    change = np.zeros(len(boxes), np.float32)
    for before, after in zip(foreground.frames, foreground.frames[1:], strict=False):
        change += _changed(own, before.difference, after.difference, before.mask | after.mask, contrast)
    change /= max(len(foreground.frames) - 1, 1)
    return {COLOURS: colour, OUTLINE: outline, CHANGE: change}


@compiled(inline="always")
def _at(centre: float, side: float, n: int, count: int, size: int) -> int:
    return min(max(int(centre + side * ((n + 0.5) / count - 0.5)), 0), size - 1)


@compiled(fastmath=True)
def _look(boxes: Array, luma: Array, chroma: Array, background: Array, mask: Array) -> tuple[Array, Array]:
    """Each band's mean foreground (Y, Cb, Cr), and the frame's share of the steps across the outline."""
    colour = np.zeros((len(boxes), 3 * BANDS), np.float32)
    outline = np.zeros(len(boxes), np.float32)
    weights, (height, width) = np.empty(BANDS, np.float32), luma.shape
    for h in range(len(boxes)):
        weights[:], ours, theirs = 0, 1.0, 1.0
        for row in range(ROWS):
            i, band = _at(boxes[h, 1], boxes[h, 3], row, ROWS, height), row * BANDS // ROWS
            last = _at(boxes[h, 0], boxes[h, 2], -1, COLUMNS, width)
            for column in range(COLUMNS + 1):
                j = _at(boxes[h, 0], boxes[h, 2], column, COLUMNS, width)
                weight = (column < COLUMNS) * (mask[i, j] + 0.01)  # a band without foreground takes all
                tint = chroma[min(i // 2, len(chroma) - 1), min(j // 2, chroma.shape[1] - 1)]
                weights[band] += weight
                for channel, value in enumerate((luma[i, j], tint[0], tint[1])):
                    colour[h, 3 * band + channel] += weight * value
                if mask[i, j] != mask[i, last]:
                    ours += abs(np.int32(luma[i, j]) - np.int32(luma[i, last]))
                    theirs += abs(np.int32(background[i, j]) - np.int32(background[i, last]))
                last = j
        outline[h] = ours / (ours + theirs)
        for n in range(3 * BANDS):
            colour[h, n] /= weights[n // 3]
    return colour, outline


@compiled()
def _changed(boxes: Array, before: Array, after: Array, mask: Array, contrast: float) -> Array:
    """The share of each box that foreground covers or uncovers, given I − B of two frames."""
    share = np.zeros(len(boxes), np.float32)
    for h in range(len(boxes)):
        for row in range(ROWS):
            i = _at(boxes[h, 1], boxes[h, 3], row, ROWS, len(before))
            for column in range(COLUMNS):
                j = _at(boxes[h, 0], boxes[h, 2], column, COLUMNS, before.shape[1])
                was, now = before[i, j], after[i, j]
                share[h] += mask[i, j] & (abs(now - was) > max(contrast, max(abs(now), abs(was)) / 2))
    return share / np.float32(ROWS * COLUMNS)
