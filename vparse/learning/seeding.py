"""The first prototypes: compact Ward clusters of the foreground segments that are one object each."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.evidence.boxes import overlap
from vparse.evidence.picture import is_foreground
from vparse.evidence.proposals.detector import MIN_EXAMPLES, lone_objects_in
from vparse.evidence.proposals.given import GIVEN
from vparse.evidence.window import Window
from vparse.learning.survey import NO_OBJECTS
from vparse.types import Array

SURPLUS = 2  # clusters cut for each one kept; the loose ones hold pairs and fragments
GRID = (6, 12)  # columns and rows of the outlines compared
MAX_SEGMENTS = 3000  # Ward's method is quadratic in them


def first_choices(windows: Sequence[Window], prototypes: int) -> list[Array]:
    """A choice per window that selects its lone objects, each with its cluster as prototype."""
    from scipy.cluster.hierarchy import fcluster, ward

    if not windows:
        raise InputError(NO_OBJECTS)
    middle, perspective = len(windows[0].numbers) // 2, windows[0].perspective
    lone = lone_objects_in([is_foreground(window.levels[middle]) for window in windows], perspective)
    found = [(w, h) for w, window in enumerate(windows) for h in _confirmed(window)]
    if len(found) < MIN_EXAMPLES:
        found = [(w, h) for w, each in enumerate(windows) for h in _matching(lone[w], each.boxes[:, middle])]
    if len(found) < 2:
        raise InputError(NO_OBJECTS)
    found = found[:: len(found) // MAX_SEGMENTS + 1]
    outlines = np.array([_outline(windows[w], h) for w, h in found])
    cluster = fcluster(ward(outlines), SURPLUS * prototypes, "maxclust")
    names, sizes = np.unique(cluster, return_counts=True)
    spread = [outlines[cluster == name].var(axis=0).sum() for name in names]
    # A tiny cluster is compact by accident, so those come last.
    kept = names[np.lexsort((spread, sizes < sizes.mean() / 3))[:prototypes]].tolist()
    choices = [np.full(len(window), -1) for window in windows]
    for (w, h), name in zip(found, cluster, strict=True):
        choices[w][h] = kept.index(name) if name in kept else -1
    return choices


def _confirmed(window: Window) -> list[int]:
    """The boxes of the user's detector that are more likely objects than not."""
    return np.flatnonzero(window.columns.get(GIVEN, False) & (window.objectness > 0.5)).tolist()


def _matching(objects: Array, hypotheses: Array) -> list[int]:
    overlaps = overlap(objects, hypotheses)
    return sorted({int(row.argmax()) for row in overlaps if row.max(initial=0) > 0.5})


def _outline(window: Window, hypothesis: int) -> Array:
    """The foreground probability inside a tube, resampled to a fixed grid."""
    patches = (
        cv2.getRectSubPix(levels, (max(1, round(width)), max(1, round(height))), (x - 0.5, y - 0.5))
        for levels, (x, y, width, height) in zip(
            window.levels, window.footprints[hypothesis].tolist(), strict=True
        )
    )
    return np.ravel([cv2.resize(patch, GRID, interpolation=cv2.INTER_AREA) for patch in patches]) / 255
