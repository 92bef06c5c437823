"""Proposals from a detector of the user's, and what `fit` learns of it.

That is the objects' size, how far their shadows reach beyond the boxes, and what a confidence is worth.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.special import logit

from vparse.io.arrays import checked
from vparse.io.video.clip import Size
from vparse.types import Array
from vparse.vision.background.base import Background, Foreground
from vparse.vision.background.ranges import large_segments
from vparse.vision.frames import Picture, WorkingFrame
from vparse.vision.geometry import Perspective, overlap, region, shared_area
from vparse.vision.proposals.object_size import MIN_SEGMENTS, MIN_TRAVELLING, Travel, elect, measure_travel
from vparse.vision.proposals.sliding import MAX_OVERLAP, MIN_FILLED, SlidingBoxes, lone_objects
from vparse.vision.proposals.tubes import Tubes, courses, fill_in, grouped, holds
from vparse.vision.table import LABEL, Hypotheses, encoded


def in_view(frame: WorkingFrame, warp: Array, size: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """A frame's boxes (n, 4) that reach into the scene's view, best first; their confidences and labels."""
    rows = np.zeros((0, 5)) if frame.boxes is None else frame.boxes
    labels = encoded([""] * len(rows) if frame.labels is None else frame.labels)
    # The part far beyond the picture would only take memory.
    low, high = (np.clip(corner, -0.5, 1.5) * size for corner in (rows[:, :2], rows[:, :2] + rows[:, 2:4]))
    centres = ((low + high) / 2 - warp[:, 2]) @ np.linalg.inv(warp[:, :2]).T
    sides = (high - low) / np.hypot(*warp[0, :2])
    shown = (np.minimum(centres + sides / 2, size) - np.maximum(centres - sides / 2, 0) >= 1).all(axis=1)
    order = np.flatnonzero(shown)[np.argsort(-rows[shown, 4], kind="stable")]
    return np.hstack([centres, sides])[order].astype(np.float32), rows[order, 4], labels[order]


def filled(mask: Array, boxes: Array) -> Array:
    """The share of each box (n, 4), as far as it is in view, that is foreground."""
    return np.array([mask[region(box)].sum() / max(mask[region(box)].size, 1) for box in boxes])


@dataclass(frozen=True, eq=False)
class Boxed(Travel):
    """A training frame's foreground, and the detector's boxes on it, the most confident first."""

    picture: Picture
    boxes: Array  # (n, 4)
    confidences: Array  # (n,)

    @classmethod
    def of(cls, frame: WorkingFrame, stretch: Sequence[Picture], background: Background) -> "Boxed":
        """For a frame, and the pictures from it on."""
        travel = measure_travel(stretch, background)
        warp = background.landmarks.locate(stretch[0].luma).matrix
        boxes, confidences, _ = in_view(frame, warp, travel.mask.shape[::-1])
        return cls(travel.mask, travel.starts, travel.distances, stretch[0], boxes, confidences)

    def needed(self, reached: Array) -> Array:
        """Whether each box has foreground beyond what the needed boxes before it have `reached`."""
        rest, used = self.mask.copy(), np.zeros(len(reached), bool)
        for n, box in enumerate(self.boxes):
            if filled(rest, box[None])[0] >= MIN_FILLED:
                used[n], rest[region(reached[n])] = True, False
        return used

    def objects(self, perspective: Perspective) -> Array:
        """The boxes that are needed, with their shadows, and what travels without one."""
        reached, large = perspective.reached(self.boxes), large_segments(self.mask, perspective)
        return np.vstack([reached[self.needed(reached)], large[self.shares(large) > MIN_TRAVELLING]])


MAX_REACH = 2  # box widths or heights, on each side
CELLS = 10  # along a box's side, in which the foreground around it is averaged
MIN_SHADOW = 0.3  # the share of the boxes that have foreground in a cell which they reach


def size_of_boxes(frames: Sequence[Boxed], stated: float | None) -> Perspective | None:
    """The perspective of the needed boxes; None if they are too few.

    Its reach is how far beyond each side of a box there is usually foreground that no box holds.
    """
    objects = [frame.boxes[frame.needed(frame.boxes)] for frame in frames]
    if not (line := elect(frames, objects, stated)):
        return None
    side, inner = (2 * MAX_REACH + 1) * CELLS, slice(MAX_REACH * CELLS, (MAX_REACH + 1) * CELLS)
    sums = np.zeros((side, side, 2))  # around a box: the foreground outside all boxes, and all pixels outside
    for frame, boxes in zip(frames, objects, strict=True):
        planes = np.dstack([frame.mask, np.ones_like(frame.mask)]).astype(np.float32)
        for box in boxes:
            planes[region(box)] = 0
        for x, y, width, height in boxes.tolist():
            across, down, half = width / CELLS, height / CELLS, (side - 1) / 2
            warp = np.array([[across, 0, x - 0.5 - half * across], [0, down, y - 0.5 - half * down]])
            sums += cv2.warpAffine(planes, warp, (side, side), flags=cv2.WARP_INVERSE_MAP)
    usual = (sums[..., 0] > MIN_SHADOW * (sums[..., 1] + MIN_SEGMENTS)).view(np.uint8)
    usual[inner, inner] = 1
    x, y, width, height = cv2.floodFill(usual, None, (side // 2, side // 2), 2, flags=8)[3]  # type: ignore[call-overload]
    cells = inner.start - x, inner.start - y, x + width - inner.stop, y + height - inner.stop
    left, top, right, bottom = (count / CELLS for count in cells)
    return replace(line, left=left, top=top, right=right, bottom=bottom)


RANKS = 100  # confidences that a scene keeps
STEPS = np.arange(1, RANKS + 1) / RANKS
SHARPNESS = 6.0  # factor on the log-odds: they weigh against pixels that are counted as if independent
PRIOR_OBJECTS = 20  # pseudo-counts beside the training objects; the detector has missed one of them


@dataclass(frozen=True, eq=False, repr=False)
class Confidence:
    """A box is judged by its rank among the training boxes, so any scale will do."""

    quantiles: Array  # (RANKS,): of their confidences, ascending
    log_odds: Array  # (RANKS,): that a box of each is an object
    missed: float  # the log-odds that an object has no box

    @classmethod
    def at_face_value(cls) -> "Confidence":
        """For probabilities, where there is nothing to learn from."""
        return cls(STEPS, SHARPNESS * logit(STEPS - 0.5 / RANKS), SHARPNESS * logit(1 / PRIOR_OBJECTS))

    @classmethod
    def fit(cls, frames: Sequence[Boxed], perspective: Perspective) -> "Confidence | None":
        """A logistic regression of being needed on the rank. None if no box has foreground."""
        from sklearn.linear_model import LogisticRegression

        rows, missed = [np.zeros((0, 2))], [np.arange(PRIOR_OBJECTS) == 0]
        for frame in frames:
            reached = perspective.reached(frame.boxes)
            used, shown = frame.needed(reached), filled(frame.mask, frame.boxes) >= MIN_FILLED
            rows.append(np.column_stack([frame.confidences, used])[shown])
            lone = lone_objects(frame.mask, perspective)
            lone = lone[frame.shares(lone) > MIN_TRAVELLING]
            missed.append(2 * shared_area(lone, reached[used]).sum(axis=1) < lone[:, 2] * lone[:, 3])
        confidences, used = np.vstack(rows).T
        if not len(confidences):
            return None
        ordered = np.sort(np.concatenate([frame.confidences for frame in frames]))
        quantiles = ordered[(np.arange(1, RANKS + 1) * len(ordered) - 1) // RANKS]
        ranking = cls(quantiles, np.zeros(RANKS), SHARPNESS * logit(np.concatenate(missed).mean()))
        # Two pseudo-counts, a needless box below all and a needed one above, keep the odds finite.
        ranks = np.append(ranking.rank(confidences), (0, 1))
        line = LogisticRegression(C=100).fit(ranks[:, None], np.append(used, (0, 1)))
        # Of two boxes on one object the more confident must win, so the line always rises.
        slope, centre = max(line.coef_[0, 0], 1.0), ranks.mean()
        odds = line.decision_function([[centre]])[0] + slope * (STEPS - centre)
        return replace(ranking, log_odds=SHARPNESS * odds)

    def arrays(self) -> dict[str, Array]:
        return {"confidences": self.quantiles, "log_odds": self.log_odds, "missed": np.array(self.missed)}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array]) -> "Confidence":
        checked(arrays, "log_odds", RANKS)
        checked(arrays, "missed")
        quantiles = arrays["confidences"].astype(float)
        if quantiles.shape != (RANKS,) or not (np.diff(quantiles) >= 0).all():
            raise ValueError("the confidences are not in order")
        return cls(quantiles, arrays["log_odds"].astype(float), float(arrays["missed"]))

    def rank(self, confidences: Array) -> Array:
        """The share of the training boxes that were no more confident; never quite 0."""
        return np.maximum(np.searchsorted(self.quantiles, confidences, "right"), 0.5) / RANKS

    def of_rank(self, ranks: Array) -> Array:
        """The log-odds of an object."""
        return np.interp(ranks, STEPS, self.log_odds)


GIVEN = "given"  # the column that marks such hypotheses
SIGHTED = "frames with a given box"  # (H, T)
MIN_OVERLAP = 0.35  # from which boxes of two frames are one object, once its motion is taken out


@dataclass(frozen=True, eq=False, repr=False)
class GivenBoxes:
    """Tubes of the boxes that come with the frames, beside the camera's for what the detector missed."""

    learned: SlidingBoxes  # proposes for the rest of the foreground
    confidence: Confidence

    def arrays(self) -> dict[str, Array]:
        return self.learned.arrays() | self.confidence.arrays()

    @property
    def perspective(self) -> Perspective:
        return self.learned.perspective

    def apply(self, foreground: Foreground) -> Tubes:
        """The given tubes that have foreground, the most confident first, and the camera's for the rest."""
        spare = self.learned.apply(foreground)
        mask, settings = foreground.middle.mask, self.learned.settings
        if foreground.is_empty:
            return replace(spare, marks={**spare.marks, GIVEN: np.zeros(0, bool)})
        given = self.link(foreground.snippet.frames, foreground.view.warps, mask.shape[::-1], spare)
        given = given.where(filled(mask, given.middle) >= MIN_FILLED)
        # A box that overlaps a better one gets even odds at most, so that no object has two.
        second = np.tril(overlap(given.middle, given.middle) > MAX_OVERLAP, -1).any(axis=1)
        odds = np.where(second, np.minimum(given.log_odds, 0), given.log_odds)
        rest = mask.copy()
        for box in self.perspective.reached(given.middle[odds > 0]):
            rest[region(box)] = False
        # The camera's tubes stay where over half of their foreground is in no likely given box.
        missed = 2 * filled(rest, spare.middle) > filled(mask, spare.middle)
        spare = spare.where(np.flatnonzero(missed)[: settings.size - len(odds)])
        count = len(odds) + len(spare.boxes)
        marks = {name: np.pad(column, (len(odds), 0)) for name, column in spare.marks.items()}
        marks |= {name: np.pad(mark, ((0, len(spare.boxes)), (0, 0))) for name, mark in given.marks.items()}
        doubt = np.clip(self.confidence.missed, -settings.unconfirmed, 0)
        unconfirmed = np.minimum(spare.log_odds, 0) + doubt
        return replace(
            spare,
            boxes=np.concatenate([given.boxes, spare.boxes]),
            members=np.concatenate([given.members, spare.members]),
            log_odds=np.concatenate([odds, unconfirmed], dtype=np.float32),
            marks=marks | {GIVEN: np.arange(count) < len(odds)},
        )

    def candidates(self, foreground: Foreground, t: int) -> Array:
        tubes = self.apply(foreground)
        return np.vstack([tubes.boxes[tubes.marks[GIVEN], t], self.learned.candidates(foreground, t)])

    def reported(self, objects: Hypotheses, levels: Array) -> Array:
        """The user's own boxes are reported as they are."""
        if not len(objects):
            return objects.boxes
        return np.where(objects[GIVEN][:, None, None], objects.boxes, self.learned.reported(objects, levels))

    def link(self, frames: Sequence[WorkingFrame], warps: Array, size: Size, tracked: Tubes) -> Tubes:
        """The frames' boxes as smooth tubes that follow the points of `tracked`, the most confident first.

        A third of the shortlist is left to the camera.
        """
        most = self.learned.settings.size - self.learned.settings.size // 3
        paths = tracked.points
        shown = [[part[:most] for part in in_view(*item, size)] for item in zip(frames, warps, strict=True)]
        frame = np.repeat(np.arange(len(frames)), [len(item[0]) for item in shown])
        boxes, confidences, labels = map(np.concatenate, zip(*shown, strict=True))
        inside = holds(boxes, frame, paths)
        at_rest = boxes - courses(paths, inside)[np.arange(len(boxes)), frame]  # all moved to one moment
        overlaps = overlap(at_rest, at_rest)
        first, second = np.nonzero((overlaps > MIN_OVERLAP) & (frame[:, None] < frame))
        slots = grouped(frame, len(frames), (first, second, overlaps[first, second]))
        ranks = np.where(slots >= 0, self.confidence.rank(confidences)[slots], 0)
        # A frame without any box says nothing: the detector may run on some frames only.
        rank = ranks.sum(axis=1) / max(len(set(frame)), 1)
        best = np.argsort(-rank, kind="stable")[:most]
        tubes, members = fill_in(boxes, slots[best], inside, paths)
        odds = self.confidence.of_rank(rank[best])
        marks = {LABEL: labels[slots[best, ranks[best].argmax(axis=1)]], SIGHTED: slots[best] >= 0}
        return replace(tracked, boxes=tubes, members=members, log_odds=odds, marks=marks)
