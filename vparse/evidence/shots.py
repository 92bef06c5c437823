"""Screening a clip's frames for those that show nothing new: blank, repeated and frozen ones."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntFlag

import cv2
import numpy as np

from vparse.evidence.foreground.picture import Picture, above, halved
from vparse.evidence.foreground.reference import Reference
from vparse.types import Array
from vparse.video import Frame

FLAT = 0.1  # of the scene's contrast, below which a frame is blank
CHANGE = 10  # grey levels by which a pixel changes when something moves, and not when it is encoded again
MOVING = 8  # changed pixels, at half the size, from which something has moved
REPEATS = 5  # the most copies of a frame that a recorder sends to keep up its rate
IDENTICAL = 0.1  # mean grey levels between two frames; a live sensor's noise is more


class Flag(IntFlag):
    """What is special about a frame. The values are stored in scene files."""

    DAMAGED = 1
    BLANK = 2
    FROZEN = 4
    LOST = 8  # it shows another view than the scene's
    REPEAT = 16  # a copy of the frame before, whose result it takes
    CHANGED = 32  # a lasting change was absorbed here
    RESUMED = 64  # the first after a pause


UNUSABLE = int(Flag.DAMAGED | Flag.BLANK | Flag.FROZEN | Flag.LOST)


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame on its way into a window. Only those that are to be parsed have a picture."""

    number: int
    time: float | None
    flags: int = 0
    picture: Picture | None = field(default=None, repr=False)
    colour: Array | None = field(default=None, repr=False)  # RGB, if the model measures it
    reference: Reference | None = field(default=None, repr=False)  # None for the scene's own
    # (N, 5) from the user's detector: left, top, width and height in shares of the frame, and confidence
    boxes: Array | None = field(default=None, repr=False)

    @classmethod
    def of(cls, frame: Frame) -> "Shot":
        flags = int(Flag.RESUMED) if frame.resumed else 0
        if frame.damaged or frame.image is None:
            return cls(frame.number, frame.time, flags | int(Flag.DAMAGED))
        if frame.image.ndim == 2:
            return cls(frame.number, frame.time, flags, Picture(frame.image, frame.chroma))
        grey = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
        return cls(frame.number, frame.time, flags, Picture(grey, frame.chroma), frame.image)

    def bare(self, flags: int = 0) -> "Shot":
        """Without its images, and with more flags."""
        return Shot(self.number, self.time, self.flags | int(flags))

    def resized(self, size: tuple[int, int]) -> "Shot":
        colour = None if self.colour is None else cv2.resize(self.colour, size, interpolation=cv2.INTER_AREA)
        return replace(self, picture=self.picture and self.picture.resized(size), colour=colour)


Shows = Callable[[Picture, Array | None], bool]
"""Whether a picture has an object at these pixels of half its size or, given none, anywhere."""


def without_blanks(shots: Iterable[Shot], empty_view: Array | None = None) -> Iterator[Shot]:
    """Mark the frames that have lost the view's contrast, or that are black or white all over."""
    usual, extreme = (0.0, False) if empty_view is None else _contrast(empty_view)
    for shot in shots:
        if shot.picture:
            contrast, void = _contrast(shot.picture.luma)
            if contrast < FLAT * usual or (void and not extreme):
                shot = shot.bare(Flag.BLANK)
        yield shot


def _contrast(image: Array) -> tuple[float, bool]:
    """The spread of most grey levels, which a caption does not change; and whether all are black or white."""
    step = max(1, min(image.shape) // 48)
    thumb = np.sort(cv2.blur(image[::step, ::step], (3, 3)).astype(np.int16), axis=None)
    void = thumb[-1] - thumb[0] < 8 and not 24 < thumb[0] < 230
    return float(thumb[-1 - len(thumb) // 10] - thumb[len(thumb) // 10]), bool(void)


def without_repeats(shots: Iterable[Shot], watched: Array, shows: Shows | None = None) -> Iterator[Shot]:
    """Mark the frames that repeat the one before while objects are under way.

    A few are a recorder's filling, and more are a frozen picture. An empty view may well stay as it is.
    """
    counted = cv2.resize(watched.view(np.uint8), halved(watched.shape), interpolation=cv2.INTER_NEAREST) * 255
    hold: _Hold | None = None
    for shot in shots:
        if hold and (not shot.picture or shot.flags & Flag.RESUMED):
            yield from hold.release(repeats=False)
            hold = None
        if not shot.picture:
            yield shot
            continue
        small = cv2.resize(shot.picture.luma, halved(watched.shape), interpolation=cv2.INTER_LINEAR)
        if hold is None:
            hold = _Hold(shot.picture, small, small)
            yield shot
            continue
        changed = cv2.bitwise_and(above(cv2.absdiff(small, hold.small), CHANGE), counted)
        count = cv2.countNonZero(changed)
        if count <= 2 + 0.03 * hold.motion:
            yield from hold.take(shot, small, shows)
        else:
            yield from hold.release(
                repeats=count >= MOVING and (hold.changed is None or hold.motion >= MOVING)
            )
            hold = _Hold(shot.picture, small, small, changed, count, hold.motion)
            yield shot
    if hold:
        yield from hold.release(repeats=hold.motion >= MOVING)


@dataclass
class _Hold:
    """A picture, and the frames after it that have not changed."""

    picture: Picture
    small: Array
    latest: Array
    changed: Array | None = None  # the pixels that changed when it came; None for a first frame
    motion: int = 0  # how many they were
    earlier: int = 0  # the same for the picture before
    waiting: list[Shot] = field(default_factory=list)
    identical: bool = False
    frozen: bool | None = None  # not known before the frames are too many for repeats

    def take(self, shot: Shot, small: Array, shows: Shows | None) -> Iterator[Shot]:
        self.waiting.append(shot)
        if self.frozen is None:
            self.identical |= cv2.norm(small, self.latest, cv2.NORM_L1) <= IDENTICAL * small.size
            self.latest = small
            if len(self.waiting) <= REPEATS:
                return
            sudden = min(self.motion, self.earlier) >= MOVING or (self.changed is None and shows is not None)
            self.frozen = self.identical and sudden and (shows is None or shows(self.picture, self.changed))
        yield from (each.bare(Flag.FROZEN) if self.frozen else each for each in self.waiting)
        self.waiting = []

    def release(self, repeats: bool) -> list[Shot]:
        return [each.bare(Flag.REPEAT) if repeats else each for each in self.waiting]
