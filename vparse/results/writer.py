"""Streaming one clip's results into its tables and pixel maps."""

import csv
import io
import math
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.lib import format as npy

from vparse.errors import InputError
from vparse.results.records import FrameResult
from vparse.text import inert

FRAME_COLUMNS = ("frame", "time", "score", "alarm", "damaged")
OBJECT_COLUMNS = ("frame", "id", "x", "y", "width", "height", "score", "prototype")
EVENT_COLUMNS = ("first", "last", "score", "reason")


@dataclass(frozen=True)
class Event:
    """A run of alarm frames."""

    first: int
    last: int
    score: float  # the highest in the run
    reason: str  # the term with the largest share in each frame's worst object; empty without objects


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
        self._row = "%d,%d,%.2f,%.2f,%.2f,%.2f,%.9g,%d" + ",%.9g" * len(terms) + "\n"
        self._pixels: zipfile.ZipFile | None = None
        if pixels:
            # Maps are mostly zeros, which the quickest level already packs a hundredfold.
            archive = zipfile.ZipFile(folder / "pixels.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
            self._pixels = files.enter_context(archive)
        self._alarm_since: int | None = None
        self._peak = 0.0
        self._blame: defaultdict[str, float] = defaultdict(float)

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
        if result.alarm:
            self._extend_event(result)
        else:
            self.end_event()
        self.first, self.last = self.first or int(result.frame), int(result.frame)

    def end_event(self) -> None:
        """Write the run of alarms that reaches the latest frame, if there is one."""
        if self._alarm_since is not None:
            reason = max(self._blame, key=self._blame.__getitem__, default="")
            _write(self._events, [self._alarm_since, self.last, _digits(self._peak), inert(reason)])
        self._alarm_since, self._peak = None, 0.0
        self._blame.clear()

    def _extend_event(self, result: FrameResult) -> None:
        self._alarm_since = self._alarm_since or result.frame
        self._peak = max(self._peak, result.score)
        if result.objects:
            for term, share in max(result.objects, key=lambda found: found.score).shares.items():
                self._blame[term] += share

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


def _table(files: ExitStack, path: Path, columns: Sequence[str]) -> TextIO:
    file = files.enter_context(path.open("w", encoding="utf-8", newline=""))
    _write(file, columns)
    return file


def _write(file: TextIO, row: Iterable[object]) -> None:
    csv.writer(file, lineterminator="\n").writerow(row)


def _digits(score: float) -> str:
    """Nine digits keep distinct float32 scores distinct, so that files rank frames as memory does."""
    return f"{score + 0.0:.9g}"
