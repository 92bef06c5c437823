"""How large the objects are. The witnesses are segments that travel, as leaves, ghosts and specks do not."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.reference import Reference
from vparse.evidence.hypotheses.boxes import segments, within
from vparse.evidence.hypotheses.perspective import Perspective, learn_perspective
from vparse.types import Array

FEWEST = 5  # segments that fix a size
DIRECT = 0.8  # of a travelling point: its distance from the start, over the length of its way
FAR = 0.2  # heights of its segment that it travels at least
ACROSS = 0.15  # of the view's height: a traveller that goes this far has a full vote
NEAR = 1.35  # the factor within which a segment is of the size that the travellers have
POINTS = 300


def travellers(stretch: Sequence[Picture], reference: Reference, height: float) -> tuple[Array, Array]:
    """The boxes and areas of the things in a stretch's first frame that then go somewhere."""
    seen = reference.see(stretch[0], height)
    foreground, pose = is_foreground(seen.measured.levels), seen.pose
    boxes, areas = segments(foreground)
    starts = cv2.goodFeaturesToTrack(seen.image, POINTS, 0.005, 3, mask=foreground.view(np.uint8))
    if starts is None or not len(boxes):
        return boxes[:0], areas[:0]
    starts = places = starts.reshape(-1, 2)
    way, steps, alive, image = (
        np.zeros(len(starts)),
        np.zeros(len(starts)),
        np.ones(len(starts), bool),
        seen.image,
    )
    for picture in stretch[1:]:
        pose = reference.landmarks.locate(picture.luma, pose)
        following = pose.undo(picture.luma)
        moved, status, error = cv2.calcOpticalFlowPyrLK(
            image, following, places, places.copy(), winSize=(9, 9), maxLevel=3
        )
        alive &= (status.ravel() == 1) & (error.ravel() < 20)
        way, steps = way + alive * np.hypot(*(moved - places).T), steps + alive
        places, image = np.where(alive[:, None], moved, places), following
    distance, pace = np.hypot(*(places - starts).T), (places - starts) / np.maximum(steps, 1)[:, None]
    followed = steps >= min(3, len(stretch) - 1)
    inside = (np.abs(starts - boxes[:, None, :2]) <= boxes[:, None, 2:] / 2).all(axis=2) & followed
    going = inside & (distance > DIRECT * way) & (distance > np.maximum(FAR * boxes[:, 3:], 3))
    kept = np.flatnonzero((going.sum(axis=1) >= 2) & (going.sum(axis=1) > 0.4 * inside.sum(axis=1)))
    # The further a thing goes, the less it can be a branch in a gust.
    reach = np.array([np.median(distance[going[n]]) for n in kept]) / len(foreground)
    return _joined(
        boxes[kept],
        areas[kept] * np.minimum(reach / ACROSS, 1) ** 2,
        [np.median(pace[going[n]], axis=0) for n in kept],
    )


def _joined(boxes: Array, areas: Array, paces: Sequence[Array]) -> tuple[Array, Array]:
    """Fragments that travel together, one close above another, as one thing."""
    things: list[tuple[Array, Array, float, Array]] = []
    for n in np.argsort(-areas, kind="stable"):
        low, high = boxes[n, :2] - boxes[n, 2:] / 2, boxes[n, :2] + boxes[n, 2:] / 2
        for index, (first, last, area, pace) in enumerate(things):
            across, down = np.minimum(high, last) - np.maximum(low, first)
            stacked = across > 0.5 * min(boxes[n, 2], last[0] - first[0]) and -down < 0.2 * (
                last[1] - first[1]
            )
            if stacked and np.hypot(*(pace - paces[n])) < 0.3 * np.hypot(*pace):
                things[index] = np.minimum(low, first), np.maximum(high, last), area + areas[n], pace
                break
        else:
            things.append((low, high, areas[n], paces[n]))
    rows = np.array([(*(a + b) / 2, *(b - a), area) for a, b, area, _ in things], np.float32).reshape(-1, 5)
    return rows[:, :4], rows[:, 4]


def learn_size(
    moving: tuple[Array, Array], every: tuple[Array, Array], size: tuple[int, int], height: float | None
) -> Perspective | None:
    """The perspective of frames of this size, from the boxes and areas of the travellers and of all segments.

    `height` is the user's word on the typical one. None if there is too little to go by.
    """
    if height:
        moving, every = (
            _where(each, np.abs(np.log(each[0][:, 3] / height)) < np.log(1.6)) for each in (moving, every)
        )
    moving, every = _whole(moving, size), _whole(every, size)
    if len(every[0]) < FEWEST:
        return None
    line = learn_perspective(*(moving if len(moving[0]) >= FEWEST else every))
    alike = _where(every, np.abs(np.log(every[0][:, 3] / line.height(every[0][:, 1]))) < np.log(NEAR))
    if len(alike[0]) > len(moving[0]):
        line = learn_perspective(*alike)
    return replace(line, typical=height) if height else line


def _whole(found: tuple[Array, Array], size: tuple[int, int]) -> tuple[Array, Array]:
    """The edge cuts objects short, so those that touch it count only if they are most of what is seen."""
    whole = within(found[0], size, margin=1)
    enough = whole.sum() >= FEWEST and found[1][whole].sum() > 0.4 * found[1].sum()
    return _where(found, whole) if enough else found


def _where(found: tuple[Array, Array], rows: Array) -> tuple[Array, Array]:
    return found[0][rows], found[1][rows]
