"""What detection yields for each frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from vparse.types import Array

CAMERA_STATES = ("moved", "blurred", "relit", "blank", "frozen", "changed", "unexplained", "cluttered")


@dataclass(frozen=True)
class CameraRow:
    """A run of frames in which the camera is in one state: a row of `camera.csv`.

    Attributes
    ----------
    first, last : int
        Its frames, counted from 1 and both included. Rows of different states may overlap.
    state : str
        "moved", "blurred", "relit", "blank", "frozen", "changed", "unexplained" or "cluttered".
    """

    first: int
    last: int
    state: str


@dataclass(frozen=True)
class Detection:
    """One object of a parse in one frame: a row of `objects.csv`.

    Attributes
    ----------
    id : int
        Its track, which follows the object from frame to frame within a clip.
    x, y : float
        The left and top edges of its box, in pixels of the clip as a player shows it.
    width, height : float
        The size of its box, in the same pixels.
    score : float
        How abnormal it is, in nats from 0 up. It is 0 outside the zone, and for what may be clutter.
    prototype : int
        The prototype that explains it, counted from 0.
    shares : mapping of str to float
        Each term's part of the score, by the term's name. They add up to the score.
    label : str or None
        Its class, if a detector or a tracker gave one.
    probability : float or None
        That it is abnormal: the posterior of node a. None in the results of releases up to 0.3.0.
    """

    id: int
    x: float
    y: float
    width: float
    height: float
    score: float
    prototype: int
    shares: Mapping[str, float]
    label: str | None = None
    probability: float | None = None


def touch(a: Detection, b: Detection, gap: float = 0.0) -> bool:
    """Whether two boxes are less than `gap` times the greater height apart."""
    gap *= max(a.height, b.height)
    return -b.width - gap < b.x - a.x < a.width + gap and -b.height - gap < b.y - a.y < a.height + gap


def listed_box(found: Detection | None) -> list[float] | None:
    """Left, top, width and height, as JSON has them."""
    return [round(side, 2) for side in (found.x, found.y, found.width, found.height)] if found else None


@dataclass(frozen=True)
class FrameResult:
    """How abnormal one frame is, and why.

    Attributes
    ----------
    frame : int
        Its position in the clip, from 1.
    time : float or None
        Seconds since the clip's first frame; None if the clip has no times.
    score : float
        That of its worst object, smoothed over time: nats, finite and not negative.
    alarm : bool
        Whether the score is above the scene's threshold.
    damaged : bool
        True if the frame could not be read, and then it has its neighbours' score. Also true, with the score
        0, if it is blank, frozen or of another view.
    objects : tuple of Detection
        The objects in it, normal ones included.
    pixels : (height, width) ndarray of float32, or None
        A score for each pixel of the clip, 0 on the background. None unless maps were asked for.
    camera : tuple of str
        The camera's states, as in `CameraRow`; empty when all is well.
    at : datetime or None
        The time of day with its offset, if it is known.
    probability : float or None
        The posterior of node a at that score. None in the results of releases up to 0.3.0.
    """

    frame: int
    time: float | None
    score: float
    alarm: bool
    damaged: bool
    objects: tuple[Detection, ...] = ()
    pixels: Array | None = field(default=None, repr=False)
    camera: tuple[str, ...] = ()
    at: datetime | None = None
    probability: float | None = None
