"""Reading a result folder: its index, its tables and its pixel maps."""

import json
import math
import os
import zipfile
from collections.abc import Container, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from vparse.drawing.tables import html_table
from vparse.errors import InputError
from vparse.io.arrays import read_header, read_member
from vparse.io.text import Row, inert, read_json, read_rows
from vparse.io.video.clip import MAX_PIXELS, local, read_start
from vparse.io.writing import atomic, naming_errors
from vparse.results.writer import COLUMNS, term_column
from vparse.scoring.events import CameraRow, Detection, Event, FrameResult
from vparse.types import Array, PathLike

INDEX = "run.json"
KEPT_SCENE = ".vparse-scene"  # the scene as the run used it, since its own file may be updated or moved
FORMAT = "vparse-run"
VERSION = 1
_MOST_KNOWN = 1000  # objects whose scores a reader remembers; far more than a window has
_REMEDY = "delete it and run vparse detect again, which keeps the finished clips"

Json = dict[str, Any]


def as_json(value: Any) -> Any:
    """The value as it will read back: lists for tuples and arrays, text for paths, null for NaN."""
    return json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise InputError(f"{type(value).__name__} cannot be stored in {INDEX}; give numbers, text or lists")


def write_json(path: Path, content: Json) -> None:
    with atomic(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


def read_index(directory: Path) -> Json:
    """The index, with its version and the form of its entries checked."""
    path = directory / INDEX
    index = read_json(path, _REMEDY)
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise InputError(f"{path} was not written by vparse detect; choose another folder")
    if not _is_count(index.get("version")):
        raise _damaged(path, "it has no version")
    if index["version"] > VERSION:
        raise InputError(
            f"{path} has format version {index['version']}, and this vparse reads version {VERSION}; "
            "upgrade vparse"
        )
    for key, kind in ("scene", dict), ("settings", dict), ("verified", list), ("clips", dict):
        if not isinstance(index.get(key), kind):
            raise _damaged(path, f"{key!r} is missing or malformed")
    for name, entry in index["clips"].items():
        if not (is_folder_name(name) and is_entry(entry)):
            raise _damaged(path, f"the entry of clip {name!r} is malformed")
    return index


def is_folder_name(name: str) -> bool:
    """Whether the name stays inside the result folder, and clashes with nothing there."""
    return name.casefold() not in ("", INDEX) and name[0] != "." and not set(name) & set("/\\\0")


# The keys of a clip's entry that `ClipResult` takes as they are. Any may be null, or missing.
_KINDS: dict[str, Any] = dict.fromkeys(["source", "fingerprint", "error"], str)
_KINDS |= dict.fromkeys(["rate", "threshold", "parse_distance"], int | float)
_KINDS |= {"first": int, "last": int, "length": int, "recipe": dict, "growing": bool, "earlier": bool}


def is_entry(entry: Any) -> bool:
    """Whether this is a well-formed entry for one clip."""
    match entry:
        case {"state": "pending" | "failed"}:
            is_sound = True
        case {"state": "finished", "size": [width, height], "terms": [*terms], "pixels": bool()}:
            length = 1 if entry.get("length") is None else entry["length"]
            counts = all(map(_is_count, [width, height, entry.get("first"), entry.get("last"), length]))
            is_sound = counts and entry["first"] <= entry["last"] and all(isinstance(t, str) for t in terms)
        case _:
            return False
    return is_sound and all(isinstance(entry.get(key), kind | None) for key, kind in _KINDS.items())


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 1


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}); {_REMEDY}")


class PixelMaps(Mapping[int, Array], AbstractContextManager["PixelMaps"]):
    """Float32 (height, width) maps by frame number, read when asked for. Use it in a `with` block."""

    def __init__(self, path: Path, size: tuple[int, int], frames: range) -> None:
        self._path, self._shape, self._frames = path, (size[1], size[0]), frames
        with _guarded(path):
            self._archive = zipfile.ZipFile(path)

    def __exit__(self, *error: object) -> None:
        self._archive.close()

    def __iter__(self) -> Iterator[int]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, frame: int) -> Array:
        if frame not in self._frames:
            raise KeyError(frame)
        with _guarded(self._path):
            if (shape := _shape(self._archive, frame)) != self._shape:
                raise ValueError(f"frame {frame} has the shape {shape}, not {self._shape}")
            return read_member(self._archive, self._archive.getinfo(f"{frame}.npy")).astype(np.float32)


