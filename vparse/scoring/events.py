"""What detection yields: each frame's result, and the events that those make."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from vparse.scoring.sequences import JITTER
from vparse.types import Array
from vparse.vision.frames import USUAL_RATE
from vparse.vision.geometry import BOX_NOISE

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
    choices : mapping of str to int
        Its state in each choice that the model has beside the prototype, by the node's name.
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
    choices: Mapping[str, int] = field(default_factory=dict)


def touch(a: Detection, b: Detection, gap: float = 0.0) -> bool:
    """Whether two boxes are less than `gap` times the greater height apart."""
    gap *= max(a.height, b.height)
    return -b.width - gap < b.x - a.x < a.width + gap and -b.height - gap < b.y - a.y < a.height + gap


def listed_box(box: Detection | None) -> list[float] | None:
    """Left, top, width and height, as JSON has them."""
    return [round(side, 2) for side in (box.x, box.y, box.width, box.height)] if box else None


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


# Events: the abnormal things of a clip, and the alarms that they raise.
#
# Both are an `Event`. `events.jsonl` has a line for each thing and `events.csv` a row for each alarm, and the
# notices of `watch` and the report's cards come from the same finder.

MAX_GAP_SECONDS = 1.0  # without an abnormal object, after which a thing's event is over
MIN_SECONDS = 0.4  # for which a thing must be abnormal to be an event, unless it raised the alarm
LOST_HEIGHTS = 1.0  # from where a thing's track broke off, within which a new one continues it


@dataclass(frozen=True)
class Event:
    """Frames in which something is abnormal: a row of `events.csv`, or a line of `events.jsonl`.

    Attributes
    ----------
    first, last : int
        Its frames, counted from 1 and both included.
    score : float
        The highest score of those frames or, for one thing, of its objects.
    reason : str
        The term with the largest share, summed over each frame's worst object; empty if there is no object.
    """

    first: int
    last: int
    score: float
    reason: str


@dataclass(eq=False)
class GrowingEvent:
    """An event as it grows: abnormal objects that continue one track, or travel as one."""

    began: FrameResult
    latest: FrameResult
    score: float = 0.0
    worst: Detection | None = None
    frame: int | None = None  # of that object
    is_event: bool = False  # whether it has raised an alarm, or lasted MIN_SECONDS
    frames: int = 0  # in which it had an object
    objects: Sequence[Detection] = ()  # in the last of those
    tracks: set[int] = field(default_factory=set)
    shares: Counter[str] = field(default_factory=Counter)
    labels: Counter[str] = field(default_factory=Counter)  # in how many frames its worst object had each
    touched: Counter["GrowingEvent"] = field(default_factory=Counter)  # in how many frames, by each older one

    @property
    def event(self) -> Event:
        return Event(self.began.frame, self.latest.frame, self.score, _commonest(self.shares) or "")

    @property
    def label(self) -> str | None:
        return _commonest(self.labels)

    def take(self, result: FrameResult, objects: Sequence[Detection], score: float) -> None:
        """Add a frame, with its objects from the worst down."""
        if objects and (score > self.score or self.frame is None):
            self.worst, self.frame = objects[0], result.frame
        self.latest, self.objects, self.score = result, objects, max(self.score, score)
        self.frames += 1
        self.tracks |= {obj.id for obj in objects}
        for obj in objects[:1]:
            self.shares.update(obj.shares)
            self.labels.update(filter(None, [obj.label]))

    def touches(self, obj: Detection, heights: float = BOX_NOISE) -> bool:
        return any(touch(obj, other, heights) for other in self.objects)

    def reaches(self, obj: Detection, in_view: set[int]) -> bool:
        """Whether a new track may continue it: from further off, if none of its own tracks is in view."""
        is_lost = in_view.isdisjoint(other.id for other in self.objects)
        return self.worst is None or self.touches(obj, LOST_HEIGHTS if is_lost else BOX_NOISE)

    def join(self, younger: "GrowingEvent") -> None:
        if younger.score > self.score:
            self.score, self.worst, self.frame = younger.score, younger.worst, younger.frame
        self.objects, self.is_event = [*self.objects, *younger.objects], self.is_event or younger.is_event
        self.tracks |= younger.tracks
        self.shares.update(younger.shares)
        self.labels.update(younger.labels)


class EventFinder:
    """Takes a clip's frames in order. Every frame of an alarm lies in some thing's event."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._time, self._interval = -math.inf, math.inf  # of the latest frame, and since the one before
        self._things: list[GrowingEvent] = []  # that may go on, the oldest first
        self.alarm: GrowingEvent | None = None  # the run of alarm frames that reaches the latest frame
        # What the latest frame has changed.
        self.cleared: GrowingEvent | None = None  # the alarm that it ended
        self.begun: list[GrowingEvent] = []  # things that have become events, without raising the alarm
        self.over: list[GrowingEvent] = []  # things whose events have ended

    @property
    def open(self) -> list[GrowingEvent]:
        """The things whose events may go on."""
        return [thing for thing in self._things if thing.is_event]

    def add(self, result: FrameResult) -> None:
        now, self.begun = _seconds(result), []
        # At a low frame rate, one frame's time is no gap. A pause in the footage is one, as it is far longer.
        patience = max(MAX_GAP_SECONDS, 2 * self._interval - JITTER)
        self._interval, self._time = now - self._time, now
        stale = [thing for thing in self._things if now - _seconds(thing.latest) > patience]
        self._things = [thing for thing in self._things if thing not in stale]
        self.over = [thing for thing in stale if thing.is_event]
        self.cleared = None if result.alarm else self.alarm
        if not result.alarm:
            self.alarm = None
            return
        ranked = sorted(result.objects, key=lambda obj: -obj.score)
        is_first = self.alarm is None or not self.open
        self.alarm = self.alarm or GrowingEvent(result, result)
        self.alarm.take(result, ranked[:1], result.score)
        self.alarm.tracks.clear()  # an alarm may last for days
        abnormal = [obj for obj in ranked if obj.score > self._threshold]
        # An alarm needs an event: that of its worst object, even under the threshold, or one without objects.
        taken = self._share_out(result, abnormal or ([] if self.open else ranked[:1]))
        if is_first and (taken or not self.open):
            self._things += [] if taken else [GrowingEvent(result, result, result.score)]
            (taken or self._things[-1:])[0].is_event = True
        for thing in taken:
            self._join_older(thing)
        for thing in self._things:
            if not thing.is_event and _seconds(thing.latest) - _seconds(thing.began) >= MIN_SECONDS:
                thing.is_event = True
                self.begun.append(thing)
        # A frame's score is smoothed, so an alarm may outlast its object's.
        max(self.open, key=lambda thing: thing.latest.frame).latest = result

    def _share_out(self, result: FrameResult, objects: Sequence[Detection]) -> list[GrowingEvent]:
        """Give each object, the worst first, to the thing of its track, or to one that it touches."""
        taken: dict[GrowingEvent, list[Detection]] = {}
        in_view = {obj.id for obj in result.objects}
        for obj in objects:
            same = (thing for thing in self._things if obj.id in thing.tracks)
            near = (thing for thing in self._things if thing.reaches(obj, in_view))
            if not (thing := next(same, None) or next(near, None)):
                self._things.append(thing := GrowingEvent(result, result, worst=obj, objects=[obj]))
            taken.setdefault(thing, []).append(obj)
        for thing, parts in taken.items():
            thing.take(result, parts, parts[0].score)
        return list(taken)

    def _join_older(self, thing: GrowingEvent) -> None:
        """Two that touch for most of their time are parts of one. Two that pass each other are not."""
        counts = {
            older: thing.touched[older]
            + (older.latest is thing.latest and any(map(older.touches, thing.objects)))
            for older in self._things[: self._things.index(thing)]
        }
        thing.touched = Counter(counts)
        lasted = _seconds(thing.latest) - _seconds(thing.began)
        for older, count in counts.items():
            if 2 * count > thing.frames and 2 * lasted > MIN_SECONDS:
                older.join(thing)
                self._things.remove(thing)
                return


def find_things(results: Iterable[FrameResult], threshold: float) -> list[GrowingEvent]:
    """The abnormal things in a clip's frames, in order."""
    finder, things = EventFinder(threshold), []
    for result in results:
        finder.add(result)
        things += finder.over
    return sorted(things + finder.open, key=lambda thing: thing.began.frame)


def _seconds(result: FrameResult) -> float:
    return result.frame / USUAL_RATE if result.time is None else result.time


def _commonest(counts: Counter[str]) -> str | None:
    return max(counts, key=counts.__getitem__, default=None)
