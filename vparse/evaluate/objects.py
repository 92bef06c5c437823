"""The criteria for one frame's objects: pointing at a mask, and matching true boxes."""

from collections.abc import Sequence

import numpy as np

from vparse.box_files import Boxes
from vparse.results.records import Detection
from vparse.types import Array

MATCH = 0.5  # the least intersection over union


def points_at(objects: Sequence[Detection], mask: Array) -> bool:
    """Whether the highest-scoring object has its centre in the mask."""
    if not objects:
        return False
    # Rounded as in objects.csv, so that results give the same figure from memory and from their files.
    worst = max(objects, key=lambda each: each.score)
    left, top, width, height = (round(side, 2) for side in (worst.x, worst.y, worst.width, worst.height))
    x, y = left + width / 2, top + height / 2
    return 0 <= x < mask.shape[1] and 0 <= y < mask.shape[0] and bool(mask[int(y), int(x)])


def overlaps(objects: Sequence[Detection], true: Array) -> Array:
    """(N, objects): intersection over union, or 0 under MATCH. `true` (N, 4) is left, top and size."""
    found = np.array([(each.x, each.y, each.width, each.height) for each in objects]).reshape(-1, 1, 4)
    low = np.maximum(found[..., :2], true[:, :2])
    high = np.minimum(found[..., :2] + found[..., 2:], true[:, :2] + true[:, 2:])
    shared = (high - low).clip(0).prod(axis=-1)
    union = found[..., 2:].prod(axis=-1) + true[:, 2:].prod(axis=-1) - shared
    return np.divide(shared, union, np.zeros(shared.shape), where=(shared > 0) & (shared >= MATCH * union)).T


def without_distractors(objects: Sequence[Detection], true: Boxes, frame: int) -> Sequence[Detection]:
    """The objects but for those that pair with a distractor, when all true boxes compete for them."""
    from scipy.optimize import linear_sum_assignment

    if not (distractors := true.distractors(frame)).any():
        return objects
    close = overlaps(objects, true.at(frame)[:, :4])
    rows, columns = linear_sum_assignment(close, maximize=True)
    excused = columns[distractors[rows] & (close[rows, columns] > 0)]
    return [box for n, box in enumerate(objects) if n not in excused]


def matches(close: Array) -> int:
    """The most pairs that can be made, one to one, given their `overlaps`."""
    from scipy.optimize import linear_sum_assignment

    return int(np.count_nonzero(close[linear_sum_assignment(close > 0, maximize=True)]))
