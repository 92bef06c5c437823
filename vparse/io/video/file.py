"""Clips that are video files: one, or the segments of one recording."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import av

from vparse.errors import InputError
from vparse.io.video import streams
from vparse.io.video.clip import (
    Clip,
    Form,
    Frame,
    Header,
    PastTheEndError,
    UnreadableClip,
    check_proportions,
    hash_files,
    read_start,
)
from vparse.io.video.decoding import TRIAL, FileTimeline
from vparse.io.video.pictures import natural_key
from vparse.io.video.streams import Geometry

_SEEKS = 3  # tries, each further back, before decoding from the start
EARLIEST_YEAR = 1990  # of a file's own time; a recorder without a clock writes 1904 or 1970
CLOCK_SLACK = 2.0  # seconds by which two segments' stated times, in whole seconds, may be off


@dataclass(frozen=True, kw_only=True)
class _VideoHeader(Header):
    geometry: Geometry
    duration: float | None  # seconds
    origin: int | None  # the first frame's timestamp


class VideoClip(Clip):
    """Frames are counted as they are read; what the header says of their number is never relied on."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem, str(path))
        self._path = path

    def _content_hash(self) -> str | None:
        return hash_files([self._path]) if self._path.is_file() else None

    @contextmanager
    def _opened(self) -> Iterator[av.VideoStream]:
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._path} is a device or a pipe; record it to a file, or use vparse watch")
        try:
            container = streams.open_file(self._path)
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}; check the file") from error
        except av.FFmpegError as error:
            raise InputError(
                f"cannot read {self._path}: it is no video, its start is damaged, or its recording "
                "or copying was cut off before its index was written; check that a player opens it"
            ) from error
        with container:
            if container.format.name in streams.PLAYLISTS:
                raise InputError(f"{self._path} holds no video, but a playlist; name the videos themselves")
            yield streams.video_stream(container, self._path, self._warn)

    @cached_property
    def header(self) -> _VideoHeader:
        with self._opened() as stream:
            rate = streams.running_rate(stream)
        with self._opened() as stream:
            duration = streams.stated_duration(stream)
            with closing(FileTimeline(stream, self._path, rate, duration)) as timeline:
                picture = next((picture for _, picture in timeline.frames if picture), None)
            if picture is None:
                raise InputError(f"{self._path} has no frame that can be read; check that a player shows it")
            geometry, origin = Geometry.of(picture, stream, self._path), timeline.origin
            count = stream.frames or (round(duration * rate) if duration and rate else None)
            start = None if origin is None else float(origin * (stream.time_base or 0))
            began = _creation_time((stream.metadata | stream.container.metadata).get("creation_time", ""))
            return _VideoHeader(
                geometry.shown, count, rate, began, start, geometry=geometry, duration=duration, origin=origin
            )

    @contextmanager
    def _timeline(self) -> Iterator[FileTimeline]:
        rate, duration = self.header.rate, self.header.duration
        with self._opened() as stream, closing(FileTimeline(stream, self._path, rate, duration)) as timeline:
            yield timeline

    @cached_property
    def _countable(self) -> bool:
        with self._timeline() as timeline:
            return timeline.is_countable()

    @contextmanager
    def _before(self, first: int) -> Iterator[tuple[FileTimeline, int]]:
        """A timeline that stands somewhere before `first`, and the number of frames that it has passed."""
        most = first - 1 - 2 * TRIAL
        for _ in range(_SEEKS):
            if most < TRIAL or not self._countable:
                break
            with self._timeline() as timeline:
                passed, is_trusted = timeline.skip(most, self.header.origin)
                if is_trusted:
                    yield timeline, passed
                    return
            most = min(most, passed - TRIAL) - TRIAL
        with self._timeline() as timeline:
            yield timeline, 0

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        damaged = range(0)  # the latest run of such frames, until it has its warning
        with self._before(first) as (timeline, number):
            for timed in timeline.frames:
                if timeline.uncounted:
                    self._warn("damage may have taken whole frames, so later frame numbers may be too low")
                if (number := number + 1) < first:
                    continue
                frame = self.header.geometry.frame(timed, number, form, self._warn)
                if frame.damaged:
                    damaged = range(damaged.start or number, number + 1)
                if not frame.damaged or number == last:
                    self._warn_of_damage(damaged)
                    damaged = range(0)
                yield frame
                if number == last:
                    return
            self.length, self.duration = number, timeline.end if self.header.rate else None
            self._warn_if_cut_short(timeline, number)
            self._warn_of_damage(damaged)

    def _warn_of_damage(self, numbers: range) -> None:
        if len(numbers) == 1:
            self._warn(f"frame {numbers[0]} is damaged")
        elif numbers:
            self._warn(f"frames {numbers[0]} to {numbers[-1]} are damaged, or depend on a damaged frame")

    def _warn_if_cut_short(self, timeline: FileTimeline, length: int) -> None:
        header = self.header
        early = header.duration and header.rate and timeline.stated_end < header.duration - 1.5 / header.rate
        if timeline.error:
            self._warn(f"it cannot be read past frame {length} ({timeline.error})")
        elif early and 0 < length < (header.count or 0):
            self._warn(
                f"it ends at frame {length} though its header promises about {header.count}; "
                "the file may be cut short"
            )


