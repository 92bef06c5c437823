"""Noticing that a parse has passed over something that moves."""

import numpy as np

from vparse.evidence.boxes import region, segments
from vparse.evidence.picture import is_foreground
from vparse.evidence.proposals.segments import MIN_SPEED_HEIGHTS
from vparse.evidence.window import Window
from vparse.types import Array

MIN_AREA = 0.25  # of a usual box, that such a thing fills


def leaves_unexplained(window: Window, boxes: Array) -> bool:
    """Whether a large segment of the foreground moves, and lies mostly outside the boxes (N, T, 4)."""
    middle, perspective = len(window.levels) // 2, window.perspective
    rest = is_foreground(window.levels[middle])
    found, areas = segments(rest)
    for box in boxes[:, middle]:
        rest[region(box)] = False
    usual = perspective.height(found[:, 1])
    for n in np.flatnonzero(areas > MIN_AREA * perspective.aspect * usual**2):
        if np.count_nonzero(rest[region(found[n])]) > areas[n] / 2:
            paths = window.points[
                (np.abs(window.points[:, middle] - found[n, :2]) <= found[n, 2:] / 2).all(axis=1)
            ]
            travel = np.median(np.hypot(*(paths[:, -1] - paths[:, 0]).T)) if len(paths) else np.inf
            if travel >= MIN_SPEED_HEIGHTS * usual[n] * window.times[-1]:
                return True
    return False
