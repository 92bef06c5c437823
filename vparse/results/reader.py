"""Reading a result folder."""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from vparse.drawing.notebook import html_table
from vparse.errors import InputError
from vparse.files.text import Row, inert, read_rows
from vparse.files.writing import naming_errors
from vparse.results.events import Event
from vparse.results.index import INDEX, Json, read_index
from vparse.results.maps import PixelMaps
from vparse.results.records import CameraRow, Detection, FrameResult
from vparse.results.writer import (
    CAMERA_COLUMNS,
    CLOCK_COLUMNS,
    EVENT_COLUMNS,
    FRAME_COLUMNS,
    OBJECT_COLUMNS,
    term_column,
)
from vparse.types import PathLike
from vparse.video.clock import local, read_start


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
        path, frames = self._file("frames.csv"), []
        for row in self._rows(path, FRAME_COLUMNS):
            time = row.number("time") if row.cells["time"] else None
            if (score := row.number("score")) < 0:
                raise InputError(f"{row.where}: the score is negative; run vparse detect again")
            flags = row.flag("alarm"), row.flag("damaged")
            frames.append(FrameResult(row.whole("frame"), time, score, *flags, probability=_probability(row)))
        frames.sort(key=lambda result: result.frame)  # a spreadsheet may have sorted them by score
        numbers = range(self.first, self.last + 1)
        if len(frames) != len(numbers) or [result.frame for result in frames] != list(numbers):
            raise InputError(
                f"{path} does not have one row for each of frames {self.first} to {self.last}; "
                "run vparse detect again"
            )
        for run in self.camera():
            for number in range(max(run.first, self.first), min(run.last, self.last) + 1):
                at = number - self.first
                frames[at] = replace(frames[at], camera=tuple(sorted((*frames[at].camera, run.state))))
        return self._with_times_of_day(frames)

    def clock(self) -> dict[int, datetime]:
        """Read `clock.csv`.

        Returns
        -------
        dict of int to datetime
            The time of day at some frames, from each of which it runs on with `FrameResult.time`. Empty if
            the time of day is not known.
        """
        if not (path := self._file("clock.csv")).exists() or not path.stat().st_size:
            return {}
        found = {}
        for row in self._rows(path, CLOCK_COLUMNS):
            with naming_errors(row.where):
                found[row.whole("frame")] = read_start(row.text("at"))
        return found

    def _with_times_of_day(self, frames: list[FrameResult]) -> list[FrameResult]:
        clock, anchor = self.clock(), None
        for n, result in enumerate(frames if clock else ()):
            anchor = (clock[result.frame], result.time or 0) if result.frame in clock else anchor
            if anchor:
                at = local(anchor[0].timestamp() + (result.time or 0) - anchor[1], anchor[0].tzinfo)
                frames[n] = replace(result, at=at)
        return frames

    def objects(self, frames: Container[int] | None = None) -> Iterator[tuple[int, Detection]]:
        """Stream the rows of `objects.csv`.

        Parameters
        ----------
        frames : container of int, optional
            The numbers of the frames that are wanted, such as a range or a set. By default all are.

        Yields
        ------
        frame : int
            The frame's number.
        found : Detection
            One object in it.
        """
        columns = {term: term_column(term) for term in self.terms}
        for row in self._rows(self._file("objects.csv"), [*OBJECT_COLUMNS, *columns.values()]):
            if frames is not None and row.whole("frame") not in frames:
                continue
            x, y, width, height, score = map(row.number, ("x", "y", "width", "height", "score"))
            shares = {term: row.number(column) for term, column in columns.items()}
            judged = score, row.whole("prototype"), shares, row.cells.get("label") or None, _probability(row)
            yield row.whole("frame"), Detection(row.whole("id"), x, y, width, height, *judged)

    def events(self) -> list[Event]:
        """Read `events.csv`.

        Returns
        -------
        list of Event
            The runs of alarm frames, in order.
        """
        terms = {inert(term).strip(): term for term in self.terms}
        events = []
        for row in self._rows(self._file("events.csv"), EVENT_COLUMNS):
            reason = terms.get(row.text("reason"), row.text("reason"))
            events.append(Event(row.whole("first"), self._last_of(row), row.number("score"), reason))
        return events

    def camera(self) -> list[CameraRow]:
        """Read `camera.csv`.

        Returns
        -------
        list of CameraRow
            The runs of frames in which the camera is disturbed, by their first frame. A folder of release
            0.1.0 has none.
        """
        if not (path := self._file("camera.csv")).exists():
            return []
        rows = [
            CameraRow(row.whole("first"), self._last_of(row), row.text("state"))
            for row in self._rows(path, CAMERA_COLUMNS)
        ]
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
        with ExitStack() as files:
            maps = files.enter_context(self.pixel_maps()) if pixels else None
            for result in self.frames():
                if group is not None and group[0] == result.frame:
                    result = replace(result, objects=tuple(found for _, found in group[1]))
                    group = next(groups, None)
                yield result if maps is None else replace(result, pixels=maps[result.frame])
        if group is not None:
            raise InputError(
                f"{self.folder / 'objects.csv'} has frame {group[0]} out of order; sort it by frame"
            )

    def _rows(self, path: Path, columns: Sequence[str]) -> Iterator[Row]:
        """A table's first column is a frame."""
        rows = read_rows(path, columns, optional=("probability", "label"))
        return (row for row in rows if row.whole(columns[0]) <= self.last) if self.growing else rows

    def _last_of(self, row: Row) -> int:
        return min(row.whole("last"), self.last) if self.growing else row.whole("last")

    def _file(self, name: str) -> Path:
        if self.state != "finished":
            cause = f"it failed ({self.error})" if self.state == "failed" else "it is not finished"
            raise InputError(f"clip {self.name} has no results: {cause}; run vparse detect again")
        return self.folder / name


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
    clips = {name: _clip(folder / name, record, index["scene"]) for name, record in index["clips"].items()}
    return Run(folder, index["scene"], index["settings"], index["verified"], clips)


def _clip(folder: Path, record: Json, scene: Json) -> ClipResult:
    clip = ClipResult(folder.name, folder, record["state"], record.get("source"), record.get("error"))
    if clip.state != "finished":
        return clip
    return replace(
        clip,
        size=tuple(record["size"]),
        terms=tuple(record["terms"]),
        has_pixels=record["pixels"],
        rate=record.get("rate"),
        fingerprint=record.get("fingerprint"),
        first=record["first"],
        last=record["last"],
        length=record.get("length"),
        parse_distance=record.get("parse_distance"),
        recipe=record.get("recipe", {}),
        growing=bool(record.get("growing")),
        threshold=record.get("threshold") or scene.get("threshold"),
        earlier=bool(record.get("earlier")),
    )
