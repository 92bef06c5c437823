"""Learning how large the objects are.

The segments of the foreground, or a detector's boxes, vote on a `Perspective`. Those that travel count most,
since leaves, ghosts and specks go nowhere: that is worth 18 points of the mean object F1 in docs/results.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from vparse.types import Array
from vparse.vision.background.base import Background
from vparse.vision.frames import Picture
from vparse.vision.geometry import BOX_NOISE, SMALLEST, Perspective, bridged, room, segments

POINTS = 300  # that are tracked from one frame
MAX_PATCH_ERROR = 20  # grey levels, past which a point is lost
MIN_STRAIGHTNESS = 0.8  # of a point that travels: its distance from the start, over the length of its path
TRAVEL_HEIGHTS = 0.2  # of its segment: a point that goes this far has a full vote
RESTING_VOTE, CUT_VOTE = 1e-3, 0.3  # of a segment that goes nowhere, and of one that the frame's edge cuts
MIN_TRAVELLING = 0.5  # the share of its points, from which a segment travels
MIN_LARGE = 0.05  # the view's heights, in the side of a square whose area makes a segment large
MIN_SEGMENTS, MAX_SEGMENTS = 5, 500  # that vote
ASPECT_SIGMA = 0.4  # the deviation of the logarithm of a lone object's proportions
SLOPE_PENALTY = 0.15  # any line fits objects that were seen on one row only, so a slope must gain votes
ASPECTS = 0.2, 4.0  # the narrowest and the widest that are tried
ASPECT_QUANTILE = 0.3  # that gives a lone object's proportions: neighbours and shadows only widen
FAR_ROW_QUANTILE = 0.1  # of the objects' rows, beyond which they shrink no further


@dataclass(frozen=True, eq=False)
class Travel:
    """The foreground of one frame, and how far some of its points went in the next seconds."""

    mask: Array  # (h, w)
    starts: Array  # (n, 2)
    distances: Array  # (n,) in pixels; 0 for a point that only swayed

    def shares(self, boxes: Array) -> Array:
        """The share of each box's points that travel."""
        inside = (np.abs(self.starts - boxes[:, None, :2]) <= boxes[:, None, 2:] / 2).all(axis=2)
        went = np.minimum(self.distances / (TRAVEL_HEIGHTS * boxes[:, 3:]), 1)
        return (inside * went).sum(axis=1) / (inside.sum(axis=1) + 1)

    def votes(self, boxes: Array) -> Array:
        """The weight of each box's vote on the objects' size."""
        share = self.shares(boxes) + RESTING_VOTE
        whole = room(boxes, self.mask.shape[::-1]) >= 1
        return share * np.sqrt(boxes[:, 3]) * np.where(whole, 1, CUT_VOTE)


def shows_objects(travels: Sequence[Travel]) -> bool:
    """Whether several segments go somewhere, or most frames have a large one that could not be followed."""
    shares, large = [], []
    for travel in travels:
        boxes, areas = segments(travel.mask)
        shares.append(travel.shares(boxes))
        large.append(areas.max(initial=0) > (MIN_LARGE * len(travel.mask)) ** 2)
    return bool((np.concatenate(shares) > MIN_TRAVELLING).sum() >= MIN_SEGMENTS or np.mean(large) > 0.5)


def learn_size(travels: Sequence[Travel], stated: float | None) -> Perspective | None:
    """The perspective, or None if there is too little to go by. `stated` is the user's word on the height."""
    perspective = None
    for _ in range(1 if stated else 2):  # a first guess tells which gaps are within an object
        height = perspective.typical if perspective else stated or 0
        boxes = [segments(bridged(travel.mask, height))[0] for travel in travels]
        if stated:
            boxes = [rows[np.abs(np.log2(rows[:, 3] / stated)) < 2 / 3] for rows in boxes]
        if not (perspective := elect(travels, boxes, stated)):
            break
    return perspective


def elect(travels: Sequence[Travel], boxes: Sequence[Array], stated: float | None) -> Perspective | None:
    """The perspective for which each frame's boxes vote, at any stated height; None if they are too few."""
    if sum(map(len, boxes)) < MIN_SEGMENTS:
        return None
    votes = np.concatenate([travel.votes(rows) for travel, rows in zip(travels, boxes, strict=True)])
    best = np.argsort(-votes, kind="stable")[:MAX_SEGMENTS]
    line = learn_perspective(np.vstack(boxes)[best], votes[best])
    return replace(line, typical=stated or line.typical)


