"""Boxes of another size than a normal object's: fragments, groups, and large things to be kept whole."""

import cv2
import numpy as np

from vparse.evidence.hypotheses.boxes import region, shared_area
from vparse.evidence.hypotheses.perspective import SMALLEST, Perspective
from vparse.types import Array

ROOMY = 1.3  # usual areas up to which a box is as likely to hold one object as a usual box
OVERSIZE = 12.0  # nats for each further usual area
SHORT, UNDERSIZE = 0.75, 14.0  # usual heights below which a box is likely a fragment, and the nats against it
SMALL, MOST_WORTH = 0.2, 10.0  # usual areas below which a box's pixels count too little, and the most remedy
LARGE = 2.2  # usual areas from which a box may hold one large thing
THICK = 1.3  # usual widths that such a thing is thick at least, where a group is as thin as its members
COMPACT = 0.8  # the share of its convex hull that it fills at least
RIGID = 0.6  # the share of its points that keep to one course
ROLLING = 0.08  # of its speed, by which most points of a vehicle differ; a walker's differ by a quarter
REST = 0.005  # heights a frame, below which a tube does not move
FEWEST_POINTS = 5
ASTRAY = 0.006  # usual heights a frame by which they may leave it, beside a tenth of their travel


def weigh_large(
    boxes: Array, members: Array, points: Array, foreground: Array, perspective: Perspective
) -> tuple[Array, Array]:
    """Log-odds against each tube (H, T, 4) for its size, and which tubes are no mere part of a large thing.

    Without those odds one giant would explain a whole group.
    """
    frames = boxes.shape[1]
    middle = boxes[:, frames // 2]
    usual = perspective.height(middle[:, 1])
    area = middle[:, 2] * middle[:, 3] / (perspective.aspect * usual**2)
    odds, kept = np.minimum(OVERSIZE * np.maximum(area - ROOMY, 0), 25), np.ones(len(boxes), bool)
    for h in sorted(np.flatnonzero(area > LARGE), key=lambda h: -area[h]):
        width = min(perspective.aspect, 1) * usual[h]
        if kept[h] and _whole(foreground[region(middle[h])], width, points[members[h]], usual[h]):
            inside = shared_area(middle, middle[h, None])[:, 0] / middle[:, 2:].prod(axis=1)
            kept &= (inside < 0.6) & ((area < area[h]) | (inside < 0.3))
            kept[h], odds[h] = True, 0
        elif middle[h, 2] > 2 * perspective.aspect * middle[h, 3]:  # a row of objects, however many
            kept[h] = False
    return odds, kept


def undersize(boxes: Array, perspective: Perspective) -> Array:
    """Log-odds against each tube that is too short for an object, or fragments would each be one."""
    middle = boxes[:, boxes.shape[1] // 2]
    return UNDERSIZE * np.clip((SHORT - middle[:, 3] / perspective.height(middle[:, 1])) / 0.2, 0, 1)


def resting(boxes: Array, perspective: Perspective) -> Array:
    """Which tubes stay where they are."""
    return _travel(boxes) <= REST * perspective.height(boxes[:, 0, 1])


def _travel(boxes: Array) -> Array:
    return np.hypot(*(boxes[:, -1, :2] - boxes[:, 0, :2]).T) / max(boxes.shape[1] - 1, 1)


def worth_of_small(boxes: Array, foreground: Array, perspective: Perspective) -> Array:
    """A factor on the pixels of each tube, so that a walker among cars is worth explaining.

    It is over 1 for a small upright thing that moves, and that has no other foreground near it.
    """
    middle, worth = boxes[:, boxes.shape[1] // 2], np.ones(len(boxes), np.float32)
    area = middle[:, 2] * middle[:, 3] / (perspective.aspect * perspective.height(middle[:, 1]) ** 2)
    upright = (middle[:, 3] > 1.4 * middle[:, 2]) & (middle[:, 3] > SMALLEST + 1)
    for h in np.flatnonzero(upright & (area < SMALL) & (_travel(boxes) > REST * middle[:, 3])):
        if np.count_nonzero(foreground[region(middle[h], 0.7)]) < 1.15 * np.count_nonzero(
            foreground[region(middle[h])]
        ):
            worth[h] = min(2 * SMALL / area[h], MOST_WORTH)
    return worth


def _whole(foreground: Array, width: float, paths: Array, usual: float) -> bool:
    """Whether a segment is one thing: it rolls, or it is thick and none of it is seen to stray."""
    if len(paths) < FEWEST_POINTS or paths.shape[1] < 2:
        return _thick(foreground, width)
    travel = (paths[:, -1] - paths[:, 0]) / (paths.shape[1] - 1)
    course = np.median(travel, axis=0)
    astray, speed = np.hypot(*(travel - course).T), np.hypot(*course)
    if speed > ASTRAY * usual and (astray < ROLLING * speed).mean() > RIGID and foreground.mean() > 0.3:
        return True
    return bool((astray < ASTRAY * usual + 0.1 * speed).mean() > RIGID) and _thick(foreground, width)


def _thick(foreground: Array, width: float) -> bool:
    if not foreground.size:
        return False
    solid = np.pad(foreground, 1).view(np.uint8)
    outline = max(
        cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0],
        key=cv2.contourArea,
        default=None,
    )
    if outline is None or cv2.contourArea(outline) < max(
        COMPACT * cv2.contourArea(cv2.convexHull(outline)), foreground.size / 2
    ):
        return False
    cv2.drawContours(solid, [outline], 0, 1, -1)
    thickness = 2 * cv2.distanceTransform(solid, cv2.DIST_L2, 3).max()
    return bool(thickness > max(THICK * width, 0.6 * min(foreground.shape)))
