"""Streaming one clip's results into its tables and pixel maps."""

import csv
import io
import json
import math
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from vparse.errors import InputError
from vparse.io.text import inert
from vparse.io.video.clip import Clip, written
from vparse.scoring.events import EventFinder, FrameResult, GrowingEvent, listed_box
from vparse.types import Array

DETECTIONS = "detections.csv"
# The columns that a reader needs of each table. It can do without the further ones of frames and objects.
COLUMNS = {
    "frames.csv": ("frame", "time", "score", "alarm", "damaged"),
    "objects.csv": ("frame", "id", "x", "y", "width", "height", "score", "prototype"),
    "events.csv": ("first", "last", "score", "reason"),
    "camera.csv": ("first", "last", "state"),
    "clock.csv": ("frame", "at"),
    DETECTIONS: ("frame", "left", "top", "width", "height", "confidence", "label"),
}
TABLES = ("frames.csv", "objects.csv", "events.csv", "camera.csv", "clock.csv", "tracks.txt", "events.jsonl")
CLOCK_SLACK = 0.5  # seconds by which the time of day may drift from `time` before a row says so
_BOX = "%d,%d,%.2f,%.2f,%.2f,%.2f"  # with which a row of objects.csv and of tracks.txt begins


def term_column(term: str) -> str:
    return inert("term_" + " ".join(term.splitlines()))