def learn_perspective(boxes: Array, votes: Array) -> Perspective:
    """The line that most of the boxes' votes agree on.

    Fragments fall below it and merged groups above, so this seeks the mode and not the mean.
    """
    y, height, aspect = boxes[:, 1], boxes[:, 3], boxes[:, 2] / boxes[:, 3]
    row = float(np.average(y, weights=votes))
    # A Hough transform: each box votes for the heights, slopes and proportions that are near its own.
    typicals = np.geomspace(max(height.min(), SMALLEST), max(height.max(), SMALLEST), 100)
    slopes = np.linspace(0, np.sqrt(2), 30) ** 2  # 2 is the slope of a camera at head height
    lines = np.maximum(typicals[:, None, None] + slopes[:, None] * (y - row), 1)
    on_line = votes * np.exp(-0.5 * (np.log(height / lines) / BOX_NOISE) ** 2)
    in_shape = np.exp(-0.5 * (np.log(aspect[:, None] / np.geomspace(*ASPECTS, 25)) / ASPECT_SIGMA) ** 2)
    support = on_line @ in_shape / (1 + SLOPE_PENALTY * slopes[:, None])
    t, s, a = np.unravel_index(support.argmax(), support.shape)

    line = Perspective(float(typicals[t]), row, float(slopes[s]), 1, least=0)
    for _ in range(2):  # refine the best line without the penalty, which would bias its slope
        on_line = votes * np.exp(-0.5 * (np.log(height / line.height(y)) / BOX_NOISE) ** 2)
        weights = on_line * in_shape[:, a] + 1e-12
        misses = height - line.height(y)
        lever = np.average((y - row) ** 2, weights=weights) + (BOX_NOISE * line.typical) ** 2
        slope = np.clip(line.slope + np.average(misses * (y - row), weights=weights) / lever, 0, slopes[-1])
        typical = max(line.typical + np.average(misses, weights=weights), SMALLEST)
        line = replace(line, typical=float(typical), slope=float(slope))

    def quantile(values: Array, share: float) -> float:
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    smallest = float(line.height(np.array(quantile(y, FAR_ROW_QUANTILE))) * np.exp(-BOX_NOISE))
    least = max(smallest / line.typical, Perspective.least)
    proportions = float(np.clip(quantile(aspect, ASPECT_QUANTILE), *ASPECTS))
    return replace(line, aspect=proportions, least=min(least, 1))


def measure_travel(stretch: Sequence[Picture], background: Background) -> Travel:
    """Follow the foreground of the first picture through the others."""
    frame = background.subtract(stretch[0])
    images, registration = [frame.image], frame.registration
    for picture in stretch[1:]:
        registration = background.landmarks.locate(picture.luma, registration)
        images.append(registration.undo(picture.luma))
    return Travel(frame.mask, *follow_points(images, frame.mask.view(np.uint8)))


def follow_points(images: Sequence[Array], mask: Array) -> tuple[Array, Array]:
    """Corners (n, 2) of the first image within a mask, and the pixels that each travels; 0 if it sways."""
    corners = cv2.goodFeaturesToTrack(images[0], POINTS, 0.005, 3, mask=mask)
    if corners is None:
        return np.zeros((0, 2)), np.zeros(0)
    starts = places = corners.reshape(-1, 2)
    path, steps = np.zeros((2, len(starts)))
    alive = np.ones(len(starts), bool)
    for image, after in pairwise(images):
        moved, status, error = cv2.calcOpticalFlowPyrLK(image, after, places, places.copy(), winSize=(9, 9))
        alive &= (status.ravel() == 1) & (error.ravel() < MAX_PATCH_ERROR)
        path, steps = path + alive * np.hypot(*(moved - places).T), steps + alive
        places = np.where(alive[:, None], moved, places)
    followed = steps >= min(3, len(images) - 1)
    distances = np.hypot(*(places - starts).T)
    distances *= distances > np.maximum(MIN_STRAIGHTNESS * path, 2)
    return starts[followed], distances[followed]
