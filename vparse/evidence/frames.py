"""A frame on its way into a window."""

from dataclasses import dataclass, field, replace
from enum import IntFlag, auto
from typing import Any

import cv2

from vparse.evidence.picture import Picture
from vparse.types import Array
from vparse.video import Frame

USUAL_RATE = 25.0  # frames a second, where neither the clip nor the scene has a rate


class Flag(IntFlag):
    """What is special about a frame. Scene files store these bits, so a new one comes last."""

    DAMAGED = auto()
    BLANK = auto()
    FROZEN = auto()
    LOST = auto()  # it shows another view than the scene's
    REPEAT = auto()  # a copy of the frame before, whose result it takes
    CHANGED = auto()  # a lasting change was absorbed here
    RESUMED = auto()  # the first after a pause
    UNEXPLAINED = auto()  # something large moves in it that no object of the parse holds
    CLUTTERED = auto()  # as by snow or a web


UNSCORED = int(Flag.BLANK | Flag.FROZEN | Flag.LOST)  # such a frame shows nothing of the view
UNUSABLE = int(Flag.DAMAGED) | UNSCORED


@dataclass(frozen=True, eq=False)
class WorkingFrame:
    """A frame at the working scale. Only those that are to be parsed have a picture."""

    number: int
    time: float | None
    flags: int = 0
    picture: Picture | None = field(default=None, repr=False)
    colour: Array | None = field(default=None, repr=False)  # RGB, if the model measures it
    background: Any = field(default=None, repr=False)  # as it has adapted; None for the scene's own
    # (N, 5) from the user's detector: left, top, width and height in shares of the frame, and confidence
    boxes: Array | None = field(default=None, repr=False)
    labels: Array | None = field(default=None, repr=False)  # (N,): their classes, as text
    original: Array | None = field(default=None, repr=False)  # RGB for a detector, if it cannot be read again

    @classmethod
    def of(cls, frame: Frame) -> "WorkingFrame":
        flags = int(Flag.RESUMED) if frame.resumed else 0
        if frame.damaged or frame.image is None:
            return cls(frame.number, frame.time, flags | int(Flag.DAMAGED))
        if frame.image.ndim == 2:
            return cls(frame.number, frame.time, flags, Picture(frame.image, frame.chroma))
        grey = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
        return cls(frame.number, frame.time, flags, Picture(grey, frame.chroma), frame.image)

    def bare(self, flags: int = 0) -> "WorkingFrame":
        """Without its images, and with more flags."""
        return WorkingFrame(self.number, self.time, self.flags | int(flags))

    def with_boxes(self, rows: Array, labels: Array | None, size: tuple[int, int]) -> "WorkingFrame":
        """With boxes (N, 5) that are given in pixels of a frame of `size`."""
        return replace(self, boxes=rows / (*size, *size, 1), labels=labels, original=None)

    def boxes_only(self) -> "WorkingFrame":
        return replace(self.bare(), boxes=self.boxes, labels=self.labels)

    def without_original(self) -> "WorkingFrame":
        return self if self.original is None else replace(self, original=None)

    def resized(self, size: tuple[int, int]) -> "WorkingFrame":
        colour = None if self.colour is None else cv2.resize(self.colour, size, interpolation=cv2.INTER_AREA)
        return replace(self, picture=self.picture and self.picture.resized(size), colour=colour)
