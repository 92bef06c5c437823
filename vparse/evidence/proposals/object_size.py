"""How large the objects are. The witnesses are segments that travel, as leaves, ghosts and specks do not."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vparse.evidence.background.base import Background
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.boxes import segments, within
from vparse.evidence.perspective import Perspective, learn_perspective
from vparse.evidence.picture import Picture
from vparse.types import Array

FEWEST = 5  # segments that fix a size
DIRECT = 0.8  # of a travelling point: its distance from the start, over the length of its way
FAR = 0.2  # heights of its segment that it travels at least
ACROSS = 0.15  # of the view's height: a traveller that goes this far has a full vote
NEAR = 1.6  # the factor within which a segment is of the size that the user states
CUT = 0.3  # of a vote, for a segment that the frame's edge may have cut short
MOST_RESTING = 5  # segments of a frame
POINTS = 300


def travellers(stretch: Sequence[Picture], background: Background | GivenForeground) -> tuple[Array, Array]:
    """The boxes of the things in a stretch's first frame, and how sure it is that each goes somewhere."""
    seen = background.subtract(stretch[0])
    foreground, pose = seen.mask, seen.registration
    boxes, areas = segments(foreground)
    boxes = boxes[np.argsort(-areas, kind="stable")]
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
        pose = background.landmarks.locate(picture.luma, pose)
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
    sure = np.minimum([np.median(distance[going[n]]) / (ACROSS * len(foreground)) for n in kept], 1)
    joined, sure = _joined(boxes[kept], sure, [np.median(pace[going[n]], axis=0) for n in kept])
    resting = np.delete(boxes, kept, axis=0)[:MOST_RESTING]
    return np.vstack([joined, resting]), np.append(sure, np.zeros(len(resting)))


def _joined(boxes: Array, sure: Array, paces: Sequence[Array]) -> tuple[Array, Array]:
    """Fragments that travel together, one close above another, as one thing. The largest come first."""
    things: list[tuple[Array, Array, int]] = []
    for n, box in enumerate(boxes):
        low, high = box[:2] - box[2:] / 2, box[:2] + box[2:] / 2
        for index, (first, last, lead) in enumerate(things):
            across, down = np.minimum(high, last) - np.maximum(low, first)
            stacked = across > 0.5 * min(box[2], last[0] - first[0]) and -down < 0.2 * (last[1] - first[1])
            if stacked and np.hypot(*(paces[lead] - paces[n])) < 0.3 * np.hypot(*paces[lead]):
                things[index] = np.minimum(low, first), np.maximum(high, last), lead
                break
        else:
            things.append((low, high, n))
    rows = np.array([(*(a + b) / 2, *(b - a), sure[lead]) for a, b, lead in things], np.float32).reshape(
        -1, 5
    )
    return rows[:, :4], rows[:, 4]


def learn_size(
    stretches: Sequence[Sequence[Picture]], background: Background | GivenForeground, height: float | None
) -> Perspective | None:
    """The perspective, or None if there is too little to go by. `height` is the user's word, if any."""
    found = [travellers(stretch, background) for stretch in stretches]
    boxes, sure = np.vstack([each for each, _ in found]), np.concatenate([each for _, each in found])
    fitting = np.abs(np.log(boxes[:, 3] / (height or 1))) < (np.log(NEAR) if height else np.inf)
    # What stays in its place has a say only where too little travels.
    if (fitting & (sure > 0)).sum() >= FEWEST:
        fitting &= sure > 0
    if fitting.sum() < FEWEST:
        return None
    whole = within(boxes, background.watched.shape[::-1], margin=1)
    votes = np.maximum(sure, 0.05) * boxes[:, 3] ** 0.75 * np.where(whole, 1, CUT)
    line = learn_perspective(boxes[fitting], votes[fitting])
    return replace(line, typical=height) if height else line
