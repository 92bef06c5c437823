"""Noticing that a parse has passed over something that moves."""

import numpy as np

from vparse.evidence.boxes import region, segments
from vparse.evidence.picture import is_foreground
from vparse.evidence.window import Window
from vparse.types import Array

MIN_AREA = 0.25  # of a usual box, that such a thing fills


def leaves_unexplained(window: Window, boxes: Array) -> bool:
    """Whether a large piece of foreground lies outside all the boxes (N, T, 4)."""
    middle = len(window.levels) // 2
    rest = is_foreground(window.levels[middle])
    for box in boxes[:, middle]:
        rest[region(box)] = False
    pieces, areas = segments(rest)
    return bool(
        np.any(areas > MIN_AREA * window.perspective.aspect * window.perspective.height(pieces[:, 1]) ** 2)
    )
