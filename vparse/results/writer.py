"""Streaming one clip's results into its tables and pixel maps."""

import csv
import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.lib import format as npy

from vparse.errors import InputError
from vparse.io.text import inert
from vparse.io.video.clip import written
from vparse.scoring.events import Detection, EventFinder, FrameResult, GrowingEvent, listed_box
from vparse.types import Array

FRAME_COLUMNS = ("frame", "time", "score", "alarm", "damaged")
OBJECT_COLUMNS = ("frame", "id", "x", "y", "width", "height", "score", "prototype")
EVENT_COLUMNS = ("first", "last", "score", "reason")
CAMERA_COLUMNS = ("first", "last", "state")
CLOCK_COLUMNS = ("frame", "at")
CLOCK_SLACK = 0.5  # seconds by which the time of day may drift from `time` before a row says so
TABLES = ("frames.csv", "objects.csv", "events.csv", "camera.csv", "clock.csv", "tracks.txt", "events.jsonl")
DETECTIONS = "detections.csv"
DETECTION_COLUMNS = ("frame", "left", "top", "width", "height", "confidence", "label")
_BOX = "%d,%d,%.2f,%.2f,%.2f,%.2f"  # with which a row of objects.csv and of tracks.txt begins


def term_column(term: str) -> str:
    return inert("term_" + " ".join(term.splitlines()))


