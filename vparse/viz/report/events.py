"""The report's events: a clip's scores, the object that stands out and why, and how to call it normal."""

import os
import re
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.truth import Truth
from vparse.pipeline.scene import Scene
from vparse.results.reader import ClipResult, Run
from vparse.results.writer import DETECTIONS
from vparse.scoring.events import CAMERA_STATES, Detection, GrowingEvent, find_things, listed_box
from vparse.scoring.sequences import runs_of, spread
from vparse.types import Array
from vparse.viz.stages import changed_settings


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
    at: Array  # the time of day, as datetimes; None where unknown

    @classmethod
    def read(cls, clip: ClipResult, truth: Truth | None) -> "Series":
        frames = clip.frames()
        rows = [(row.score, row.time, row.alarm, row.damaged) for row in frames]
        seen = {state for row in frames for state in row.camera}
        camera = {s: np.array([s in row.camera for row in frames]) for s in CAMERA_STATES if s in seen}
        scores, times, alarms, damaged = np.array(rows, float).T
        abnormal = truth.abnormal(clip.name, np.arange(clip.first, clip.last + 1)) if truth else None
        at = np.array([row.at for row in frames], object)
        return cls(clip, scores, times, alarms > 0, damaged > 0, camera, abnormal, at)

    def ranges(self, flags: Array) -> list[list[int]]:
        """The first and the last frame of each run of true flags."""
        return [[self.clip.first + run.start, self.clip.first + run.stop - 1] for run in runs_of(flags)]

    def whole(self) -> "Stretch":
        return Stretch(self, self.clip.first, self.clip.last)

    def objects(self, frames: set[int]) -> dict[int, list[Detection]]:
        """The objects in these frames, by frame. A frame without any has an empty list."""
        objects = defaultdict(list)
        for frame, box in self.clip.objects(frames):
            objects[frame].append(box)
        return objects

    def events(self) -> list["Stretch"]:
        """One for each abnormal thing in each alarm."""
        objects = self.objects(set((self.clip.first + np.flatnonzero(self.alarms)).tolist()))
        results = [replace(row, objects=tuple(objects.get(row.frame, ()))) for row in self.clip.frames()]
        things = (find_things(results[run], self.clip.threshold or 0) for run in runs_of(self.alarms))
        return [Stretch(self, thing.began.frame, thing.latest.frame, thing) for thing in chain(*things)]

    def false_alarms(self) -> list["Stretch"]:
        ranges = [] if self.abnormal is None else self.ranges(self.alarms & ~self.abnormal)
        return [Stretch(self, first, last) for first, last in ranges]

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
        """Frames with the time on the camera's wall, in seconds since 1970. Between them it runs evenly."""
        if not self.at.all():
            return None
        clock = np.array([at.replace(tzinfo=UTC).timestamp() for at in self.at])
        bends = 1 + np.flatnonzero(np.abs(np.diff(clock, 2)) > 0.25)
        rows = np.union1d(bends, [*range(0, len(clock), 100), len(clock) - 1])
        return np.column_stack([self.clip.first + rows, clock[rows].round(3)]).tolist()


@dataclass(frozen=True)
class Stretch:
    """Consecutive frames of one clip."""

    series: Series
    first: int
    last: int
    thing: GrowingEvent | None = None  # if it is one thing's event

    def frames(self, margin: int = 0) -> range:
        return range(self.first - margin, self.last + margin + 1)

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
        if at := self.of(self.series.at)[0]:
            return f"{at:%Y-%m-%d %H:%M:%S %z}"
        if not np.isfinite(time := self.of(self.series.times)[0]):
            return ""
        return re.sub("^0:0?", "", f"{time // 3600:.0f}:{time // 60 % 60:02.0f}:{int(time % 60):02}")

    @property
    def camera(self) -> list[str]:
        """The states that the camera is in, in any of its frames."""
        return [state for state, flags in self.series.camera.items() if self.of(flags).any()]

    def labelled(self, margin: int = 0) -> bool | None:
        """Whether the labels call any of its frames abnormal; None without labels."""
        abnormal = self.series.abnormal
        return None if abnormal is None else bool(self.of(abnormal, margin).any())


MAX_POINTS = 80
MARGIN_FRAMES = 250  # of a track, before and after its event
CHART = 100, 30  # the score's drawing, in its own units


class Course(NamedTuple):
    """One track, as the points of two small drawings: its path through the view, and its score."""

    frames: Sequence[int]
    places: Sequence[tuple[float, float]]  # of its feet, in pixels
    abnormal: Array  # whether each point is above the threshold
    chart: list[list[float]]  # the scores, on a square-root scale like the timeline's
    level: float  # the threshold's row in that chart


def _course(rows: Sequence[tuple[int, Detection]], threshold: float) -> Course:
    """From a track's frames, each with its object. The highest score is among the points."""
    peak = max(range(len(rows)), key=lambda n: rows[n][1].score)
    kept = sorted({peak, *spread(range(len(rows)), MAX_POINTS)})
    frames, boxes = zip(*(rows[n] for n in kept), strict=True)
    places = [(round(box.x + box.width / 2, 1), round(box.y + box.height, 1)) for box in boxes]
    scores, since = np.array([box.score for box in boxes]), np.subtract(frames, frames[0])
    top = max(*scores, 2 * threshold, 1e-9)
    *levels, level = CHART[1] * (1 - np.sqrt(np.append(scores, threshold) / top))
    chart = np.column_stack([CHART[0] * since / max(since[-1], 1), levels]).round(1).tolist()
    return Course(frames, places, scores > threshold, chart, round(level, 1))