class ClipWriter(ExitStack):
    """Takes a clip's frames in order. Further files go into `folder`. `scene` is as in run.json."""

    def __init__(self, folder: Path, terms: Sequence[str], pixels: bool, scene: Mapping[str, Any]) -> None:
        super().__init__()
        self.folder, self._terms, self._reasons = folder, list(terms), scene.get("reasons", {})
        self._choices: list[str] = scene.get("choices", [])
        self.first = self.last = 0  # the frames written so far
        self.parse_distance: float | None = None  # the worst so far, if parses are proved
        self._files: dict[str, TextIO] = {}
        self._finder = EventFinder(scene.get("threshold", 0))
        self._state_since: dict[str, int] = {}  # the first frame of each of the camera's present states
        self._anchor: FrameResult | None = None  # the frame of the latest row in clock.csv
        self._scores = ",%.9g,%d" + ",%.9g" * len(terms) + ","
        self._scored: dict[int, tuple[object, str]] = {}  # by id: the latest frame's scores, and their text
        self._pixels: zipfile.ZipFile | None = None
        if pixels:
            # Maps are mostly zeros, which the quickest level already packs a hundredfold.
            archive = zipfile.ZipFile(folder / "pixels.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
            self._pixels = self.enter_context(archive)

    def _file(self, name: str) -> TextIO:
        """A text file is begun at its first use, with its header if it is a table."""
        if name not in self._files:
            file = self.enter_context((self.folder / name).open("w", encoding="utf-8", newline=""))
            scores = [*map(term_column, self._terms), "probability", "label", *self._choices]
            further = {"frames.csv": ["probability"], "objects.csv": scores}.get(name, [])
            file.write(_csv([[*COLUMNS[name], *further]]) if name in COLUMNS else "")
            self._files[name] = file
        return self._files[name]

    def entry(self, clip: Clip) -> dict[str, Any]:
        """What the clip's entry in the index says of its frames and files."""
        entry: dict[str, Any] = {"size": clip.size, "rate": clip.rate, "length": clip.length}
        entry |= {"recipe": clip.recipe} if clip.recipe else {}
        entry |= {"first": self.first, "last": self.last, "terms": self._terms}
        entry |= {"choices": self._choices} if self._choices else {}
        entry |= {} if self.parse_distance is None else {"parse_distance": self.parse_distance}
        return entry | {"pixels": self._pixels is not None}

    def add(self, result: FrameResult) -> None:
        """Write the next frame."""
        if result.frame < 1 or (self.last and result.frame != self.last + 1):
            raise InputError(f"frame {result.frame} cannot follow frame {self.last}; add each, in order")
        for score in (result.score, *(obj.score for obj in result.objects)):
            if not 0 <= score < math.inf:
                raise InputError(f"frame {result.frame} has the score {score}; it must be finite, 0 or more")
        self._add_objects(result)
        self._follow_clock(result)
        time = "" if result.time is None else round(float(result.time), 6)
        row = result.frame, time, _digits(result.score), int(result.alarm), int(result.damaged)
        self._file("frames.csv").write(_csv([(*row, _digits(result.probability))]))
        if self._pixels is not None:
            _add_map(self._pixels, result)
        self._finder.add(result)
        ended = [state for state in self._state_since if state not in result.camera]
        if self._finder.cleared or self._finder.over or ended:
            for name, text in self._runs(self._finder.cleared, self._finder.over, ended).items():
                self._file(name).write(text)
        for state in ended:
            del self._state_since[state]
        for state in result.camera:
            self._state_since.setdefault(state, result.frame)
        self.first, self.last = self.first or int(result.frame), int(result.frame)

    def box_table(self) -> Callable[[int, Array, Array], None]:
        """Begin the table of a detector's boxes. The function takes a frame, its rows and their labels."""
        table = self._file(DETECTIONS)

        def write(frame: int, rows: Array, labels: Array) -> None:
            pairs = zip(rows.round(6).tolist(), labels.tolist(), strict=True)
            table.write(_csv([frame, *row, inert(label)] for row, label in pairs))

        return write

    def flush(self) -> None:
        """Leave the tables as they would be if the clip ended here. More frames may follow."""
        for file in self._files.values():
            file.flush()
        for name, text in self._runs(self._finder.alarm, self._finder.open, self._state_since).items():
            # What is still open is written past the settled rows, and the next write goes over it.
            settled = (file := self._file(name)).tell()
            file.write(text)
            file.truncate()
            file.seek(settled)

    def _runs(
        self, alarm: GrowingEvent | None, things: Iterable[GrowingEvent], states: Iterable[str]
    ) -> dict[str, str]:
        """By file, the rows of an alarm, of things and of the camera's states, as far as they have come."""
        events = [alarm.event] if alarm else []
        return {
            "events.csv": _csv((e.first, e.last, _digits(e.score), inert(e.reason)) for e in events),
            "events.jsonl": "".join(json.dumps(_line(thing, self._reasons)) + "\n" for thing in things),
            "camera.csv": _csv((self._state_since[state], self.last, state) for state in states),
        }

    def _follow_clock(self, result: FrameResult) -> None:
        """A row wherever the time of day does not follow from the row before."""
        if result.at is None:
            return
        if (anchor := self._anchor) and anchor.at and anchor.at.utcoffset() == result.at.utcoffset():
            passed = (result.time or 0) - (anchor.time or 0)
            if abs(result.at.timestamp() - anchor.at.timestamp() - passed) <= CLOCK_SLACK:
                return
        self._file("clock.csv").write(_csv([(result.frame, written(result.at))]))
        self._anchor = result

    def _add_objects(self, result: FrameResult) -> None:
        """Numbers need no quoting, so templates do. They are three times as quick as the csv module."""
        objects, tracks = self._file("objects.csv"), self._file("tracks.txt")
        before, self._scored = self._scored, {}
        for obj in result.objects:
            # The frames of a window share their scores, which take most of the time to format.
            scores = obj.shares, obj.score, obj.prototype, obj.label, obj.choices
            earlier, text = before.get(obj.id, (None, ""))
            if earlier != scores:
                shares = map(obj.shares.get, self._terms, repeat(0.0))
                text = self._scores % (obj.score, obj.prototype, *shares)
                states = map(obj.choices.get, self._choices)
                text += _csv([(_digits(obj.probability), inert(obj.label or ""), *states)])
            self._scored[obj.id] = scores, text
            box = _BOX % (result.frame, obj.id, obj.x, obj.y, obj.width, obj.height)
            objects.write(box + text)
            tracks.write(box + ",1,-1,-1,-1\n")


def _add_map(archive: zipfile.ZipFile, result: FrameResult) -> None:
    if result.pixels is None:
        raise InputError(f"frame {result.frame} has no pixel map, though maps were asked for")
    with archive.open(f"{result.frame}.npy", "w") as member:
        np.save(member, np.ascontiguousarray(result.pixels, np.float32))


def _line(growing: GrowingEvent, reasons: Mapping[str, str]) -> dict[str, Any]:
    """For `events.jsonl`, given what each term says of an object that it finds abnormal."""
    reason = growing.event.reason
    return asdict(growing.event) | {
        "score": float(_digits(growing.score)),
        "description": f"An object {reasons[reason]}." if reasons.get(reason) else None,
        "label": growing.label,
        "id": growing.worst and growing.worst.id,
        "frame": growing.frame,
        "box": listed_box(growing.worst),
        "start": written(growing.began.at),
        "end": written(growing.latest.at),
    }


def _csv(rows: Iterable[Iterable[object]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def _digits(score: float | None) -> str:
    """Nine digits keep distinct float32 scores distinct, so that files rank frames as memory does."""
    return "" if score is None else f"{score + 0.0:.9g}"
