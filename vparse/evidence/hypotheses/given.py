"""Hypotheses from a detector of the user's own, beside the camera's for what that detector missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vparse.evidence.foreground.reference import View
from vparse.evidence.hypotheses.boxes import overlap, region
from vparse.evidence.hypotheses.settings import ShortlistSettings
from vparse.evidence.hypotheses.tubes import DRIFT, courses, grouped, held_throughout, holds, kalman_smooth
from vparse.types import Array

GIVEN = "given"  # the column that marks such hypotheses
RANKS = 100  # confidences that a scene keeps
POWER = 12.0  # P(object) is a tube's rank to this power: the pixels of an object are worth some 100 nats
CREDIBLE = 0.15  # the rank from which a tube is taken to explain its foreground
MARGIN = 0.05  # heights around it that it explains too: limbs and shadows
EXPLAINED = 0.4  # of a candidate's foreground: if credible tubes explain more, it is not needed
# A large box that is mostly empty, as on a parked van, explains nobody who passes in front of it.
FILLED, LARGER = 0.4, 2.5  # the least share of foreground in a box that is this much larger than a candidate
LINK = 0.35  # overlap from which boxes of two frames are one object, once its motion is taken out


@dataclass(frozen=True, eq=False, repr=False)
class Given:
    """The tubes that a window's given boxes make, the most credible first."""

    boxes: Array  # (H, T, 4)
    members: Array  # (H, n): the point tracks that each holds
    ranks: Array  # (H,): the mean over the frames, where one that lacks the box counts 0
    settings: ShortlistSettings

    def completed(
        self, boxes: Array, members: Array, against: Array, foreground: Array
    ) -> tuple[Array, Array, Array]:
        """The boxes, members and log-odds `against` of these tubes, then of the camera's that are needed."""
        # For each pixel, the area from which a candidate counts as explained there.
        middle, least = boxes.shape[1] // 2, np.where(foreground, np.float32(np.inf), np.float32(0))
        for box in self.boxes[self.ranks > CREDIBLE, middle]:
            area, place = box[2] * box[3], least[region(box, MARGIN)]
            filled = np.count_nonzero(foreground[region(box)]) > FILLED * area
            np.minimum(place, 0 if filled else area / LARGER, out=place)
        needed = [
            np.count_nonzero(least[place] > area) > (1 - EXPLAINED) * np.count_nonzero(foreground[place])
            for place, area in zip(
                map(region, boxes[:, middle]), boxes[:, middle, 2:].prod(axis=1), strict=True
            )
        ]
        own = np.flatnonzero(needed)[: self.settings.size - len(self.boxes)]
        return (
            np.concatenate([self.boxes, boxes[own]]),
            np.concatenate([self.members, members[own]]),
            np.concatenate([np.zeros(len(self.boxes), against.dtype), against[own]]),
        )

    def marked(self, columns: dict[str, Array]) -> dict[str, Array]:
        """The columns of completed tubes, in which these have their own odds and the others pay more."""
        chance = np.minimum(self.ranks**POWER, 0.99)
        own = np.minimum(columns["log_odds"][len(chance) :], 0) - self.settings.unconfirmed
        log_odds = np.concatenate([np.log(chance / (1 - chance)), own], dtype=np.float32)
        return columns | {"log_odds": log_odds, GIVEN: np.arange(len(log_odds)) < len(chance)}


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """The confidences of the training boxes. A box is judged by its rank among them, so any scale will do."""

    quantiles: Array  # (RANKS,) ascending

    @classmethod
    def of(cls, confidences: Array) -> "Ranking":
        return cls(np.sort(confidences)[(np.arange(1, RANKS + 1) * len(confidences) - 1) // RANKS])

    def rank(self, confidences: Array) -> Array:
        """The share of the training boxes that were no more confident; never quite 0."""
        return np.maximum(np.searchsorted(self.quantiles, confidences, "right"), 0.5) / RANKS

    def tubes(
        self,
        given: Sequence[Array | None],
        view: View,
        size: tuple[int, int],
        paths: Array,
        settings: ShortlistSettings,
    ) -> Given:
        """Link and smooth each frame's `Shot.boxes`. A third of the shortlist is left to the camera."""
        count, most = len(given), settings.size - settings.size // 3
        rows = [_in_view(each, warp, size)[:most] for each, warp in zip(given, view.warps, strict=True)]
        frame = np.repeat(np.arange(count), [len(each) for each in rows])
        boxes, ranks = np.vstack(rows)[:, :4].astype(np.float32), self.rank(np.vstack(rows)[:, 4])
        inside = holds(boxes, frame, paths)
        slots = _linked(boxes - courses(paths, inside)[np.arange(len(boxes)), frame], frame, count)
        # A frame without any box says nothing: the detector may run on some frames only.
        rank = np.where(slots >= 0, ranks[slots], 0).sum(axis=1) / max(len(set(frame)), 1)
        best = np.argsort(-rank, kind="stable")[:most]
        slots, seen = slots[best], slots[best] >= 0
        members = held_throughout(inside, slots)
        course = courses(paths, members)
        return Given(
            course + kalman_smooth(boxes[slots] - course, seen, DRIFT), members, rank[best], settings
        )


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
    first, second = np.nonzero((overlaps > LINK) & (frame[:, None] < frame))
    return grouped(frame, count, (first, second, overlaps[first, second]))
