"""The pixel criterion for one frame. A threshold t > 0 flags the pixels whose score is at least t."""

import numpy as np

from vparse.types import Array

COVERED = 40  # percent of the mask that must be flagged
GUARD = 5  # percent of the flagged pixels that must lie in the mask


def covering_score(scores: Array, mask: Array) -> float:
    """The highest threshold that flags enough of the mask; 0 if none does."""
    inside = scores[mask]
    needed = -(-COVERED * inside.size // 100)
    return float(np.partition(inside, -needed)[-needed])


def guarded_steps(scores: Array, mask: Array, covering: float) -> list[tuple[float, int]]:
    """Where a falling threshold makes the frame a hit (+1), and where it floods the hit away again (-1)."""
    if covering <= 0:
        return []
    inside, positive = np.sort(scores[mask]), np.sort(scores[scores > 0])
    thresholds = np.unique(positive[positive <= covering])[::-1]
    within = inside.size - np.searchsorted(inside, thresholds)
    flagged = positive.size - np.searchsorted(positive, thresholds)
    changes = np.diff((100 * within >= GUARD * flagged).astype(int), prepend=0)
    return [(float(thresholds[index]), int(changes[index])) for index in np.flatnonzero(changes)]
