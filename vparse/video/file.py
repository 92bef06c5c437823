"""A clip that is a video file."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import av
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.clip import Clip, Frame
from vparse.video.hashing import hash_files
from vparse.video.images import MAX_PIXELS, Form, Size, check_size
from vparse.video.packets import Timeline, is_raw
from vparse.video.planes import Orientation, render

# FFmpeg also "plays" text files and playlists; neither is footage.
_NOT_FOOTAGE = ("tty", "bin", "xbin", "adf", "idf", "hls", "dash", "concat", "sdp")


@dataclass(frozen=True)
class _Header:
    stored: Size
    shown: Size
    orientation: Orientation
    rate: float | None
    count: int | None
    duration: float | None  # seconds


class VideoClip(Clip):
    """Frames are counted as they are decoded; what the header says of their number is never relied on."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem, str(path))
        self._path = path

    @property
    def size(self) -> Size:
        return self._header.shown

    @property
    def _stated_rate(self) -> float | None:
        return self._header.rate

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
            raise InputError(f"{self._path} is a device or a pipe; record it to a file first")
        options = {"protocol_whitelist": "file", "max_pixels": str(MAX_PIXELS)}
        try:
            container = av.open(str(self._path), options=options, metadata_errors="ignore")
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}; check the file") from error
        except av.FFmpegError as error:
            raise InputError(
                f"cannot read {self._path}: it is no video, its start is damaged, or its recording "
                "or copying was cut off before its index was written; check that a player opens it"
            ) from error
        with container:
            cover = av.stream.Disposition.attached_pic
            streams = [stream for stream in container.streams.video if not stream.disposition & cover]
            if not streams or container.format.name in _NOT_FOOTAGE:
                raise InputError(f"{self._path} holds no video; check that it is the right file")
            if len(streams) > 1:
                self._warn(f"it holds {len(streams)} video streams, and only the first is read")
            stream = streams[0]
            if stream.codec_context is None:
                raise InputError(f"{self._path} is in a codec that FFmpeg cannot decode; convert it to H.264")
            check_size((stream.width, stream.height), self._path)
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}
            yield container, stream

    @cached_property
    def _header(self) -> _Header:
        with self._opened() as (container, stream):
            rate, duration = _rate(container, stream), _duration(container, stream)
            frames = Timeline(container, stream, rate, duration).frames()
            frame = next((frame for _, frame in frames if frame is not None), None)
            if frame is None:
                raise InputError(f"{self._path} has no frame that can be read; check that a player shows it")
            aspect = stream.sample_aspect_ratio or 1
            orientation = Orientation.of_video(frame)
            shown = orientation.turn_size((max(1, round(frame.width * float(aspect))), frame.height))
            count = stream.frames or (round(duration * rate) if duration and rate else None)
            stored = frame.width, frame.height
            return _Header(stored, check_size(shown, self._path), orientation, rate, count, duration)

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        header = self._header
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
            if (frame.width, frame.height) != header.stored:
                self._warn(
                    f"its size changes to {frame.width}x{frame.height}; those frames are scaled to fit"
                )
            image, chroma = render(frame, header.orientation, form)
            yield Frame(number, time, image, chroma=chroma)
        self._warn_of_damage(damaged_from, number)

    def _decoded(
        self, first: int, last: int | None
    ) -> Iterator[tuple[int, float | None, av.VideoFrame | None]]:
        with self._opened() as (container, stream):
            timeline = Timeline(container, stream, self._header.rate, self._header.duration)
            number = 0
            for number, (time, frame) in enumerate(timeline.frames(), 1):
                if timeline.uncounted:
                    self._warn("damage may have taken whole frames, so later frame numbers may be too low")
                if number >= first:
                    yield number, time, frame
                if number == last:
                    return
            self.length = number
            self._warn_if_cut_short(timeline)

    def _warn_of_damage(self, first: int | None, last: int) -> None:
        if first == last:
            self._warn(f"frame {first} is damaged")
        elif first is not None:
            self._warn(f"frames {first} to {last} are damaged, or depend on a damaged frame")

    def _warn_if_cut_short(self, timeline: Timeline) -> None:
        header = self._header
        if timeline.error:
            self._warn(f"it cannot be read past frame {self.length} ({timeline.error})")
            return
        early = header.duration and header.rate and timeline.end < header.duration - 1.5 / header.rate
        if early and self.length and self.length < (header.count or 0):
            self._warn(
                f"it ends at frame {self.length} though its header promises about {header.count}; "
                "the file may be cut short"
            )


def _rate(container: InputContainer, stream: av.VideoStream) -> float | None:
    # FFmpeg gives every raw stream 25 frames a second; only the codec's own header may know better.
    rate = stream.codec_context.framerate if is_raw(container) else stream.average_rate or stream.guessed_rate
    return float(rate) if rate else None


def _duration(container: InputContainer, stream: av.VideoStream) -> float | None:
    if container.format.name == "avi" and stream.frames and stream.time_base:
        return float(stream.frames * stream.time_base)  # FFmpeg shortens the duration of a truncated AVI
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    start = float((stream.start_time or 0) * (stream.time_base or 0))
    with suppress(KeyError, ValueError):
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))  # Matroska's tag
        return 3600 * hours + 60 * minutes + seconds - start
    # The container's duration is that of its longest stream, which may be the sound.
    alone = len(container.streams) == 1
    return container.duration / av.time_base - start if container.duration and alone else None