def _shape(archive: zipfile.ZipFile, frame: int) -> tuple[int, ...]:
    """That of a frame's map, which is not unpacked for it."""
    shape, dtype = read_header(archive, archive.getinfo(f"{frame}.npy"))
    if len(shape) != 2 or dtype.kind != "f" or min(shape) < 1 or math.prod(shape) > MAX_PIXELS:
        raise ValueError(f"frame {frame} is {dtype} {shape}, not floats (height, width)")
    return shape


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen unrelated types
        raise InputError(f"cannot read {path} ({error}); run vparse detect again") from error


@dataclass(frozen=True)
class ClipResult:
    """One clip of a `Run`. Its methods read the clip's files anew at each call.

    Only a finished clip has files, and values for the attributes from `size` on. The methods raise
    `InputError` for any other clip, and for a file that is damaged.

    Attributes
    ----------
    name : str
        The clip's name, which its folder has too.
    folder : Path
        Where its files are.
    state : {"finished", "pending", "failed"}
        A clip stays pending if its run was interrupted.
    source : str or None
        The absolute path of the footage; None for frames in memory and for live sources.
    error : str or None
        Why it failed.
    size : (int, int)
        Width and height in pixels, as a player shows the clip.
    rate : float or None
        Frames a second, if that is known.
    fingerprint : str or None
        A hash of the footage and its detections; None for frames that could be read only once.
    first, last : int
        The frames that were scored, counted from 1 and both included.
    length : int or None
        The number of frames in the whole clip, if that is known.
    terms : tuple of str
        The terms that have a share in each object's score.
    choices : tuple of str
        The model's choices beside the prototype, each of which has a column in `objects.csv`.
    has_pixels : bool
        Whether there are pixel maps.
    parse_distance : float or None
        The most by which a window's parse can miss the best, in nats; None without `prove`.
    recipe : mapping
        How the source was read: `fps`, `detections` and the segments under `join`, where they were given.
        For a live source, what was `watched` and when it `started`.
    growing : bool
        True while `watch` writes the clip, and after it was killed. Rows past `last` are not read.
    threshold : float or None
        The score above which its frames raised an alarm.
    earlier : bool
        True if it was watched with another scene or other options than those of the run.
    """

    name: str
    folder: Path
    state: str
    source: str | None
    error: str | None = None
    size: tuple[int, int] = (0, 0)
    rate: float | None = None
    fingerprint: str | None = None
    first: int = 1
    last: int = 0
    length: int | None = None
    terms: tuple[str, ...] = ()
    choices: tuple[str, ...] = field(default=(), kw_only=True)
    has_pixels: bool = False
    parse_distance: float | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict, hash=False)
    growing: bool = False
    threshold: float | None = None
    earlier: bool = False

    def frames(self) -> list[FrameResult]:
        """Read `frames.csv`, with the camera's states and the times of day.

        Returns
        -------
        list of FrameResult
            Frames `first` to `last` in order, without objects and pixel maps. `results` adds those.
        """
        # A spreadsheet may have sorted them by score.
        frames = sorted(map(_frame, self._rows("frames.csv")), key=lambda result: result.frame)
        numbers = range(self.first, self.last + 1)
        if len(frames) != self.last + 1 - self.first or [result.frame for result in frames] != list(numbers):
            raise InputError(
                f"{self.folder / 'frames.csv'} does not have one row for each of frames {self.first} to "
                f"{self.last}; run vparse detect again"
            )
        for run in self.camera():
            for n in range(max(run.first - self.first, 0), min(run.last + 1 - self.first, len(frames))):
                frames[n] = replace(frames[n], camera=tuple(sorted((*frames[n].camera, run.state))))
        clock, anchor = self.clock(), None
        for n, result in enumerate(frames):
            anchor = (clock[result.frame], result.time or 0) if result.frame in clock else anchor
            if anchor:
                at = local(anchor[0].timestamp() + (result.time or 0) - anchor[1], anchor[0].tzinfo)
                frames[n] = replace(result, at=at)
        return frames

    def clock(self) -> dict[int, datetime]:
        """Read `clock.csv`.

        Returns
        -------
        dict of int to datetime
            The time of day at some frames, from each of which it runs on with `FrameResult.time`. Empty if
            the time of day is not known.
        """
        times = {}
        for row in self._rows("clock.csv"):
            with naming_errors(row.where):
                times[row.whole("frame")] = read_start(row.text("at"))
        return times

    def objects(
        self, frames: Container[int] | None = None, tracks: Container[int] | None = None
    ) -> Iterator[tuple[int, Detection]]:
        """Stream the rows of `objects.csv`.

        Parameters
        ----------
        frames : container of int, optional
            The numbers of the frames that are wanted, such as a range or a set. By default all are.
        tracks : container of int, optional
            The same for the objects' ids.

        Yields
        ------
        frame : int
            The frame's number.
        detection : Detection
            One object in it.
        """
        columns = {term: term_column(term) for term in self.terms}
        rows = self._rows("objects.csv", *columns.values(), *self.choices)
        rows = rows if frames is None else (row for row in rows if row.whole("frame") in frames)
        # The frames of a window share their scores, which take most of the time to read.
        scored = "score", "prototype", *columns.values(), "label", "probability", *self.choices
        known: dict[object, Any] = {}
        for row in rows if tracks is None else (row for row in rows if row.whole("id") in tracks):
            if (cells := tuple(map(row.cells.get, scored))) not in known:
                known = known if len(known) < _MOST_KNOWN else {}
                shares, label = {t: row.number(c) for t, c in columns.items()}, row.cells.get("label") or None
                judged = row.number("score"), row.whole("prototype"), shares, label, _probability(row)
                known[cells] = *judged, {name: row.whole(name) for name in self.choices}
            x, y, width, height = map(row.number, ("x", "y", "width", "height"))
            yield row.whole("frame"), Detection(row.whole("id"), x, y, width, height, *known[cells])

    def events(self) -> list[Event]:
        """Read `events.csv`.

        Returns
        -------
        list of Event
            The runs of alarm frames, in order.
        """
        terms = {inert(term).strip(): term for term in self.terms}
        return [
            Event(*self._span(row), row.number("score"), terms.get(row.text("reason"), row.text("reason")))
            for row in self._rows("events.csv")
        ]

    def camera(self) -> list[CameraRow]:
        """Read `camera.csv`.

        Returns
        -------
        list of CameraRow
            The runs of frames in which the camera is disturbed, by their first frame. A folder of release
            0.1.0 has none.
        """
        rows = (CameraRow(*self._span(row), row.text("state")) for row in self._rows("camera.csv"))
        return sorted(rows, key=lambda row: (row.first, row.state))

    def pixel_maps(self) -> PixelMaps:
        """Open `pixels.npz`, as in `with clip.pixel_maps() as maps: maps[17]`.

        Returns
        -------
        mapping of int to (height, width) ndarray of float32
            The maps by frame number, each read when it is asked for. A `with` block closes the file.

        Raises
        ------
        InputError
            If the clip was scored without `pixels`.
        """
        path = self._file("pixels.npz")
        if not self.has_pixels:
            raise InputError(f"clip {self.name} has no pixel maps; run vparse detect with --pixels")
        return PixelMaps(path, self.size, range(self.first, self.last + 1))

    def results(self, *, objects: bool = True, pixels: bool = False) -> Iterator[FrameResult]:
        """Stream the frames with their objects, as `stream` yields them.

        Parameters
        ----------
        objects : bool, default True
            Whether to read each frame's objects.
        pixels : bool, default False
            Whether to read each frame's pixel map, which needs `has_pixels`.

        Yields
        ------
        FrameResult
            Frames `first` to `last`, in order.
        """
        groups = groupby(self.objects() if objects else (), key=lambda pair: pair[0])
        group = next(groups, None)
        with self.pixel_maps() if pixels else nullcontext() as maps:
            for result in self.frames():
                if group is not None and group[0] == result.frame:
                    result = replace(result, objects=tuple(detection for _, detection in group[1]))
                    group = next(groups, None)
                yield result if maps is None else replace(result, pixels=maps[result.frame])
        if group is not None:
            raise InputError(
                f"{self._file('objects.csv')} has frame {group[0]} out of order; sort it by frame"
            )

    def _rows(self, name: str, *further: str) -> Iterator[Row]:
        """While the clip grows, rows past `last` are left out. Every table's first column is a frame."""
        path, columns = self._file(name), (*COLUMNS[name], *further)
        if name in ("camera.csv", "clock.csv") and not (path.exists() and path.stat().st_size):
            return iter(())
        rows = read_rows(path, columns, optional=("probability", "label"))
        return (row for row in rows if row.whole(columns[0]) <= self.last) if self.growing else rows

    def _span(self, row: Row) -> tuple[int, int]:
        return row.whole("first"), min(row.whole("last"), self.last) if self.growing else row.whole("last")

    def _file(self, name: str) -> Path:
        if self.state != "finished":
            cause = f"it failed ({self.error})" if self.state == "failed" else "it is not finished"
            raise InputError(f"clip {self.name} has no results: {cause}; run vparse detect again")
        return self.folder / name


