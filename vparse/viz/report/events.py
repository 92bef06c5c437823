"""The report's events: a clip's scores, the object that stands out and why, and how to call it normal."""

import os
import re
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.truth import Truth
from vparse.pipeline.scene import Scene
from vparse.results.reader import ClipResult, Run
from vparse.results.writer import DETECTIONS
from vparse.scoring.events import Detection, FrameResult, GrowingEvent, find_things, listed_box
from vparse.scoring.sequences import runs_of, spread
from vparse.types import Array
from vparse.viz.stages import changed_settings

# Each state of the camera in a few plain words, and what it means for the scores.
STATES = {
    "moved": ("camera moved", "A view that shifts or shakes is brought back. Another view is not scored."),
    "blurred": ("blurred picture", "It is less sharp than in training, so small objects may be missed."),
    "relit": ("other light", "The light is not that of training, and is compensated."),
    "blank": ("blank picture", "It shows nothing, and is not scored."),
    "frozen": ("frozen picture", "It stands still, and is not scored."),
    "changed": ("new background", "A lasting change has become part of the background."),
    "unexplained": ("unscored motion", "Something large moves that has no box, so it can raise no alarm."),
    "cluttered": ("cluttered view", "Amid snow, rain, a web or the like, only what travels is scored."),
}


class Series:
    """One clip, with a card for each event and false alarm. The arrays have an entry for each frame."""

    def __init__(self, clip: ClipResult, truth: Truth | None) -> None:
        self.clip, self.threshold, frames = clip, clip.threshold or 0, clip.frames()
        self.scores, alarms, damaged = np.array([(row.score, row.alarm, row.damaged) for row in frames]).T
        self.alarms, self.damaged = alarms > 0, damaged > 0  # the latter were not parsed, for whatever cause
        seen = {state for row in frames for state in row.camera}
        self.camera = {s: np.array([s in row.camera for row in frames]) for s in STATES if s in seen}
        self.abnormal = truth.abnormal(clip.name, np.arange(clip.first, clip.last + 1)) if truth else None
        self._clock = _clock_points(frames) if all(row.at for row in frames) else None

        objects = defaultdict(list)
        for frame, box in clip.objects({row.frame for row in frames if row.alarm}):
            objects[frame].append(box)
        results = [replace(row, objects=tuple(objects[row.frame])) if row.alarm else row for row in frames]
        self.events = [
            Card(self, frames[thing.began.frame - clip.first : thing.latest.frame - clip.first + 1], thing)
            for run in runs_of(self.alarms)
            for thing in find_things(results[run], self.threshold)
        ]
        false = [] if self.abnormal is None else runs_of(self.alarms & ~self.abnormal)
        self.false_alarms = [Card(self, frames[run], self._cause(results[run])) for run in false]

    def _cause(self, results: Sequence[FrameResult]) -> GrowingEvent:
        """The thing that scored in some frames of an alarm.

        A score lingers after its object has gone. The worst of those in view is then innocent, and the
        cause is the event that reaches into these frames.
        """
        own = find_things(results, self.threshold)
        scored = [thing for thing in own if thing.worst and thing.worst.score > self.threshold]
        around = [card.thing for card in self.events if card.first <= results[0].frame <= card.last]
        return max(scored or around or own, key=lambda thing: thing.score)

    def peak(self) -> int:
        """The frame with the highest score, of those that were parsed."""
        return self.clip.first + int(np.where(self.damaged, -1, self.scores).argmax())

    def for_script(self) -> dict[str, Any]:
        """What the page's timeline draws."""
        return {key: getattr(self.clip, key) for key in ("name", "first", "last", "threshold", "size")} | {
            "scores": self.scores.round(5).tolist(),
            "clock": self._clock,
            "alarms": self._ranges(self.alarms),
            "damaged": self._ranges(self.damaged),
            "camera": [[STATES[state][0], self._ranges(flags)] for state, flags in self.camera.items()],
            "labels": None if self.abnormal is None else self._ranges(self.abnormal),
        }

    def _ranges(self, flags: Array) -> list[list[int]]:
        """The first and the last frame of each run of true flags."""
        return [[self.clip.first + run.start, self.clip.first + run.stop - 1] for run in runs_of(flags)]


def _clock_points(frames: Sequence[FrameResult]) -> list[list[float]]:
    """Frames with the time on the camera's wall, in seconds since 1970. Between them it runs evenly."""
    clock = np.array([row.at.replace(tzinfo=UTC).timestamp() for row in frames if row.at])
    bends = 1 + np.flatnonzero(np.abs(np.diff(clock, 2)) > 0.25)
    rows = np.union1d(bends, [*range(0, len(clock), 100), len(clock) - 1])
    return np.column_stack([frames[0].frame + rows, clock[rows].round(3)]).tolist()


SECOND_REASON = 0.25  # share of the score from which a second term is named too
MAX_POINTS = 80  # of a track's drawings
MARGIN_FRAMES = 250  # of a track, before and after its event
CHART = 100, 30  # the score's drawing, in its own units