def _creation_time(text: str) -> datetime | None:
    """None if it is not credible. Without a zone, as in AVI, it is local."""
    with suppress(InputError):
        moment = read_start(text).astimezone()
        return moment if moment.year >= EARLIEST_YEAR else None
    return None


class JoinedClip(Clip):
    """The segments of one recording, under the name and source of the first. Numbers and times run on."""

    def __init__(self, parts: Sequence[Clip]) -> None:
        super().__init__(parts[0].name, parts[0].source)
        self._parts = parts
        self._firsts: dict[int, tuple[Clip, float]] = {}  # each segment and its time, by its first frame
        self.repeatable = all(part.repeatable for part in parts)

    @cached_property
    def _readable(self) -> list[Clip]:
        """The segments that open."""
        parts, faults = [], []
        for part in self._parts:
            try:
                _ = part.header
                parts.append(part)
            except InputError as error:
                if isinstance(part, UnreadableClip):  # a slip in the command, and no fault of the recorder's
                    raise
                faults.append(error)
        if not parts:
            raise faults[0]
        for part in parts:
            check_proportions(part, parts[0].size, "the first segment")
        for fault in faults:
            self._warn(f"a segment is left out, and its frames are not counted: {fault}")
        return parts

    @cached_property
    def header(self) -> Header:
        first, count = self._readable[0], sum(part.count or 0 for part in self._readable)
        return Header(first.size, count or None, first.rate)

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"join": [part.source for part in self._parts]}

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """By each segment's own time, if it has one and the user gave none."""
        first = max((start for start in self._firsts if start <= number), default=None)
        if self.began or first is None or time is None:
            return super().time_of_day(number, time)
        part, offset = self._firsts[first]
        stated = part.time_of_day(number - first + 1, time - ((first - 1) / self.fps if self.fps else offset))
        return stated or self._readable[0].time_of_day(number, time)

    def _content_hash(self) -> str | None:
        hashes = [part.fingerprint() for part in self._parts]
        return None if None in hashes else hashlib.sha256(repr(hashes).encode()).hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        count, before, gap = 0, None, False  # of the frames in earlier segments, and the latest of those
        offset: float | None = 0.0  # seconds at which the segment begins
        for part in self._readable:
            if before is not None:
                gap = self._parts[self._parts.index(part) - 1] is not before or _paused(before, part)
                offset = None if offset is None or before.duration is None else offset + _stride(before, part)
            self._firsts[count + 1] = part, offset or 0.0
            frames = part.frames_as(form, max(1, first - count), last and last - count)
            with suppress(PastTheEndError):  # a segment before the range, whose length was not known
                for frame in frames if part.length is None or first <= count + part.length else ():
                    time = None if offset is None or frame.time is None else offset + frame.time
                    resumed = frame.resumed or (gap and frame.number == 1)
                    yield replace(frame, number=count + frame.number, time=time, resumed=resumed)
                    if count + frame.number == last:
                        return
            count, before = count + (part.length or 0), part
        self.length = count


def in_order(parts: Sequence[Clip]) -> Sequence[Clip]:
    """Segments by the times that they state, and otherwise by name. Those in memory stay as given."""
    if not all(part.source for part in parts):
        return parts
    by_name = sorted(parts, key=lambda part: _order(Path(part.source or "")))
    times, time, untimed = {}, -math.inf, []
    for part in by_name:
        with suppress(InputError):  # one that does not open is left out later
            if part.header.began:
                time = part.header.began.timestamp()
            else:
                untimed.append(part)
        times[part] = time
    by_time = sorted(by_name, key=times.__getitem__)
    if untimed and by_time != by_name:
        raise InputError(
            f"cannot join {untimed[0].source}: it states no time, and the other segments' names are not in "
            "the order of their times; leave it out, or rename them in order"
        )
    return by_time


def _order(path: Path) -> list[object]:
    return [natural_key(name) for name in (*path.parent.parts, f"{path.stem} {path.suffix}")]


def _paused(before: Clip, after: Clip) -> bool:
    """Whether the times that two segments state leave a pause between them."""
    if not (before.header.began and after.header.began and before.duration and after.rate):
        return False
    # Either segment may lie between the two times, as some recorders state when they closed the file.
    longer = max(before.duration, (after.count or 0) / after.rate)
    return (after.header.began - before.header.began).total_seconds() > longer + CLOCK_SLACK


def _stride(before: Clip, after: Clip) -> float:
    """Seconds from one segment's start to the next. If their clock runs on, it tells of a pause between."""
    earlier, later = before.header.start, after.header.start
    return max(before.duration or 0.0, 0.0 if earlier is None or later is None else later - earlier)
