"""Clips that are video files: one, or the segments of one recording."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from vparse.errors import InputError
from vparse.io.video import streams
from vparse.io.video.clip import (
    Clip,
    Form,
    Frame,
    PastTheEndError,
    Size,
    UnreadableClip,
    check_proportions,
    hash_files,
    read_start,
)
from vparse.io.video.decoding import Timed, Timeline
from vparse.io.video.pictures import natural_key
from vparse.io.video.streams import Geometry, render

TRIAL = 32  # frames that must decode one to a packet, at the start and after a seek, for the seek to count
_SEEKS = 3  # tries, each further back, before decoding from the start
EARLIEST_YEAR = 1990  # of a file's own time; a recorder without a clock writes 1904 or 1970
CLOCK_SLACK = 2.0  # seconds by which two segments' stated times, in whole seconds, may be off

_Numbered = tuple[int, float | None, av.VideoFrame | None]


@dataclass(frozen=True)
class _Header:
    geometry: Geometry
    rate: float | None
    count: int | None
    duration: float | None  # seconds
    origin: int | None  # the first frame's timestamp
    start: float | None  # the same in seconds
    created: datetime | None


class VideoClip(Clip):
    """Frames are counted as they are read; what the header says of their number is never relied on."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem, str(path))
        self._path = path

    @property
    def size(self) -> Size:
        return self._header.geometry.shown

    @property
    def _stated_rate(self) -> float | None:
        return self._header.rate

    @property
    def start(self) -> float | None:
        return self._header.start

    @property
    def stated_began(self) -> datetime | None:
        return self._header.created

    def _estimate_length(self) -> int | None:
        return self._header.count

    def _content_hash(self) -> str | None:
        return hash_files([self._path]) if self._path.is_file() else None

    @contextmanager
    def _opened(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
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
            yield container, streams.video_stream(container, self._path, self._warn)

    @cached_property
    def _header(self) -> _Header:
        with self._opened() as (container, stream):
            rate = streams.running_rate(container, stream)
        with self._opened() as (container, stream):
            duration = streams.stated_duration(container, stream)
            timeline = Timeline(container, stream, rate, duration)
            frame = next((frame for _, frame in timeline.frames() if frame is not None), None)
            if frame is None:
                raise InputError(f"{self._path} has no frame that can be read; check that a player shows it")
            count = stream.frames or (round(duration * rate) if duration and rate else None)
            start = None if timeline.origin is None else float(timeline.origin * (stream.time_base or 0))
            created = _creation_time((stream.metadata | container.metadata).get("creation_time", ""))
            geometry = Geometry.of(frame, stream, self._path)
            return _Header(geometry, rate, count, duration, timeline.origin, start, created)

    @contextmanager
    def _timeline(self) -> Iterator[Timeline]:
        header = self._header
        with self._opened() as (container, stream):
            yield Timeline(container, stream, header.rate, header.duration)

    @cached_property
    def _countable(self) -> bool:
        """Whether each packet is one frame, and a lost packet would be noticed."""
        with self._timeline() as timeline:
            if not timeline.countable:
                return False
            fields = any(frame and frame.interlaced_frame for _, frame in islice(timeline.frames(), TRIAL))
            return not (fields or timeline.fillers)

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        geometry = self._header.geometry
        damaged_from, number = None, first - 1
        for number, time, frame in self._decoded(first, last):
            if frame is None:
                damaged_from = damaged_from or number
                if number == last:
                    self._warn_of_damage(damaged_from, number)
                    damaged_from = None
                yield Frame(number, time, None, damaged=True)
                continue
            self._warn_of_damage(damaged_from, number - 1)
            damaged_from = None
            if (frame.width, frame.height) != geometry.stored:
                self._warn(
                    f"its size changes to {frame.width}x{frame.height}; those frames are scaled to fit"
                )
            image, chroma = render(frame, geometry.orientation, form, self._path)
            yield Frame(number, time, image, chroma=chroma)
        self._warn_of_damage(damaged_from, number)

    def _decoded(self, first: int, last: int | None) -> Iterator[_Numbered]:
        with self._before(first) as (timeline, frames, number):
            for time, frame in frames:
                number += 1
                if timeline.packets.uncounted:
                    self._warn("damage may have taken whole frames, so later frame numbers may be too low")
                if number >= first:
                    yield number, time, frame
                if number == last:
                    return
            self.length, self.duration = number, timeline.end if self._header.rate else None
            self._warn_if_cut_short(timeline)

    @contextmanager
    def _before(self, first: int) -> Iterator[tuple[Timeline, Iterator[Timed], int]]:
        """The frames from somewhere before `first`, and the number of those that precede them."""
        origin, most = self._header.origin, first - 1 - 2 * TRIAL
        for _ in range(_SEEKS):
            if most < TRIAL or not self._countable:
                break
            with self._timeline() as timeline:
                skipped = timeline.skip(most, origin)
                if skipped is None:
                    break
                frames = timeline.frames()
                sound = [frame is not None for _, frame in islice(frames, TRIAL)]
                if sound and all(sound) and not timeline.fillers:
                    yield timeline, frames, skipped + len(sound)
                    return
            most = min(most, skipped) - TRIAL
        with self._timeline() as timeline:
            yield timeline, timeline.frames(), 0

    def _warn_of_damage(self, first: int | None, last: int) -> None:
        if first == last:
            self._warn(f"frame {first} is damaged")
        elif first is not None:
            self._warn(f"frames {first} to {last} are damaged, or depend on a damaged frame")

    def _warn_if_cut_short(self, timeline: Timeline) -> None:
        header = self._header
        if timeline.packets.error:
            self._warn(f"it cannot be read past frame {self.length} ({timeline.packets.error})")
            return
        early = header.duration and header.rate and timeline.stated_end < header.duration - 1.5 / header.rate
        if early and self.length and self.length < (header.count or 0):
            self._warn(
                f"it ends at frame {self.length} though its header promises about {header.count}; "
                "the file may be cut short"
            )


def _creation_time(text: str) -> datetime | None:
    """None if it is not credible. Without a zone, as in AVI, it is local."""
    try:
        moment = read_start(text).astimezone()
    except InputError:
        return None
    return moment if moment.year >= EARLIEST_YEAR else None


class JoinedClip(Clip):
    """The segments of one recording, under the name and source of the first. Numbers and times run on."""

    def __init__(self, parts: Sequence[Clip]) -> None:
        super().__init__(parts[0].name, parts[0].source)
        self._parts = parts
        self._firsts: dict[int, tuple[Clip, float]] = {}  # each segment and its time, by its first frame
        self.repeatable = all(part.repeatable for part in parts)

    @cached_property
    def _readable(self) -> dict[Clip, bool]:
        """The segments that open, and whether the one before was left out."""
        after_gap: dict[Clip, bool] = {}
        faults: list[InputError] = []
        gap = False
        for part in self._parts:
            try:
                _ = part.size
            except InputError as error:
                if isinstance(part, UnreadableClip):  # a slip in the command, and no fault of the recorder's
                    raise
                faults.append(error)
                gap = True
            else:
                after_gap[part], gap = gap, False
        if not after_gap:
            raise faults[0]
        for part in after_gap:
            check_proportions(part, next(iter(after_gap)).size, "the first segment")
        for fault in faults:
            self._warn(f"a segment is left out, and its frames are not counted: {fault}")
        return after_gap

    @property
    def size(self) -> Size:
        return next(iter(self._readable)).size

    @property
    def _stated_rate(self) -> float | None:
        return next(iter(self._readable)).rate

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"join": [part.source for part in self._parts]}

    def _estimate_length(self) -> int | None:
        return sum(part.count or 0 for part in self._parts) or None

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """By each segment's own time, if it has one and the user gave none."""
        first = max((start for start in self._firsts if start <= number), default=None)
        if self.began or first is None or time is None:
            return super().time_of_day(number, time)
        part, offset = self._firsts[first]
        stated = part.time_of_day(number - first + 1, time - ((first - 1) / self.fps if self.fps else offset))
        return stated or next(iter(self._readable)).time_of_day(number, time)

    def _content_hash(self) -> str | None:
        hashes = [part.fingerprint() for part in self._parts]
        return None if None in hashes else hashlib.sha256(repr(hashes).encode()).hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        count, before = 0, None
        offset: float | None = 0.0
        for part, gap in self._readable.items():
            if before is not None:
                gap = gap or _paused(before, part)
                offset = None if offset is None or before.duration is None else offset + _stride(before, part)
            self._firsts[count + 1] = part, offset or 0.0
            for frame in _frames(part, max(1, first - count), last and last - count, form):
                time = None if offset is None or frame.time is None else offset + frame.time
                resumed = frame.resumed or (gap and frame.number == 1 and count > 0)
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
            if part.stated_began:
                time = part.stated_began.timestamp()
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


def _frames(part: Clip, first: int, last: int | None, form: Form) -> Iterator[Frame]:
    if part.length is None or first <= part.length:
        with suppress(PastTheEndError):
            yield from part.frames(first, last, size=form.size, colour=form.colour, chroma=form.chroma)


def _paused(before: Clip, after: Clip) -> bool:
    """Whether the times that two segments state leave a pause between them."""
    if not (before.stated_began and after.stated_began and before.duration and after.rate):
        return False
    # Either segment may lie between the two times, as some recorders state when they closed the file.
    longer = max(before.duration, (after.count or 0) / after.rate)
    return (after.stated_began - before.stated_began).total_seconds() > longer + CLOCK_SLACK


def _stride(before: Clip, after: Clip) -> float:
    """Seconds from one segment's start to the next. If their clock runs on, it tells of a pause between."""
    on_the_clock = 0.0 if before.start is None or after.start is None else after.start - before.start
    return max(before.duration or 0.0, on_the_clock)
