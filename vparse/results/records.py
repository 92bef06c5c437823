"""What detection yields for each frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from vparse.types import Array

CAMERA_STATES = ("moved", "blurred", "relit", "blank", "frozen", "changed", "unexplained", "cluttered")


@dataclass(frozen=True)
class CameraRow:
    """A run of frames in which the camera is in one state."""

    first: int
    last: int
    state: str


@dataclass(frozen=True)
class Detection:
    """One object of a parse in one frame, in pixels of the input."""

    id: int  # follows the object across windows
    x: float  # left edge
    y: float  # top edge
    width: float
    height: float
    score: float
    prototype: int
    shares: Mapping[str, float]  # by term; they add up to the score
    label: str | None = None  # its class, if a detector gave one; objects.csv does not keep it


def touch(a: Detection, b: Detection, gap: float = 0.0) -> bool:
    """Whether two boxes are less than `gap` times the greater height apart."""
    gap *= max(a.height, b.height)
    return -b.width - gap < b.x - a.x < a.width + gap and -b.height - gap < b.y - a.y < a.height + gap


def listed_box(found: Detection | None) -> list[float] | None:
    """Left, top, width and height, as JSON has them."""
    return [round(side, 2) for side in (found.x, found.y, found.width, found.height)] if found else None


@dataclass(frozen=True)
class FrameResult:
    """How abnormal one frame is, and why."""

    frame: int  # position in the clip, from 1
    time: float | None  # seconds
    score: float
    alarm: bool
    damaged: bool
    objects: tuple[Detection, ...] = ()
    pixels: Array | None = field(default=None, repr=False)  # float32 (height, width), if asked for
    camera: tuple[str, ...] = ()  # its states, out of CAMERA_STATES
    at: datetime | None = None  # the time of day, with its offset, if it is known