def _frame(row: Row) -> FrameResult:
    time = row.number("time") if row.cells["time"] else None
    if (score := row.number("score")) < 0:
        raise InputError(f"{row.where}: the score is negative; run vparse detect again")
    flags = row.flag("alarm"), row.flag("damaged")
    return FrameResult(row.whole("frame"), time, score, *flags, probability=_probability(row))


def _probability(row: Row) -> float | None:
    return row.number("probability") if row.cells.get("probability") else None


@dataclass(frozen=True)
class Run:
    """A result folder, as `detect` and `read_run` return it.

    It holds what `run.json` says. The clips' own files are read when they are asked for.

    Attributes
    ----------
    directory : Path
        The folder.
    scene : mapping
        The scene's `path`, `fingerprint`, `model`, alarm `threshold` and `settings`, and the terms'
        `reasons` in plain words.
    settings : mapping
        The options of the run that change its files.
    verified : list
        The checks against CVXPY that were made.
    clips : mapping of str to ClipResult
        The clips by name, pending and failed ones included.
    """

    directory: Path
    scene: Mapping[str, Any]
    settings: Mapping[str, Any]
    verified: list[Any]
    clips: Mapping[str, ClipResult]

    @property
    def complete(self) -> bool:
        """Whether every clip is finished."""
        return all(clip.state == "finished" for clip in self.clips.values())

    @property
    def parse_distance(self) -> float | None:
        """The largest `ClipResult.parse_distance`, in nats; None for a run without `prove`."""
        distances = [clip.parse_distance for clip in self.clips.values() if clip.parse_distance is not None]
        return max(distances, default=None)

    def _repr_html_(self) -> str:
        header = ["clip", "frames", "events", "the highest"]
        return html_table([header, *map(_summary, self.clips.values())], f"Run in {self.directory}")


