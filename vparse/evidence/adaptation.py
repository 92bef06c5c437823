"""Keeping the background up to date in a long recording.

It runs in order, on a few frames a second, and hands each frame the reference that belongs to it. So windows
can still be parsed in any order, by any number of workers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import cv2
import numpy as np

from vparse.evidence.foreground.landmarks import find_landmarks
from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference, Seen
from vparse.evidence.foreground.texture import familiar
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.shots import Flag, Shot
from vparse.types import Array

PERIOD = 0.5  # seconds between the frames that are looked at
SUDDEN = 0.75  # seconds after which mere light is absorbed, and a low thing that did not arrive
THERE, STILL = 2.0, 0.85  # the same for a large thing that did not arrive, if this share of it is still
PATIENCE = 10  # times longer than a lasting change, for which a normal object may stand still
MOSTLY = 0.6  # the share of a segment's pixels that decides for all of it
NOTABLE = 0.12, 0.6  # usual areas from which a change is reported: one that arrived, and one that did not


def adapting(
    shots: Iterable[Shot],
    learned: Reference,
    perspective: Perspective,
    absorb: float,
    rate: float,
    start: Reference | None = None,
) -> Iterator[Shot]:
    """The frames with their references. A lasting change is absorbed after `absorb` seconds."""
    if not (isinstance(learned.background, Ranges) and absorb):
        yield from shots
        return
    keeper = _Keeper(start or learned, learned.background, perspective, absorb)
    period = max(1, round(PERIOD * rate))
    due = 0
    for shot in shots:
        if shot.picture:
            flags = shot.flags
            if shot.number >= due:
                due = shot.number + period
                flags |= int(Flag.CHANGED) * keeper.update(shot.picture, period / rate)
            shot = replace(shot, reference=keeper.reference, flags=flags)
        yield shot


class _Keeper:
    """The background, and the history of each pixel that differs from it, at half the size."""

    def __init__(
        self, reference: Reference, learned: Ranges, perspective: Perspective, absorb: float
    ) -> None:
        ranges = cast(Ranges, reference.background)
        self.reference, self.ranges, self.learned = reference, ranges, learned
        self.perspective, self.absorb = perspective, absorb
        shape = ranges.luma[::2, ::2].shape
        self.value = np.zeros(shape, np.uint8)  # that the pixel has mostly had, since it became foreground
        self.age = np.zeros(shape, np.float32)  # seconds with that value, less those without
        self.arrived = np.zeros(shape, bool)  # whether foreground was near before it took that value
        self.near = np.zeros(shape, bool)  # to the last foreground
        self.absorbed = cv2.absdiff(ranges.luma, learned.luma) > ranges.contrast
        self.captions = reference.captions

    def update(self, picture: Picture, seconds: float) -> bool:
        """Take a frame in, and tell whether a notable change was absorbed."""
        seen = self.reference.see(picture, self.perspective.typical)
        if seen.lost:
            return False
        frame, foreground = seen.measured.picture, is_foreground(seen.measured.levels)
        around = cv2.dilate(foreground.view(np.uint8), np.ones((5, 5), np.uint8)).view(bool)
        visible = seen.pose.visible(self.reference.watched)
        self.ranges = self.ranges.drifted(frame, visible & ~around, seen.pose.blur)
        self._restore(frame, around)
        self._grow_older(frame.luma[::2, ::2], foreground[::2, ::2], seconds)
        # What stays in the user's own foreground is for the user to absorb.
        notable = picture.levels is None and self._absorb(seen, foreground[::2, ::2], around)
        landmarks = self.reference.landmarks
        if seen.pose.seen < 0.5:
            landmarks = find_landmarks(self.ranges.luma, self.reference.watched)
        self.reference = Reference(self.ranges, landmarks, self.reference.watched, seen.pose, self.captions)
        return notable

    def _restore(self, frame: Picture, around: Array) -> None:
        """What was absorbed may go again, and leave the view as it was learned."""
        if (doubtful := self.absorbed & around).any():
            back = doubtful & (
                cv2.blur(cv2.absdiff(frame.luma, self.learned.luma), (5, 5)) < self.ranges.contrast
            )
            self.ranges, self.absorbed = self.ranges.patched(back, self.learned), self.absorbed & ~back

    def _grow_older(self, luma: Array, foreground: Array, seconds: float) -> None:
        same = foreground & (cv2.absdiff(luma, self.value) < 1.5 * self.ranges.contrast)
        fresh = foreground & (self.age <= 0)
        self.age = np.maximum(
            self.age + np.where(same | fresh, np.float32(seconds), np.float32(-2 * seconds)), 0
        )
        self.value, self.arrived = np.where(fresh, luma, self.value), np.where(fresh, self.near, self.arrived)
        reach = 2 * round(0.1 * self.perspective.typical) + 1
        self.near = cv2.dilate(foreground.view(np.uint8), np.ones((reach, reach), np.uint8)).view(bool)

    def _absorb(self, seen: Seen, foreground: Array, around: Array) -> bool:
        lasting = foreground & (self.age >= min(SUDDEN, self.absorb))
        if not lasting.any():
            return False
        # Closing along the rows makes one segment of a line of text.
        wide = np.ones((1, 2 * round(0.1 * self.perspective.typical) + 1), np.uint8)
        joined = cv2.morphologyEx(foreground.view(np.uint8), cv2.MORPH_CLOSE, wide)
        _, found, stats, _ = cv2.connectedComponentsWithStats(joined)
        labels, notable = np.asarray(found, np.int32), False
        old, whole = (np.bincount(labels[each], minlength=len(stats)) for each in (lasting, foreground))
        for label in np.flatnonzero(old > MOSTLY * whole):
            x, y, width, height, _ = stats[label].tolist()
            box = np.s_[y : y + height, x : x + width]
            place = np.s_[max(0, 2 * y - 3) : 2 * (y + height) + 3, max(0, 2 * x - 3) : 2 * (x + width) + 3]
            own = (labels[box] == label) & foreground[box]
            sudden, light = bool((~self.arrived[box][own]).mean() > MOSTLY), familiar(seen.measured, place)
            usual = float(self.perspective.height(np.array(2 * y + height))) / 2
            tall, broad = height / usual, width / usual / self.perspective.aspect
            if light or self._due(self.age[box][own], tall, broad, sudden):
                where = np.zeros(around.shape, bool)
                where[place] = around[place]
                self.ranges = self.ranges.showing(where, seen.measured.picture)
                self.absorbed |= where
                self.age[box][own] = 0
                notable |= not light and tall * broad > NOTABLE[sudden]
                if sudden and not light and tall < 1 and width > 2 * height:
                    rows = slice(max(0, 2 * y - 4), 2 * (y + height) + 4)
                    columns = slice(max(0, 2 * x - 6 * height), 2 * (x + width) + 6 * height)
                    self.captions = (*self.captions[-7:], (rows, columns))
        return notable

    def _due(self, ages: Array, tall: float, broad: float, sudden: bool) -> bool:
        """Whether a segment of so many usual heights and widths has stayed long enough."""
        if (sudden and tall <= 0.6) or (ages >= PATIENCE * self.absorb).mean() > MOSTLY:
            return True
        upright = 0.6 < tall < (2 if sudden else 1.5) and broad * self.perspective.aspect < 2.5 * tall
        if upright and broad < 3:  # one normal object, or two
            return False
        # Those who stand in a group when the clip begins have not arrived either.
        if sudden and not (upright and broad < 6):
            return bool((ages >= min(THERE, self.absorb)).mean() > STILL)
        return bool((ages >= self.absorb).mean() > MOSTLY)