@dataclass(frozen=True, eq=False)
class Card:
    """Consecutive frames of an alarm, and the thing that scored. `highest` adds its main object's track."""

    series: Series
    frames: Sequence[FrameResult]
    thing: GrowingEvent
    track: Sequence[tuple[int, Detection]] = ()

    @property
    def first(self) -> int:
        return self.frames[0].frame

    @property
    def last(self) -> int:
        return self.frames[-1].frame

    @property
    def peak(self) -> Detection | FrameResult:
        """What has its score and probability: its worst frame or, if that scores less, its own object."""
        frame, found = max(self.frames, key=lambda row: row.score), self.thing.worst
        return found if found and found.score < frame.score else frame

    @property
    def shown(self) -> tuple[int, Detection | None]:
        """The frame that shows it best, the middle one of its object's highest score; and the object."""
        span = range(self.thing.began.frame, self.thing.latest.frame + 1)
        if not (rows := [row for row in self.track if row[0] in span]):
            return self.thing.frame or self.first, self.thing.worst
        top = max(box.score for _, box in rows)
        best = [row for row in rows if row[1].score == top]
        return best[len(best) // 2]

    @property
    def lingers(self) -> bool:
        """Whether its object scored only in other frames than these."""
        return not self.first <= self.shown[0] <= self.last

    @property
    def clock(self) -> str:
        """When it begins: the time of day, or else as on a player; empty if that is unknown."""
        if at := self.frames[0].at:
            return f"{at:%Y-%m-%d %H:%M:%S %z}"
        if (time := self.frames[0].time) is None:
            return ""
        return re.sub("^0:0?", "", f"{time // 3600:.0f}:{time // 60 % 60:02.0f}:{int(time % 60):02}")

    @property
    def camera(self) -> list[str]:
        """The states that the camera is in, in any of its frames."""
        return [state for state in self.series.camera if any(state in row.camera for row in self.frames)]

    def labelled(self, margin: int = 0) -> bool:
        """Whether the labels call any of its frames abnormal, or one within `margin` of them."""
        abnormal, start = self.series.abnormal, self.first - self.series.clip.first
        near = slice(max(0, start - margin), start + len(self.frames) + margin)
        return abnormal is not None and bool(abnormal[near].any())

    @property
    def shares(self) -> list[tuple[str, float]]:
        """Each term with its part of the thing's scores, the largest first."""
        shares = self.thing.shares
        return [(term, share / shares.total()) for term, share in shares.most_common() if shares.total()]

    def sentences(self, reasons: Mapping[str, str]) -> list[str]:
        """Why it stands out, given what each term says of an object that it finds abnormal."""
        named = [term for n, (term, share) in enumerate(self.shares[:2]) if not n or share >= SECOND_REASON]
        if not (phrases := [reasons.get(term) or f"stands out by the term “{term}”" for term in named]):
            return ["No object was selected here; the score comes from the frames around."]
        return [f"An object {phrases[0]}.", *(f"Also, it {phrase}." for phrase in phrases[1:])]

    def course(self) -> dict[str, Any]:
        """Its track as two small drawings: the `path` of its feet, and a `chart` of its score.

        The chart has the timeline's square-root scale, and the threshold at the height `level`.
        """
        rows = dict([*spread(self.track, MAX_POINTS), max(self.track, key=lambda row: row[1].score)])
        frames, boxes = zip(*sorted(rows.items()), strict=True)
        path = [(round(box.x + box.width / 2, 1), round(box.y + box.height, 1)) for box in boxes]
        scores, since = np.array([box.score for box in boxes]), np.subtract(frames, frames[0])
        threshold = self.series.threshold
        top = max(*scores, 2 * threshold, 1e-9)
        *levels, level = CHART[1] * (1 - np.sqrt(np.append(scores, threshold) / top))
        chart = np.column_stack([CHART[0] * since / max(since[-1], 1), levels]).round(1).tolist()
        return {"path": path, "abnormal": scores > threshold, "chart": chart, "level": round(level, 1)}


def highest(cards: Iterable[Card], most: int) -> list[Card]:
    """The highest cards, with their tracks. Only those rows are kept, as all may not fit in memory."""
    ranked = sorted(cards, key=lambda card: -card.peak.score)[:most]
    tracks = defaultdict(list)
    for series in {card.series for card in ranked}:
        ids = {track for card in ranked if card.series is series for track in card.thing.tracks}
        for frame, box in series.clip.objects(tracks=ids):
            tracks[series, box.id].append((frame, box))

    def followed(card: Card) -> Card:
        """A large thing is parsed in pieces. The main one has the most score over its time."""
        began, ended = card.thing.began.frame, card.thing.latest.frame
        pieces = (tracks[card.series, track] for track in sorted(card.thing.tracks))
        main = max(pieces, key=lambda rows: sum(b.score for n, b in rows if began <= n <= ended), default=[])
        near = range(began - MARGIN_FRAMES, ended + MARGIN_FRAMES + 1)
        return replace(card, track=[row for row in main if row[0] in near])

    return [*map(followed, ranked)]


def update_commands(run: Run, scene: Scene | None, cards: Iterable[Card]) -> dict[Card, str]:
    """A line for the shell that calls a card's object normal, if that is in its frames, and they in a file.

    An empty view gets none.
    """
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
    path = path if Path(path).exists() else "YOUR_SCENE.vparse"
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return {
        card: join(map(str, ["vparse", "update", path, *_footage(card), *options, "-o", path]))
        for card in cards
        if card.series.clip.source and not card.lingers
    }


def _footage(card: Card) -> list[object]:
    """The arguments that read the card's frames as the run did."""
    clip, recipe = card.series.clip, card.series.clip.recipe
    words: list[object] = [*recipe["join"], "--join"] if "join" in recipe else [clip.source]
    words += ["--frames", f"{card.first}:{card.last}"]
    if box := listed_box(card.thing.worst):
        words += ["--box", ",".join(map(str, box))]
    words += ["--tracks"] * ("tracks" in recipe)
    if "fps" in recipe:
        words += ["--fps", recipe["fps"]]
    if "detections" in recipe:
        words += ["--detections", recipe["detections"][0]]
    if (kept := clip.folder / DETECTIONS).is_file():
        words += ["--detections", kept.absolute()]
    return words
