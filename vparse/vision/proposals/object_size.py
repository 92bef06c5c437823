"""Learning how large the objects are, and how far their shadows reach.

The segments of the foreground, or a detector's boxes, vote on a `Perspective`. Those that travel count most,
since leaves, ghosts and specks go nowhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from vparse.types import Array
from vparse.vision.background.base import Background, GivenForeground
from vparse.vision.background.ranges import large_segments
from vparse.vision.frames import Picture
from vparse.vision.geometry import SMALLEST, Perspective, bridged, region, room, segments

POINTS = 300  # that are tracked from one frame
MAX_PATCH_ERROR = 20  # grey levels, past which a point is lost
MIN_STRAIGHTNESS = 0.8  # of a point that travels: its distance from the start, over the length of its path
TRAVEL_HEIGHTS = 0.2  # of its segment: a point that goes this far has a full vote
RESTING_VOTE, CUT_VOTE = 1e-3, 0.3  # of a segment that goes nowhere, and of one that the frame's edge cuts
MIN_TRAVELLING = 0.5  # the share of its points, from which a segment travels
MIN_LARGE = 0.05  # the view's heights, in the side of a square whose area makes a segment large
MIN_SEGMENTS, MAX_SEGMENTS = 5, 500  # that vote
HEIGHT_SIGMA, ASPECT_SIGMA = 0.15, 0.4  # of the logarithms of a lone object's height and proportions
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

    def votes(self, height: float) -> tuple[Array, Array]:
        """The boxes of the segments, if objects are about `height` tall, and the weight of each."""
        boxes, _ = segments(bridged(self.mask, height))
        return boxes, self.weights(boxes)

    def weights(self, boxes: Array) -> Array:
        """Of each box's vote on the objects' size."""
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
    height = stated or 0.0
    for _ in range(1 if stated else 2):  # a first guess tells which gaps are within an object
        boxes, votes = map(np.concatenate, zip(*(travel.votes(height) for travel in travels), strict=True))
        near = np.flatnonzero(np.abs(np.log2(boxes[:, 3] / stated)) < 2 / 3 if stated else votes)
        if len(near) < MIN_SEGMENTS:
            return None
        best = near[np.argsort(-votes[near], kind="stable")[:MAX_SEGMENTS]]
        perspective = learn_perspective(boxes[best], votes[best])
        height = perspective.typical
    return replace(perspective, typical=stated) if stated else perspective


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
    on_line = votes * np.exp(-0.5 * (np.log(height / lines) / HEIGHT_SIGMA) ** 2)
    in_shape = np.exp(-0.5 * (np.log(aspect[:, None] / np.geomspace(*ASPECTS, 25)) / ASPECT_SIGMA) ** 2)
    support = on_line @ in_shape / (1 + SLOPE_PENALTY * slopes[:, None])
    t, s, a = np.unravel_index(support.argmax(), support.shape)

    line = Perspective(float(typicals[t]), row, float(slopes[s]), 1, least=0)
    for _ in range(2):  # refine the best line without the penalty, which would bias its slope
        on_line = votes * np.exp(-0.5 * (np.log(height / line.height(y)) / HEIGHT_SIGMA) ** 2)
        weights = on_line * in_shape[:, a] + 1e-12
        misses = height - line.height(y)
        lever = np.average((y - row) ** 2, weights=weights) + (HEIGHT_SIGMA * line.typical) ** 2
        slope = np.clip(line.slope + np.average(misses * (y - row), weights=weights) / lever, 0, slopes[-1])
        typical = max(line.typical + np.average(misses, weights=weights), SMALLEST)
        line = replace(line, typical=float(typical), slope=float(slope))

    def quantile(values: Array, share: float) -> float:
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    smallest = float(line.height(np.array(quantile(y, FAR_ROW_QUANTILE))) * np.exp(-HEIGHT_SIGMA))
    least = max(smallest / line.typical, Perspective.least)
    proportions = float(np.clip(quantile(aspect, ASPECT_QUANTILE), *ASPECTS))
    return replace(line, aspect=proportions, least=min(least, 1))


def measure_travel(stretch: Sequence[Picture], background: Background | GivenForeground) -> Travel:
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
    for image, following in pairwise(images):
        moved, status, error = cv2.calcOpticalFlowPyrLK(
            image, following, places, places.copy(), winSize=(9, 9)
        )
        alive &= (status.ravel() == 1) & (error.ravel() < MAX_PATCH_ERROR)
        path, steps = path + alive * np.hypot(*(moved - places).T), steps + alive
        places = np.where(alive[:, None], moved, places)
    followed = steps >= min(3, len(images) - 1)
    distances = np.hypot(*(places - starts).T)
    distances *= distances > np.maximum(MIN_STRAIGHTNESS * path, 2)
    return starts[followed], distances[followed]


MAX_REACH = 2  # box widths or heights, on each side
CELLS = 10  # along a box's side, in which the foreground around it is averaged
MIN_SHADOW = 0.3  # the share of the boxes that have foreground in a cell which they reach


@dataclass(frozen=True, eq=False)
class Boxed:
    """A training frame's foreground, and the detector's boxes on it, the most confident first."""

    picture: Picture
    travel: Travel
    boxes: Array  # (n, 4)
    confidences: Array  # (n,)

    @property
    def mask(self) -> Array:
        return self.travel.mask

    def objects(self, perspective: Perspective, least: float) -> Array:
        """The boxes that are needed, with their shadows, and what travels without one."""
        reached, large = perspective.reached(self.boxes), large_segments(self.mask, perspective)
        used = needed(self.mask, self.boxes, reached, least)
        return np.vstack([reached[used], large[self.travel.shares(large) > MIN_TRAVELLING]])


def filled(mask: Array, boxes: Array) -> Array:
    """The share of each box (n, 4), as far as it is in view, that is foreground."""
    return np.array([mask[region(box)].sum() / max(mask[region(box)].size, 1) for box in boxes])


def needed(mask: Array, boxes: Array, reached: Array, least: float) -> Array:
    """Whether the share `least` of each box is foreground that the needed ones before it do not reach."""
    rest, used = mask.copy(), np.zeros(len(boxes), bool)
    for n, box in enumerate(boxes):
        if filled(rest, box[None])[0] >= least:
            used[n], rest[region(reached[n])] = True, False
    return used


def size_of_boxes(frames: Sequence[Boxed], least: float, stated: float | None) -> Perspective | None:
    """The perspective of the boxes that are needed for the foreground; None if they are too few."""
    objects = [frame.boxes[needed(frame.mask, frame.boxes, frame.boxes, least)] for frame in frames]
    boxes = np.vstack([np.zeros((0, 4)), *objects])
    if len(boxes) < MIN_SEGMENTS:
        return None
    votes = np.concatenate([frame.travel.weights(used) for frame, used in zip(frames, objects, strict=True)])
    best = np.argsort(-votes, kind="stable")[:MAX_SEGMENTS]
    line = learn_perspective(boxes[best], votes[best])
    left, top, right, bottom = _reach(frames, objects)
    return replace(line, typical=stated or line.typical, left=left, top=top, right=right, bottom=bottom)


def _reach(frames: Sequence[Boxed], objects: Sequence[Array]) -> list[float]:
    """How far beyond each side of a box there is usually foreground that no box holds."""
    side, inner = (2 * MAX_REACH + 1) * CELLS, slice(MAX_REACH * CELLS, (MAX_REACH + 1) * CELLS)
    sums = np.zeros((side, side, 2))
    for frame, boxes in zip(frames, objects, strict=True):
        planes = np.dstack([frame.mask, np.ones_like(frame.mask)]).astype(np.float32)
        for box in boxes:
            planes[region(box)] = 0
        for x, y, width, height in boxes.tolist():
            across, down, half = width / CELLS, height / CELLS, (side - 1) / 2
            warp = np.array([[across, 0, x - 0.5 - half * across], [0, down, y - 0.5 - half * down]])
            sums += cv2.warpAffine(planes, warp, (side, side), flags=cv2.WARP_INVERSE_MAP)
    usual = sums[..., 0] > MIN_SHADOW * (sums[..., 1] + MIN_SEGMENTS)
    usual[inner, inner] = True
    _, parts, stats, _ = cv2.connectedComponentsWithStats(usual.view(np.uint8))
    x, y, width, height = stats[np.asarray(parts)[side // 2, side // 2], :4].tolist()
    cells = inner.start - x, inner.start - y, x + width - inner.stop, y + height - inner.stop
    return [count / CELLS for count in cells]
