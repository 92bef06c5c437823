"""Proposals from a detector of the user's, and what its confidences are worth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from vparse.io.arrays import checked
from vparse.types import Array
from vparse.vision.background.base import Foreground
from vparse.vision.frames import WorkingFrame
from vparse.vision.geometry import Perspective, overlap, region, shared_area
from vparse.vision.proposals.object_size import MIN_TRAVELLING, Boxed, filled, needed
from vparse.vision.proposals.sliding import SlidingBoxes, lone_objects
from vparse.vision.proposals.tubes import Tubes, courses, fill_in, grouped, holds
from vparse.vision.table import LABEL, Hypotheses, encoded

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
    def fit(cls, frames: Sequence[Boxed], perspective: Perspective, least: float) -> "Confidence | None":
        """A logistic regression on the rank. None if no box has the share `least` of foreground."""
        from sklearn.linear_model import LogisticRegression

        rows, missed = [np.zeros((0, 2))], [np.arange(PRIOR_OBJECTS) == 0]
        for frame in frames:
            reached = perspective.reached(frame.boxes)
            used = needed(frame.mask, frame.boxes, reached, least)
            rows.append(np.column_stack([frame.confidences, used])[filled(frame.mask, frame.boxes) >= least])
            lone = lone_objects(frame.mask, perspective)
            lone = lone[frame.travel.shares(lone) > MIN_TRAVELLING]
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
        given = given.where(filled(mask, given.middle) >= settings.foreground)
        # A box that overlaps a better one gets even odds at most, so that no object has two.
        second = np.tril(overlap(given.middle, given.middle) > settings.overlap, -1).any(axis=1)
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

    def link(
        self, frames: Sequence[WorkingFrame], warps: Array, size: tuple[int, int], tracked: Tubes
    ) -> Tubes:
        """The frames' boxes as smooth tubes that follow the points of `tracked`, the most confident first.

        A third of the shortlist is left to the camera.
        """
        most = self.learned.settings.size - self.learned.settings.size // 3
        paths = tracked.points
        shown = [[part[:most] for part in in_view(*item, size)] for item in zip(frames, warps, strict=True)]
        frame = np.repeat(np.arange(len(frames)), [len(item[0]) for item in shown])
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
        return replace(tracked, boxes=tubes, members=members, log_odds=odds, marks=marks)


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