class ClipWriter:
    """Takes a clip's frames in order. Further files go into `folder`. `scene` is as in run.json."""

    def __init__(
        self, folder: Path, terms: Sequence[str], pixels: bool, files: ExitStack, scene: Mapping[str, Any]
    ) -> None:
        self.folder, self._files = folder, files
        self.first = self.last = 0  # the frames written so far
        self.parse_distance: float | None = None  # the worst so far, if parses are proved
        self._terms = tuple(terms)
        self._tables: list[TextIO] = []
        self._frames = self._open("frames.csv", [*FRAME_COLUMNS, "probability"])
        columns = [*OBJECT_COLUMNS, *map(term_column, terms), "probability", "label"]
        self._objects = self._open("objects.csv", columns)
        self._events = self._open("events.csv", EVENT_COLUMNS)
        self._camera = self._open("camera.csv", CAMERA_COLUMNS)
        self._tracks = self._open("tracks.txt")
        self._event_lines = self._open("events.jsonl")
        self._finder = EventFinder(scene.get("threshold", 0))
        self._reasons = scene.get("reasons", {})
        self._state_since: dict[str, int] = {}
        self._scored = ",%.9g,%d" + ",%.9g" * len(terms) + ","
        # The latest frame's objects by id, each with the end of its row.
        self._written: dict[int, tuple[Detection, str]] = {}
        self._pixels: zipfile.ZipFile | None = None
        if pixels:
            # Maps are mostly zeros, which the quickest level already packs a hundredfold.
            archive = zipfile.ZipFile(folder / "pixels.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
            self._pixels = files.enter_context(archive)
        self._clock: TextIO | None = None
        self._anchor: FrameResult | None = None  # the frame of the latest row in clock.csv

    def _open(self, name: str, columns: Sequence[str] = ()) -> TextIO:
        """Begin a text file, with a header if it has columns."""
        file = self._files.enter_context((self.folder / name).open("w", encoding="utf-8", newline=""))
        if columns:
            file.write(_csv([columns]))
        if name in TABLES:
            self._tables.append(file)
        return file

    @property
    def bytes(self) -> int:
        """In the tables, as of the last `flush`."""
        return sum(os.fstat(table.fileno()).st_size for table in self._tables)

    @property
    def has_open_event(self) -> bool:
        return bool(self._finder.alarm or self._finder.open)

    def add(self, result: FrameResult) -> None:
        """Write the next frame."""
        self._check(result)
        time = "" if result.time is None else round(float(result.time), 6)
        row = result.frame, time, _digits(result.score), int(result.alarm), int(result.damaged)
        self._frames.write(_csv([(*row, _probability_cell(result.probability))]))
        self._add_objects(result)
        self._follow_clock(result)
        if self._pixels is not None:
            self._add_map(self._pixels, result)
        self._finder.add(result)
        self._events.write(_alarm_row(self._finder.cleared))
        self._event_lines.write(self._lines(self._finder.over))
        self._follow_camera(result.frame, result.camera)
        self.first, self.last = self.first or int(result.frame), int(result.frame)

    def box_table(self) -> Callable[[int, Array, Array], None]:
        """Begin the table of a detector's boxes. The function takes a frame, its rows and their labels."""
        table = self._open(DETECTIONS, DETECTION_COLUMNS)

        def write(frame: int, rows: Array, labels: Array) -> None:
            pairs = zip(rows.round(6).tolist(), labels.tolist(), strict=True)
            table.write(_csv([frame, *row, inert(label)] for row, label in pairs))

        return write

    def flush(self) -> None:
        """Leave the tables as they would be if the clip ended here. More frames may follow."""
        for file in filter(None, (self._objects, self._tracks, self._clock, self._frames)):
            file.flush()
        states = [[since, self.last, state] for state, since in self._state_since.items()]
        for file, text in (
            (self._events, _alarm_row(self._finder.alarm)),
            (self._camera, _csv(states)),
            (self._event_lines, self._lines(self._finder.open)),
        ):
            # What is still open is written past the settled rows, and the next write goes over it.
            settled = file.tell()
            file.write(text)
            file.truncate()
            file.seek(settled)

    def _follow_clock(self, result: FrameResult) -> None:
        """A row wherever the time of day does not follow from the row before."""
        if result.at is None:
            return
        if (anchor := self._anchor) and anchor.at and anchor.at.utcoffset() == result.at.utcoffset():
            passed = (result.time or 0) - (anchor.time or 0)
            if abs(result.at.timestamp() - anchor.at.timestamp() - passed) <= CLOCK_SLACK:
                return
        self._clock = self._clock or self._open("clock.csv", CLOCK_COLUMNS)
        self._clock.write(_csv([(result.frame, written(result.at))]))
        self._anchor = result

    def _add_objects(self, result: FrameResult) -> None:
        """Numbers need no quoting, so templates do. They are three times as quick as the csv module."""
        before, self._written = self._written, {}
        for obj in result.objects:
            last, scored = before.get(obj.id, (None, ""))
            # The frames of a window share their scores, which take most of the time to format.
            scores = obj.shares, obj.score, obj.prototype, obj.label
            if last is None or (last.shares, last.score, last.prototype, last.label) != scores:
                shares = map(obj.shares.get, self._terms, repeat(0.0))
                scored = self._scored % (obj.score, obj.prototype, *shares)
                scored += _csv([(_probability_cell(obj.probability), inert(obj.label or ""))])
            self._written[obj.id] = obj, scored
            box = _BOX % (result.frame, obj.id, obj.x, obj.y, obj.width, obj.height)
            self._objects.write(box + scored)
            self._tracks.write(box + ",1,-1,-1,-1\n")

    def _lines(self, events: Iterable[GrowingEvent]) -> str:
        return "".join(json.dumps(_line(event, self._reasons)) + "\n" for event in events)

    def _follow_camera(self, frame: int, states: Sequence[str]) -> None:
        for state in [state for state in self._state_since if state not in states]:
            self._camera.write(_csv([(self._state_since.pop(state), self.last, state)]))
        for state in states:
            self._state_since.setdefault(state, frame)

    def _check(self, result: FrameResult) -> None:
        if result.frame < 1 or (self.last and result.frame != self.last + 1):
            raise InputError(f"frame {result.frame} cannot follow frame {self.last}; add each, in order")
        for score in (result.score, *(obj.score for obj in result.objects)):
            if not 0 <= score < math.inf:
                raise InputError(f"frame {result.frame} has the score {score}; it must be finite, 0 or more")

    @staticmethod
    def _add_map(archive: zipfile.ZipFile, result: FrameResult) -> None:
        if result.pixels is None:
            raise InputError(f"frame {result.frame} has no pixel map, though maps were asked for")
        pixels = np.ascontiguousarray(result.pixels, np.float32)
        with archive.open(f"{result.frame}.npy", "w") as member:
            npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(pixels))
            member.write(pixels.data.cast("B"))  # `write_array` would copy it first


def _alarm_row(alarm: GrowingEvent | None) -> str:
    """For `events.csv`; empty without an alarm."""
    event = alarm and alarm.event
    return _csv([(event.first, event.last, _digits(event.score), inert(event.reason))]) if event else ""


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


def _probability_cell(probability: float | None) -> str:
    return "" if probability is None else _digits(probability)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def _digits(score: float) -> str:
    """Nine digits keep distinct float32 scores distinct, so that files rank frames as memory does."""
    return f"{score + 0.0:.9g}"
