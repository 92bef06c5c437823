"""Streaming one clip's results into its tables and pixel maps."""

import csv
import io
import math
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.lib import format as npy

from vparse.errors import InputError
from vparse.results.events import Event, EventFinder
from vparse.results.records import FrameResult
from vparse.text import inert

FRAME_COLUMNS = ("frame", "time", "score", "alarm", "damaged")
OBJECT_COLUMNS = ("frame", "id", "x", "y", "width", "height", "score", "prototype")
EVENT_COLUMNS = ("first", "last", "score", "reason")
CAMERA_COLUMNS = ("first", "last", "state")


def term_column(term: str) -> str:
    return inert("term_" + " ".join(term.splitlines()))


class ClipWriter:
    """Takes a clip's frames in order. Further files of the clip go into `folder`."""

    def __init__(self, folder: Path, terms: Sequence[str], pixels: bool, files: ExitStack) -> None:
        self.folder = folder
        self.first = self.last = 0  # the frames written so far
        self.parse_distance: float | None = None  # the worst so far, if parses are proved
        self._terms = tuple(terms)
        self._frames = _table(files, folder / "frames.csv", FRAME_COLUMNS)
        self._objects = _table(files, folder / "objects.csv", [*OBJECT_COLUMNS, *map(term_column, terms)])
        self._events = _table(files, folder / "events.csv", EVENT_COLUMNS)
        self._camera = _table(files, folder / "camera.csv", CAMERA_COLUMNS)
        self._state_since: dict[str, int] = {}
        self._row = "%d,%d,%.2f,%.2f,%.2f,%.2f,%.9g,%d" + ",%.9g" * len(terms) + "\n"
        self._pixels: zipfile.ZipFile | None = None
        if pixels:
            # Maps are mostly zeros, which the quickest level already packs a hundredfold.
            archive = zipfile.ZipFile(folder / "pixels.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
            self._pixels = files.enter_context(archive)
        self._finder = EventFinder()

    def add(self, result: FrameResult) -> None:
        """Write the next frame."""
        self._check(result)
        time = "" if result.time is None else round(float(result.time), 6)
        _write(
            self._frames, [result.frame, time, _digits(result.score), int(result.alarm), int(result.damaged)]
        )
        for found in result.objects:
            box = found.x, found.y, found.width, found.height
            shares = map(found.shares.get, self._terms, repeat(0.0))
            # Numbers need no quoting, and one template is three times as quick as the csv module.
            self._objects.write(
                self._row % (result.frame, found.id, *box, found.score, found.prototype, *shares)
            )
        if self._pixels is not None:
            self._add_map(self._pixels, result)
        if event := self._finder.add(result):
            _write(self._events, _event_row(event))
        self._follow_camera(result.frame, result.camera)
        self.first, self.last = self.first or int(result.frame), int(result.frame)

    def flush(self) -> None:
        """Leave the tables as they would be if the clip ended here. More frames may follow."""
        self._objects.flush()
        self._frames.flush()
        events = [_event_row(self._finder.open)] if self._finder.open else []
        states = [[since, self.last, state] for state, since in self._state_since.items()]
        for file, rows in (self._events, events), (self._camera, states):
            settled = file.tell()
            for row in rows:
                _write(file, row)
            file.truncate()
            file.seek(settled)

    def _follow_camera(self, frame: int, states: Sequence[str]) -> None:
        for state in [state for state in self._state_since if state not in states]:
            _write(self._camera, [self._state_since.pop(state), self.last, state])
        for state in states:
            self._state_since.setdefault(state, frame)

    def _check(self, result: FrameResult) -> None:
        if result.frame < 1 or (self.last and result.frame != self.last + 1):
            raise InputError(f"frame {result.frame} cannot follow frame {self.last}; add each, in order")
        for score in (result.score, *(found.score for found in result.objects)):
            if not 0 <= score < math.inf:
                raise InputError(f"frame {result.frame} has the score {score}; it must be finite, 0 or more")

    @staticmethod
    def _add_map(archive: zipfile.ZipFile, result: FrameResult) -> None:
        if result.pixels is None:
            raise InputError(f"frame {result.frame} has no pixel map, though maps were asked for")
        pixels = np.ascontiguousarray(result.pixels, np.float32)
        header = io.BytesIO()
        npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(pixels))
        with archive.open(f"{result.frame}.npy", "w") as member:
            member.write(header.getvalue())
            member.write(pixels.data.cast("B"))


def _event_row(event: Event) -> list[object]:
    return [event.first, event.last, _digits(event.score), inert(event.reason)]


def _table(files: ExitStack, path: Path, columns: Sequence[str]) -> TextIO:
    file = files.enter_context(path.open("w", encoding="utf-8", newline=""))
    _write(file, columns)
    return file


def _write(file: TextIO, row: Iterable[object]) -> None:
    csv.writer(file, lineterminator="\n").writerow(row)


def _digits(score: float) -> str:
    """Nine digits keep distinct float32 scores distinct, so that files rank frames as memory does."""
    return f"{score + 0.0:.9g}"
