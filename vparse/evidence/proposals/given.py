"""Hypotheses from a detector of the user's own, beside the camera's for what that detector missed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.errors import InputError
from vparse.evidence.background.foreground import Foreground, View
from vparse.evidence.boxes import overlap, region
from vparse.evidence.perspective import Perspective
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.proposals.tubes import Tubes, courses, fill_in, grouped, holds
from vparse.evidence.table import Hypotheses
from vparse.types import Array

GIVEN = "given"  # the column that marks such hypotheses
RANKS = 100  # confidences that a scene keeps
POWER = 12.0  # P(object) is a tube's rank to this power: the pixels of an object are worth some 100 nats
MIN_RANK = 0.15  # from which a tube is taken to explain its foreground
MARGIN_HEIGHTS = 0.05  # around it that it explains too: limbs and shadows
MAX_EXPLAINED = 0.4  # of a candidate's foreground: if such tubes explain more, it is not needed
# A large box that is mostly empty, as on a parked van, explains nobody who passes in front of it.
MIN_FILL, LARGER = 0.4, 2.5  # the least share of foreground in a box this much larger than a candidate
MIN_OVERLAP = 0.35  # from which boxes of two frames are one object, once its motion is taken out


@dataclass(frozen=True, eq=False, repr=False)
class GivenBoxes:
    """Tubes of the boxes that come with the frames. A box is judged by its rank, so any scale will do."""

    learned: SlidingBoxes  # proposes for the rest of the foreground
    confidences: Array  # (RANKS,): quantiles of the training boxes', ascending

    @classmethod
    def fit(cls, learned: SlidingBoxes, confidences: Array) -> "GivenBoxes":
        if not len(confidences):
            raise InputError(
                "the detector gave no box for the training frames; check that its frames count from 1 in "
                "each clip, lower its threshold, or fit without it"
            )
        return cls(learned, np.sort(confidences)[(np.arange(1, RANKS + 1) * len(confidences) - 1) // RANKS])

    def arrays(self) -> dict[str, Array]:
        return self.learned.arrays() | {"confidences": self.confidences}

    @classmethod
    def restore(cls, learned: SlidingBoxes, confidences: Array) -> "GivenBoxes":
        if confidences.shape != (RANKS,) or not (np.diff(confidences) >= 0).all():
            raise ValueError("the confidences are not in order")
        return cls(learned, confidences.astype(float))

    @property
    def perspective(self) -> Perspective:
        return self.learned.perspective

    def apply(self, foreground: Foreground) -> Tubes:
        """The given tubes, the most confident first, then the camera's that are needed, which pay more."""
        own, mask, settings = self.learned.apply(foreground), foreground.middle.mask, self.learned.settings
        if foreground.is_empty:
            return replace(own, marks={**own.marks, GIVEN: np.zeros(0, bool)})
        offered = [frame.boxes for frame in foreground.snippet.frames]
        boxes, members, ranks = self.link(offered, foreground.view, mask.shape[::-1], own.points)
        missed = unexplained(own.middle, boxes[ranks > MIN_RANK, foreground.length // 2], mask)
        own = own.where(np.flatnonzero(missed)[: settings.size - len(boxes)])
        chance = np.minimum(ranks**POWER, 1 - 1 / RANKS)
        odds = np.log(chance / (1 - chance)), np.minimum(own.log_odds, 0) - settings.unconfirmed
        marks = {name: np.pad(column, (len(boxes), 0)) for name, column in own.marks.items()}
        return replace(
            own,
            boxes=np.concatenate([boxes, own.boxes]),
            members=np.concatenate([members, own.members]),
            log_odds=np.concatenate(odds, dtype=np.float32),
            marks=marks | {GIVEN: np.arange(len(boxes) + len(own.boxes)) < len(boxes)},
        )

    def candidates(self, foreground: Foreground, t: int) -> Array:
        tubes = self.apply(foreground)
        return np.vstack([tubes.boxes[tubes.marks[GIVEN], t], self.learned.candidates(foreground, t)])

    def reported(self, objects: Hypotheses, levels: Array) -> Array:
        """The user's own boxes are reported as they are."""
        if not len(objects):
            return objects.boxes
        return np.where(objects[GIVEN][:, None, None], objects.boxes, self.learned.reported(objects, levels))

    def rank(self, confidences: Array) -> Array:
        """The share of the training boxes that were no more confident; never quite 0."""
        return np.maximum(np.searchsorted(self.confidences, confidences, "right"), 0.5) / RANKS

    def link(
        self, given: Sequence[Array | None], view: View, size: tuple[int, int], paths: Array
    ) -> tuple[Array, Array, Array]:
        """Each frame's boxes as smooth tubes (H, T, 4), the paths (H, n) that they hold, and their ranks.

        A third of the shortlist is left to the camera.
        """
        count, most = len(given), self.learned.settings.size - self.learned.settings.size // 3
        rows = [_in_view(each, warp, size)[:most] for each, warp in zip(given, view.warps, strict=True)]
        frame = np.repeat(np.arange(count), [len(each) for each in rows])
        boxes, ranks = np.vstack(rows)[:, :4].astype(np.float32), self.rank(np.vstack(rows)[:, 4])
        inside = holds(boxes, frame, paths)
        slots = _linked(boxes - courses(paths, inside)[np.arange(len(boxes)), frame], frame, count)
        # A frame without any box says nothing: the detector may run on some frames only.
        rank = np.where(slots >= 0, ranks[slots], 0).sum(axis=1) / max(len(set(frame)), 1)
        best = np.argsort(-rank, kind="stable")[:most]
        return *fill_in(boxes, slots[best], inside, paths), rank[best]


def unexplained(candidates: Array, given: Array, foreground: Array) -> Array:
    """Which candidates (n, 4) have foreground that the given boxes (m, 4) leave over."""
    # For each pixel, the area from which a candidate counts as explained there.
    least = np.where(foreground, np.float32(np.inf), np.float32(0))
    for box in given:
        area, place = box[2] * box[3], least[region(box, MARGIN_HEIGHTS)]
        filled = np.count_nonzero(foreground[region(box)]) > MIN_FILL * area
        np.minimum(place, 0 if filled else area / LARGER, out=place)
    left = [np.count_nonzero(least[region(box)] > box[2] * box[3]) for box in candidates]
    return np.greater(left, [(1 - MAX_EXPLAINED) * foreground[region(box)].sum() for box in candidates])


def _in_view(rows: Array | None, warp: Array, size: tuple[int, int]) -> Array:
    """A frame's boxes in pixels of the scene's view, best first, without those that hold no pixel of it."""
    rows = np.zeros((0, 5)) if rows is None else rows[np.argsort(-rows[:, 4], kind="stable")]
    # The part far beyond the picture would only take memory.
    low, high = (np.clip(corner, -0.5, 1.5) * size for corner in (rows[:, :2], rows[:, :2] + rows[:, 2:4]))
    centres = ((low + high) / 2 - warp[:, 2]) @ np.linalg.inv(warp[:, :2]).T
    sides = (high - low) / np.hypot(*warp[0, :2])
    shown = np.minimum(centres + sides / 2, size) - np.maximum(centres - sides / 2, 0)
    return np.hstack([centres, sides, rows[:, 4:]])[(shown >= 1).all(axis=1)]


def _linked(boxes: Array, frame: Array, count: int) -> Array:
    """(tubes, frames): the index of each tube's box, or -1. The boxes are moved to one moment."""
    overlaps = overlap(boxes, boxes)
    first, second = np.nonzero((overlaps > MIN_OVERLAP) & (frame[:, None] < frame))
    return grouped(frame, count, (first, second, overlaps[first, second]))
