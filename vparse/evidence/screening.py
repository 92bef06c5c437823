"""Screening a clip's frames for those that show nothing new: blank, repeated and frozen ones."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from vparse.evidence.frames import Flag, WorkingFrame
from vparse.evidence.picture import Picture, above, halved
from vparse.types import Array

MIN_CONTRAST = 0.1  # as a share of the scene's; a frame with less is blank
MOTION_LEVELS = 10  # grey levels by which a pixel changes when something moves, and not when it is re-encoded
MOTION_PIXELS = 8  # changed pixels, at half the size, from which something has moved
MAX_REPEATS = 5  # copies of a frame that a recorder sends to keep up its rate
MIN_SENSOR_NOISE = 0.1  # mean grey levels between two frames of a live camera

HasObject = Callable[[Picture, Array | None], bool]
"""Whether a picture has an object at these pixels of half its size or, given none, anywhere."""


def screened(
    frames: Iterable[WorkingFrame],
    watched: Array,
    empty_view: Array | None = None,
    has_object: HasObject | None = None,
) -> Iterator[WorkingFrame]:
    """The frames, of which the blank, repeated and frozen ones are flagged and have no picture."""
    return _mark_repeats(_mark_blanks(frames, empty_view), watched, has_object)


def _mark_blanks(frames: Iterable[WorkingFrame], empty_view: Array | None) -> Iterator[WorkingFrame]:
    """Blank frames have lost the view's contrast, or are black or white all over where the view is not."""
    usual, usually_saturated = (0.0, False) if empty_view is None else _contrast(empty_view)
    for frame in frames:
        if frame.picture:
            contrast, saturated = _contrast(frame.picture.luma)
            if contrast < MIN_CONTRAST * usual or (saturated and not usually_saturated):
                frame = frame.bare(Flag.BLANK)
        yield frame


def _contrast(image: Array) -> tuple[float, bool]:
    """The spread of most grey levels, which a caption does not change; and whether all are black or white."""
    step = max(1, min(image.shape) // 48)
    thumb = np.sort(cv2.blur(image[::step, ::step].copy(), (3, 3)), axis=None, kind="stable")
    saturated = thumb[-1] - thumb[0] < 8 and not 24 < thumb[0] < 230
    return float(thumb[-1 - len(thumb) // 10] - thumb[len(thumb) // 10]), bool(saturated)


def _mark_repeats(
    frames: Iterable[WorkingFrame], watched: Array, has_object: HasObject | None
) -> Iterator[WorkingFrame]:
    """Mark the frames that repeat the one before while objects are under way.

    A few are a recorder's filling, and more are a frozen picture. An empty view may well stay as it is.
    """
    size = halved(watched.shape)
    counted = cv2.resize(watched.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) * 255
    still: _Still | None = None
    for frame in frames:
        if still and (not frame.picture or frame.flags & Flag.RESUMED):
            yield from still.release(repeats=False)
            still = None
        if not frame.picture:
            yield frame
            continue
        small = cv2.resize(frame.picture.luma, size, interpolation=cv2.INTER_LINEAR)
        if still is None:
            still = _Still(frame.picture, small, small)
            yield frame
            continue
        changed = cv2.bitwise_and(above(cv2.absdiff(small, still.small), MOTION_LEVELS), counted)
        count = cv2.countNonZero(changed)
        if count <= 2 + 0.03 * still.motion:  # encoding a repeat still alters a few of the pixels that moved
            yield from still.take(frame, small, has_object)
        else:
            moved_before = still.changed is None or still.motion >= MOTION_PIXELS
            yield from still.release(repeats=moved_before and count >= MOTION_PIXELS)
            still = _Still(frame.picture, small, small, changed, count, still.motion)
            yield frame
    if still:
        yield from still.release(repeats=still.motion >= MOTION_PIXELS)


@dataclass
class _Still:
    """A picture, and the frames after it that have not changed."""

    picture: Picture
    small: Array  # the picture at half the size
    latest: Array  # the last of those frames, likewise
    changed: Array | None = None  # the pixels that changed when the picture came; None for a first frame
    motion: int = 0  # how many they were
    earlier_motion: int = 0  # the same for the picture before
    waiting: list[WorkingFrame] = field(default_factory=list)
    noiseless: bool = False
    frozen: bool | None = None  # not known until the frames are too many to be repeats

    def take(self, frame: WorkingFrame, small: Array, has_object: HasObject | None) -> Iterator[WorkingFrame]:
        self.waiting.append(frame)
        if self.frozen is None:
            self.noiseless |= cv2.norm(small, self.latest, cv2.NORM_L1) <= MIN_SENSOR_NOISE * small.size
            self.latest = small
            if len(self.waiting) <= MAX_REPEATS:
                return
            abrupt = min(self.motion, self.earlier_motion) >= MOTION_PIXELS
            if has_object:
                abrupt = (abrupt or self.changed is None) and self.noiseless
                abrupt = abrupt and has_object(self.picture, self.changed)
            self.frozen = self.noiseless and abrupt
        yield from (each.bare(Flag.FROZEN) if self.frozen else each for each in self.waiting)
        self.waiting = []

    def release(self, repeats: bool) -> list[WorkingFrame]:
        return [each.bare(Flag.REPEAT) if repeats else each for each in self.waiting]
