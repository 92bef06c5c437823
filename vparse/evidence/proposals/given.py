"""Hypotheses from a detector of the user's own, beside the camera's for what that detector missed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.boxes import overlap, region
from vparse.evidence.frames import WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.proposals.box_size import filled
from vparse.evidence.proposals.confidence import Confidence
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.proposals.tubes import Tubes, courses, fill_in, grouped, holds
from vparse.evidence.table import LABEL, Hypotheses, encoded
from vparse.types import Array

GIVEN = "given"  # the column that marks such hypotheses
SIGHTED = "frames with a given box"  # (H, T)
MIN_OVERLAP = 0.35  # from which boxes of two frames are one object, once its motion is taken out


@dataclass(frozen=True, eq=False, repr=False)
class GivenBoxes:
    """Tubes of the boxes that come with the frames."""

    learned: SlidingBoxes  # proposes for the rest of the foreground
    confidence: Confidence

    def arrays(self) -> dict[str, Array]:
        return self.learned.arrays() | self.confidence.arrays()

    @property
    def perspective(self) -> Perspective:
        return self.learned.perspective

    def apply(self, foreground: Foreground) -> Tubes:
        """The given tubes that have foreground, the most confident first, and the camera's for the rest."""
        own = self.learned.apply(foreground)
        mask, settings = foreground.middle.mask, self.learned.settings
        if foreground.is_empty:
            return replace(own, marks={**own.marks, GIVEN: np.zeros(0, bool)})
        given = self.link(foreground.snippet.frames, foreground.view.warps, mask.shape[::-1], own)
        given = given.where(filled(mask, given.middle) >= settings.foreground)
        # A box that overlaps a better one gets even odds at most, so that no object has two.
        second = np.tril(overlap(given.middle, given.middle) > settings.overlap, -1).any(axis=1)
        odds = np.where(second, np.minimum(given.log_odds, 0), given.log_odds)
        rest = mask.copy()
        for box in self.perspective.reached(given.middle[odds > 0]):
            rest[region(box)] = False
        missed = 2 * filled(rest, own.middle) > filled(mask, own.middle)
        own = own.where(np.flatnonzero(missed)[: settings.size - len(odds)])
        count = len(odds) + len(own.boxes)
        marks = {name: np.pad(column, (len(odds), 0)) for name, column in own.marks.items()}
        marks |= {name: np.pad(each, ((0, len(own.boxes)), (0, 0))) for name, each in given.marks.items()}
        unconfirmed = np.minimum(own.log_odds, 0) + np.clip(self.confidence.missed, -settings.unconfirmed, 0)
        return replace(
            own,
            boxes=np.concatenate([given.boxes, own.boxes]),
            members=np.concatenate([given.members, own.members]),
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

    def link(self, frames: Sequence[WorkingFrame], warps: Array, size: tuple[int, int], own: Tubes) -> Tubes:
        """The frames' boxes as smooth tubes that follow the points of `own`, the most confident first.

        A third of the shortlist is left to the camera.
        """
        most = self.learned.settings.size - self.learned.settings.size // 3
        paths = own.points
        shown = [[part[:most] for part in in_view(*each, size)] for each in zip(frames, warps, strict=True)]
        frame = np.repeat(np.arange(len(frames)), [len(each[0]) for each in shown])
        boxes, confidences, labels = map(np.concatenate, zip(*shown, strict=True))
        inside = holds(boxes, frame, paths)
        slots = _linked(boxes - courses(paths, inside)[np.arange(len(boxes)), frame], frame, len(frames))
        ranks = np.where(slots >= 0, self.confidence.rank(confidences)[slots], 0)
        # A frame without any box says nothing: the detector may run on some frames only.
        rank = ranks.sum(axis=1) / max(len(set(frame)), 1)
        best = np.argsort(-rank, kind="stable")[:most]
        tubes, members = fill_in(boxes, slots[best], inside, paths)
        odds = self.confidence.of_rank(rank[best])
        marks = {LABEL: labels[slots[best, ranks[best].argmax(axis=1)]], SIGHTED: slots[best] >= 0}
        return replace(own, boxes=tubes, members=members, log_odds=odds, marks=marks)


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


def _linked(boxes: Array, frame: Array, count: int) -> Array:
    """(tubes, frames): the index of each tube's box, or -1. The boxes are moved to one moment."""
    overlaps = overlap(boxes, boxes)
    first, second = np.nonzero((overlaps > MIN_OVERLAP) & (frame[:, None] < frame))
    return grouped(frame, count, (first, second, overlaps[first, second]))
