"""What detection yields for each frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vparse.types import Array

CAMERA_STATES = ("moved", "blurred", "relit", "blank", "frozen", "changed", "unexplained")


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
