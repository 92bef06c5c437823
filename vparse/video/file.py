"""A clip that is a video file."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

import av
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.clip import Clip, Frame
from vparse.video.clock import stated_start
from vparse.video.container import streams
from vparse.video.container.seeking import COUNTABLE
from vparse.video.container.streams import Geometry
from vparse.video.container.timeline import Timed, Timeline
from vparse.video.hashing import hash_files
from vparse.video.images import Form, Size
from vparse.video.planes import render

TRIAL = 32  # frames that must decode one to a packet, at the start and after a seek, for the seek to count
_SEEKS = 3  # each further back, before decoding from the start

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

    @property
    def count(self) -> int | None:
        with suppress(InputError):
            return self.length or self._header.count
        return None

    def _content_hash(self) -> str | None:
        return hash_files([self._path]) if self._path.is_file() else None

    @contextmanager
    def _opened(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._path} is a device or a pipe; record it to a file, or use vparse watch")
        try:
            container = av.open(str(self._path), options=streams.FILE_OPTIONS, metadata_errors="ignore")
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
            created = stated_start((stream.metadata | container.metadata).get("creation_time"))
            return _Header(
                Geometry.of(frame, stream, self._path), rate, count, duration, timeline.origin, start, created
            )

    @cached_property
    def _countable(self) -> bool:
        """Whether each packet is one frame, and a lost packet would be noticed."""
        with self._opened() as (container, stream):
            timeline = Timeline(container, stream, self._header.rate, self._header.duration)
            if not timeline.checked or stream.codec_context.codec.canonical_name not in COUNTABLE:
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
                if timeline.uncounted:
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
        header, most = self._header, first - 1 - 2 * TRIAL
        for _ in range(_SEEKS):
            if most < TRIAL or not self._countable:
                break
            with self._opened() as (container, stream):
                timeline = Timeline(container, stream, header.rate, header.duration)
                skipped = timeline.skip(most, header.origin)
                if skipped is None:
                    break
                frames = timeline.frames()
                sound = [frame is not None for _, frame in islice(frames, TRIAL)]
                if sound and all(sound) and not timeline.fillers:
                    yield timeline, frames, skipped + len(sound)
                    return
            most = min(most, skipped) - TRIAL
        with self._opened() as (container, stream):
            timeline = Timeline(container, stream, header.rate, header.duration)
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
