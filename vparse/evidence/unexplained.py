"""What moves, and is held by no object of the parse."""

import cv2
import numpy as np

from vparse.evidence.boxes import region, segments
from vparse.evidence.picture import is_foreground, square
from vparse.evidence.window import Window
from vparse.parallel.compiled import compiled
from vparse.types import Array

MAX_STAYING = 0.9  # the share of a moving thing that is foreground throughout the window
CELL_HEIGHTS = 0.5  # the side of the cells in which stray foreground is counted


def stray_shares(window: Window, boxes: Array) -> Array:
    """(rows, columns), in 255ths: the share of each cell that comes and goes outside the boxes (N, T, 4)."""
    lattice = _outside(window, boxes, moving=True)
    side = CELL_HEIGHTS * window.perspective.typical
    cells = [max(1, round(each / side)) for each in window.size]
    shares = lattice.sum(axis=0, dtype=np.uint8) * np.uint8(255 // len(lattice))
    return cv2.resize(shares, cells, interpolation=cv2.INTER_AREA)


def unexplained_frames(window: Window, boxes: Array, area: float) -> list[int]:
    """The frames in which `area` squared heights of something move outside the boxes (N, T, 4)."""
    lattice, step = _outside(window, boxes), window.lattice
    least = area * window.perspective.typical**2
    brush = square(round(window.perspective.typical / 8) | 1)
    frames = []
    # The lattice spares most frames a closer look.
    for t in np.flatnonzero(lattice.sum(axis=(1, 2)) * step**2 > least).tolist():
        if _largest(lattice[t]) * step**2 <= least / 2:
            continue
        rest = is_foreground(window.levels[t])
        _clear(rest[None], boxes[:, t, None].copy())
        # Thin lines are edges of the background that were registered a little off.
        found, areas = segments(cv2.morphologyEx(rest.view(np.uint8), cv2.MORPH_OPEN, brush))
        for box in found[areas > least]:
            own = is_foreground(window.levels[:, *region(box)])[:, rest[region(box)]]
            if len(own) == 1 or own.all(axis=0).mean() < MAX_STAYING:
                frames.append(int(window.numbers[t]))
    return frames


def _outside(window: Window, boxes: Array, moving: bool = False) -> Array:
    """The foreground on the lattice that no box holds. `moving` also leaves out what is in every frame."""
    step = window.lattice
    lattice = is_foreground(window.levels[:, ::step, ::step])
    if moving and len(lattice) > 1:
        lattice &= ~lattice.all(axis=0)
    _clear(lattice, boxes / step)
    return lattice


def _largest(mask: Array) -> int:
    return int(np.bincount(cv2.connectedComponents(mask.view(np.uint8))[1][mask]).max())


@compiled()
def _clear(masks: Array, boxes: Array) -> None:
    for n in range(len(boxes)):
        for t in range(len(masks)):
            x, y, dx, dy = boxes[n, t, 0] + 0.5, boxes[n, t, 1] + 0.5, boxes[n, t, 2] / 2, boxes[n, t, 3] / 2
            for i in range(max(int(y - dy), 0), min(int(y + dy), masks.shape[1])):
                for j in range(max(int(x - dx), 0), min(int(x + dx), masks.shape[2])):
                    masks[t, i, j] = False
