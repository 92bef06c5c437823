"""The lines of `events.jsonl`: one for each abnormal thing, however many objects it was parsed as."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from vparse.results.events import reason_of
from vparse.results.records import Detection, FrameResult, listed_box, touch
from vparse.video.clock import written

MAX_GAP_FRAMES = 25  # without an abnormal object, after which an incident is over
MIN_FRAMES = 10  # of one that is told though it never raised the alarm itself
MARGIN_HEIGHTS = 0.15  # between two boxes that touch


@dataclass(eq=False)
class Incident:
    """Abnormal objects that continue one track, or travel as one."""

    first: int
    last: int
    score: float = 0.0
    worst: Detection | None = None  # at that score
    frame: int | None = None  # of that object
    start: datetime | None = None  # the times of day of `first` and `last`
    end: datetime | None = None
    frames: int = 0  # in which it had an object
    raised: bool = False  # whether it was ever the cause of the alarm
    latest: list[Detection] = field(default_factory=list)
    ids: dict[int, int] = field(default_factory=dict)  # of its tracks, with the last frame of each
    blame: Counter[str] = field(default_factory=Counter)
    labels: Counter[str] = field(default_factory=Counter)  # in how many frames its worst object had each
    touched: Counter["Incident"] = field(default_factory=Counter)  # in how many frames, by each older one

    def touches(self, found: Detection) -> bool:
        return any(touch(found, own, MARGIN_HEIGHTS) for own in self.latest)

    def take(self, frame: int, objects: list[Detection]) -> None:
        worst = max(objects, key=lambda found: found.score)
        if self.worst is None or worst.score > self.score:
            self.score, self.worst, self.frame = worst.score, worst, frame
        self.last, self.frames, self.latest = frame, self.frames + 1, objects
        self.ids = {own: last for own, last in self.ids.items() if frame - last <= MAX_GAP_FRAMES}
        self.ids |= {found.id: frame for found in objects}
        self.blame.update(worst.shares)
        self.labels.update(filter(None, [worst.label]))

    def join(self, younger: "Incident") -> None:
        if younger.score > self.score:
            self.score, self.worst, self.frame = younger.score, younger.worst, younger.frame
        self.end = younger.end if younger.last > self.last else self.end
        self.last, self.raised = max(self.last, younger.last), self.raised or younger.raised
        self.latest, self.ids = self.latest + younger.latest, self.ids | younger.ids
        self.blame.update(younger.blame)
        self.labels.update(younger.labels)

    def line(self, reasons: Mapping[str, str]) -> dict[str, Any]:
        """Its line, given what each term says of an object that it finds abnormal."""
        reason = reason_of(self.blame)
        return {
            "first": self.first,
            "last": self.last,
            "score": float(f"{self.score:.9g}"),
            "reason": reason,
            "description": f"An object {reasons[reason]}." if reasons.get(reason) else None,
            "label": max(self.labels, key=self.labels.__getitem__, default=None),
            "id": self.worst.id if self.worst else None,
            "frame": self.frame,
            "box": listed_box(self.worst),
            "start": written(self.start),
            "end": written(self.end),
        }


class IncidentFinder:
    """Takes a clip's frames in order. Every alarm frame lies in an incident."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._open: list[Incident] = []  # the oldest first

    @property
    def open(self) -> list[Incident]:
        """Those that may go on, and would be told if they did not."""
        return [each for each in self._open if each.raised or each.frames >= MIN_FRAMES]

    def add(self, result: FrameResult) -> list[Incident]:
        """The incidents that are over at this frame."""
        over = [each for each in self.open if result.frame - each.last > MAX_GAP_FRAMES]
        self._open = [each for each in self._open if result.frame - each.last <= MAX_GAP_FRAMES]
        if not result.alarm:
            return over
        ranked = sorted(result.objects, key=lambda found: -found.score)
        abnormal = [found for found in ranked if found.score > self._threshold]
        # A frame's score is smoothed, so an alarm may begin before its object's does, and outlast it.
        if not abnormal and (cause := max(self.open, key=lambda each: each.last, default=None)):
            cause.last = result.frame
        elif not ranked:
            self._open.append(Incident(result.frame, result.frame, result.score, raised=True))
        else:
            self._share_out(result.frame, abnormal or ranked[:1])
        for each in self._open:
            each.start = result.at if each.first == result.frame else each.start
            each.end = result.at if each.last == result.frame else each.end
        return over

    def _share_out(self, frame: int, objects: list[Detection]) -> None:
        """Give each object, the worst first, to the incident of its track, or to one that it touches."""
        taken: dict[Incident, list[Detection]] = {}
        for found in objects:
            known = (each for each in self._open if found.id in each.ids)
            near = (each for each in self._open if each.worst is None or each.touches(found))
            if not (own := next(known, None) or next(near, None)):
                self._open.append(own := Incident(frame, frame, worst=found, latest=[found]))
            own.raised |= not taken
            taken.setdefault(own, []).append(found)
        for own, found_now in taken.items():
            own.take(frame, found_now)
        for own in [each for each in self._open if each in taken]:
            for older in self._open[: self._open.index(own)]:
                own.touched[older] += older.last == frame and any(map(older.touches, own.latest))
                # Two that pass each other touch for a small part of their time.
                if 2 * own.touched[older] > max(own.frames, MIN_FRAMES):
                    older.join(own)
                    self._open.remove(own)
                    break
            own.touched = Counter({each: count for each, count in own.touched.items() if each in self._open})
