"""From frames' results to the notices that `watch` gives."""

from time import time as now
from typing import Any

from vparse.results.events import EventFinder, GrowingEvent
from vparse.results.records import FrameResult, listed_box
from vparse.video.clock import local, written

Notice = dict[str, Any]
LOST = "lost"  # the state of a camera that sends nothing


class Announcer:
    """Takes the results in order."""

    def __init__(self, threshold: float) -> None:
        self._events, self._count = EventFinder(threshold), 0
        self._states: tuple[str, ...] = ()
        self._writing = True
        self._latest = FrameResult(0, None, 0.0, alarm=False, damaged=False)

    def add(self, result: FrameResult) -> list[Notice]:
        self._events.add(result)
        notices = self._clear(self._events.cleared)
        self._latest = result
        notices += self._camera(result.camera)
        if (alarm := self._events.alarm) and alarm.began is result:
            self._count += 1
            notices.append(self._beginning("alarm", alarm))
        return notices + [self._beginning("also", thing) for thing in self._events.begun]

    def lost(self) -> list[Notice]:
        return self._camera((LOST,))

    def disk(self, fault: str | None) -> list[Notice]:
        """A notice if results have just ceased to be written, for this reason, or are written again."""
        was_writing, self._writing = self._writing, fault is None
        return (
            [] if was_writing == self._writing else [self._notice("disk", writing=self._writing, cause=fault)]
        )

    def end(self, skipped: int) -> list[Notice]:
        return [*self._clear(self._events.alarm), self._notice("end", events=self._count, skipped=skipped)]

    def _beginning(self, kind: str, cause: GrowingEvent) -> Notice:
        box = listed_box(cause.objects[0] if cause.objects else None)
        return self._notice(kind, score=cause.score, reason=cause.event.reason, box=box, label=cause.label)

    def _clear(self, alarm: GrowingEvent | None) -> list[Notice]:
        if not (event := alarm and alarm.event):
            return []
        return [self._notice("clear", first=event.first, score=event.score, reason=event.reason)]

    def _camera(self, states: tuple[str, ...]) -> list[Notice]:
        changed, self._states = states != self._states, states
        return [self._notice("camera", states=list(states))] if changed else []

    def _notice(self, kind: str, **facts: Any) -> Notice:
        time = None if self._latest.time is None else round(self._latest.time, 6)
        at = written(self._latest.at or local(now()))
        return {"type": kind, "frame": self._latest.frame, "time": time, "at": at, **facts}
