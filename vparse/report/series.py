"""A clip's scores through time, and the stretches of it that deserve a look."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from itertools import chain
from typing import Any

import numpy as np

from vparse.evaluate import Truth
from vparse.results import ClipResult
from vparse.results.events import GrowingEvent, find_things
from vparse.results.records import CAMERA_STATES
from vparse.scoring.sequences import runs_of
from vparse.types import Array
from vparse.video.clock import local


@dataclass(frozen=True, eq=False)
class Series:
    """The arrays have an entry for each frame of the results."""

    clip: ClipResult
    scores: Array
    times: Array  # seconds; NaN where unknown
    alarms: Array
    damaged: Array  # not parsed: unreadable, blank, frozen, or of another view
    camera: Mapping[str, Array]  # for each state that the camera is ever in
    abnormal: Array | None  # by the labels, if there are any
    clock: Array  # the time of day as the camera's wall showed it, in seconds since 1970; NaN where unknown
    offsets: Array  # of that from UTC, in seconds

    @classmethod
    def read(cls, clip: ClipResult, truth: Truth | None) -> "Series":
        frames = clip.frames()
        rows = [(each.score, each.time, each.alarm, each.damaged) for each in frames]
        found = {state for each in frames for state in each.camera}
        camera = {s: np.array([s in each.camera for each in frames]) for s in CAMERA_STATES if s in found}
        scores, times, alarms, damaged = np.array(rows, float).T
        abnormal = truth.abnormal(clip.name, np.arange(clip.first, clip.last + 1)) if truth else None
        moments = [
            (each.at.timestamp(), offset.total_seconds())
            if each.at and (offset := each.at.utcoffset()) is not None
            else (np.nan, 0)
            for each in frames
        ]
        seconds, offsets = np.array(moments).T
        return cls(clip, scores, times, alarms > 0, damaged > 0, camera, abnormal, seconds + offsets, offsets)

    def ranges(self, flags: Array) -> list[list[int]]:
        """The first and the last frame of each run of true flags."""
        return [[self.clip.first + run.start, self.clip.first + run.stop - 1] for run in runs_of(flags)]

    def stretches(self, flags: Array) -> list["Stretch"]:
        return [Stretch(self, first, last) for first, last in self.ranges(flags)]

    def whole(self) -> "Stretch":
        return Stretch(self, self.clip.first, self.clip.last)

    def events(self) -> list["Stretch"]:
        """One for each abnormal thing in each alarm."""
        objects = defaultdict(list)
        for frame, found in self.clip.objects(set((self.clip.first + np.flatnonzero(self.alarms)).tolist())):
            objects[frame].append(found)
        results = [
            replace(result, objects=tuple(objects.get(result.frame, ()))) for result in self.clip.frames()
        ]
        things = (find_things(results[run], self.clip.threshold or 0) for run in runs_of(self.alarms))
        return [Stretch(self, thing.began.frame, thing.latest.frame, thing) for thing in chain(*things)]

    def false_alarms(self) -> list["Stretch"]:
        return [] if self.abnormal is None else self.stretches(self.alarms & ~self.abnormal)

    def for_script(self) -> dict[str, Any]:
        """What the page's timeline draws."""
        return {
            "name": self.clip.name,
            "first": self.clip.first,
            "last": self.clip.last,
            "threshold": self.clip.threshold,
            "scores": self.scores.round(5).tolist(),
            "clock": self._clock_points(),
            "alarms": self.ranges(self.alarms),
            "damaged": self.ranges(self.damaged),
            "camera": [[state, self.ranges(flags)] for state, flags in self.camera.items()],
            "labels": None if self.abnormal is None else self.ranges(self.abnormal),
        }

    def _clock_points(self) -> list[list[float]] | None:
        """Frames with their `clock`, between which it runs evenly."""
        if np.isnan(self.clock).any():
            return None
        bends = 1 + np.flatnonzero(np.abs(np.diff(self.clock, 2)) > 0.25)
        rows = np.union1d(bends, [*range(0, len(self.clock), 100), len(self.clock) - 1])
        return np.column_stack([self.clip.first + rows, self.clock[rows].round(3)]).tolist()


@dataclass(frozen=True)
class Stretch:
    """Consecutive frames of one clip."""

    series: Series
    first: int
    last: int
    thing: GrowingEvent | None = None  # if it is one thing's event

    def of(self, values: Array, margin: int = 0) -> Array:
        """Its part of one of the series's arrays, with `margin` more frames on each side."""
        start = self.series.clip.first
        return values[max(0, self.first - start - margin) : self.last - start + 1 + margin]

    @property
    def score(self) -> float:
        highest = float(self.of(self.series.scores).max())
        return min(highest, self.thing.score) if self.thing else highest

    @property
    def clock(self) -> str:
        """When it begins: the time of day, or else as on a player; empty if that is unknown."""
        if np.isfinite(clock := self.of(self.series.clock)[0]):
            offset = float(self.of(self.series.offsets)[0])
            return f"{local(clock - offset, timezone(timedelta(seconds=offset))):%Y-%m-%d %H:%M:%S %z}"
        time = self.of(self.series.times)[0]
        if not np.isfinite(time):
            return ""
        minutes, seconds = divmod(int(time), 60)
        return (
            f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
        )

    @property
    def camera(self) -> list[str]:
        """The states that the camera is in, in any of its frames."""
        return [state for state, flags in self.series.camera.items() if self.of(flags).any()]

    def labelled(self, margin: int = 0) -> bool | None:
        """Whether the labels call any of its frames abnormal; None without labels."""
        abnormal = self.series.abnormal
        return None if abnormal is None else bool(self.of(abnormal, margin).any())