SECOND_REASON = 0.25  # share of the score from which a second term is named too


@dataclass(frozen=True)
class Highlight:
    """A stretch, and the frame that shows it best."""

    stretch: Stretch
    frame: int
    found: Detection | None  # the frame's worst object
    shares: Mapping[str, float]  # by term, the largest first: of the scores of its frames' worst objects
    course: Course | None = None  # of that object

    def sentences(self, reasons: Mapping[str, str]) -> list[str]:
        """Why it stands out, given what each term says of an object that it finds abnormal."""
        if not self.shares:
            return ["No object was selected here; the score comes from the frames around."]
        first, *others = self.shares
        named = [first, *(term for term in others[:1] if self.shares[term] >= SECOND_REASON)]
        phrases = [reasons.get(term) or f"stands out by the term “{term}”" for term in named]
        return [f"An object {phrases[0]}.", *(f"Also, it {phrase}." for phrase in phrases[1:])]


def explain(stretches: Collection[Stretch]) -> dict[Stretch, Highlight]:
    """The highlight of each stretch. A clip's objects are streamed twice, as they may not fit in memory."""
    highlights = {}
    for series in {stretch.series for stretch in stretches}:
        group = [stretch for stretch in stretches if stretch.series is series]
        objects = series.objects({frame for stretch in group for frame in stretch.frames()})
        cards = [_highlight(stretch, objects) for stretch in group]
        tracks: dict[int, list[tuple[int, Detection]]] = {card.found.id: [] for card in cards if card.found}
        around = {frame for stretch in group for frame in stretch.frames(MARGIN_FRAMES)}
        for frame, box in series.clip.objects(around):
            if box.id in tracks:
                tracks[box.id].append((frame, box))
        for card in cards:
            near = card.stretch.frames(MARGIN_FRAMES)
            rows = [row for row in tracks[card.found.id] if row[0] in near] if card.found else []
            course = _course(rows, series.clip.threshold or 0) if rows else None
            highlights[card.stretch] = replace(card, course=course)
    return highlights


def _highlight(stretch: Stretch, objects: Mapping[int, list[Detection]]) -> Highlight:
    series, frames, thing = stretch.series, stretch.frames(), stretch.thing
    ranked = sorted(((n, box) for n in frames for box in objects[n]), key=lambda pair: pair[1].score)
    worst = {n: box for n, box in ranked if not thing or box.id in thing.tracks}
    # A frame's score is smoothed over its neighbours, so the frame to show needs a high object of its own.
    object_scores = [worst[frame].score if frame in worst else 0 for frame in frames]
    merit = np.minimum(stretch.of(series.scores), object_scores) - stretch.of(series.damaged)
    best = np.flatnonzero(merit == merit.max())
    frame = frames[best[len(best) // 2]]
    sums = {term: sum(worst[n].shares[term] for n in frames if n in worst) for term in series.clip.terms}
    total = sum(sums.values())
    shares = {term: sums[term] / total for term in sorted(sums, key=lambda term: -sums[term]) if total}
    return Highlight(stretch, frame, worst.get(frame), shares)


def update_commands(run: Run, scene: Scene | None, events: Iterable[Stretch]) -> dict[Stretch, str]:
    """A line for the shell, for each event whose footage and scene have a file. An empty view gets none."""
    path = (scene and scene.state.path) or run.scene.get("path")
    if not path or (scene and scene.state.empty):
        return {}
    options = []
    if scene:
        if not all(part.is_shipped for part in scene.model.parts.values()):
            options += ["--model", "YOUR_MODEL.py"]
        with suppress(InputError):  # without the run's settings, `update` might find no alarm to excuse
            stored = Scene.load(path)
            for key, value in changed_settings(run, stored).items():
                options += ["--set", f"{key}={value}"] * (key in stored.settings)
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return {
        event: join(["vparse", "update", str(path), *_footage(event), *options, "-o", str(path)])
        for event in events
        if event.series.clip.source
    }


def _footage(event: Stretch) -> list[str]:
    """The arguments that read the event's frames as the run did."""
    clip, recipe = event.series.clip, event.series.clip.recipe
    words = [*recipe["join"], "--join"] if "join" in recipe else [clip.source]
    words += ["--frames", f"{event.first}:{event.last}"]
    if event.thing and (box := listed_box(event.thing.worst)):
        words += ["--box", ",".join(map(str, box))]
    words += ["--tracks"] * ("tracks" in recipe)
    if "fps" in recipe:
        words += ["--fps", recipe["fps"]]
    if "detections" in recipe:
        words += ["--detections", recipe["detections"][0]]
    if (kept := clip.folder / DETECTIONS).is_file():
        words += ["--detections", kept.absolute()]
    return [str(word) for word in words]