def _summary(clip: ClipResult) -> list[str]:
    try:
        events = clip.events()
    except InputError as error:
        return [clip.name, "", "", str(error)]
    top = max(events, key=lambda event: event.score, default=None)
    highest = f"{top.score:.3g} in frames {top.first} to {top.last}, by {top.reason}" if top else ""
    return [clip.name, f"{clip.first} to {clip.last}", str(len(events)), highest]


def read_run(directory: PathLike) -> Run:
    """Open the folder that `detect` or `watch` wrote, also while it is being written.

    Parameters
    ----------
    directory : str or path-like
        The folder that holds `run.json`.

    Returns
    -------
    Run
        The folder as it is now. Call again to see what has been added since.

    Raises
    ------
    InputError
        If `run.json` is missing, damaged, or of a newer format.

    Examples
    --------
    >>> import vparse
    >>> _ = vparse.detect("camera.vparse", "today.mp4", "out", verify="none")
    >>> clip = vparse.read_run("out").clips["today"]
    >>> clip.state, clip.first, clip.last
    ('finished', 1, 120)
    >>> clip.events()
    [Event(first=..., last=..., score=..., reason='...')]
    >>> worst = max(clip.results(), key=lambda result: result.score)
    >>> worst.alarm, len(worst.objects) > 0
    (True, True)
    """
    folder = Path(directory)
    if not (folder / INDEX).exists():
        cause = f"it holds no {INDEX}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"cannot read results from {folder}: {cause}; name the -o folder of vparse detect")
    index = read_index(folder)
    clips = {name: _clip(folder / name, entry, index["scene"]) for name, entry in index["clips"].items()}
    return Run(folder, index["scene"], index["settings"], index["verified"], clips)


def _clip(folder: Path, entry: Json, scene: Json) -> ClipResult:
    values: Json = {"source": None} | {key: entry[key] for key in _KINDS if entry.get(key) is not None}
    if entry["state"] == "finished":
        values.update(size=tuple(entry["size"]), terms=tuple(entry["terms"]), has_pixels=entry["pixels"])
        values["choices"] = tuple(map(str, entry.get("choices") or ()))
        values["threshold"] = entry.get("threshold") or scene.get("threshold")
    return ClipResult(folder.name, folder, entry["state"], **values)


def loose_clips(directory: Path) -> list[ClipResult]:
    """Results without a `run.json`, as another detector may write them to be measured the same way.

    Each folder with a `frames.csv` is a clip. Its last row is taken as the end of the clip.
    """
    tables = sorted(directory.glob("*/frames.csv"))
    return [_loose_clip(table) for table in tables if not table.parent.name.startswith(".")]


def _loose_clip(table: Path) -> ClipResult:
    numbers = [row.whole("frame") for row in read_rows(table, ["frame"])]
    if min(numbers, default=0) < 1:
        raise InputError(f"{table} needs a row for each frame; count frames from 1")
    folder, first, last = table.parent, min(numbers), max(numbers)
    clip = ClipResult(folder.name, folder, "finished", None, first=first, last=last, length=last)
    if not (maps := folder / "pixels.npz").exists():
        return clip
    with _guarded(maps), zipfile.ZipFile(maps) as archive:
        height, width = _shape(archive, first)
    return replace(clip, has_pixels=True, size=(width, height))
