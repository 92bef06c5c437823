"""Choosing a container's video stream, and what it states about itself."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.images import MAX_PIXELS, Size, check_size
from vparse.video.planes import Orientation

OPTIONS = {"max_pixels": str(MAX_PIXELS), "merge_pmt_versions": "1"}  # the latter, for joined MPEG-TS files
FILE_OPTIONS = OPTIONS | {"protocol_whitelist": "file"}
PLAYLISTS = ("hls", "dash", "concat", "sdp")
_TEXTS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg "plays" these too
_RATE_SAMPLE = 100  # packets
_COVER_SAMPLE = 500  # packets of all video streams, among which a video has more than one


@dataclass(frozen=True)
class Geometry:
    stored: Size
    shown: Size
    orientation: Orientation

    @classmethod
    def of(cls, frame: av.VideoFrame, stream: av.VideoStream, where: object) -> "Geometry":
        orientation, aspect = Orientation.of_video(frame), float(stream.sample_aspect_ratio or 1)
        shown = orientation.turn_size((max(1, round(frame.width * aspect)), frame.height))
        return cls((frame.width, frame.height), check_size(shown, where), orientation)


def video_stream(container: InputContainer, where: object, warn: Callable[[str], None]) -> av.VideoStream:
    """The first video stream that is no cover picture, with a decoder that reports damage."""
    cover = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams or container.format.name in _TEXTS:
        raise InputError(f"{where} holds no video; check that it is the right one")
    if len(streams) > 1 and isinstance(where, Path):
        # Matroska stores a cover as an ordinary stream, which only its single packet tells from a video.
        packets = _first_packets(where)
        streams = [stream for stream in streams if packets[stream.index] > 1] or streams
    if len(streams) > 1:
        warn(f"it holds {len(streams)} video streams, and only the first is read")
    stream = streams[0]
    if stream.codec_context is None:
        raise InputError(f"{where} is in a codec that FFmpeg cannot decode; convert it to H.264")
    check_size((stream.width, stream.height), where)
    stream.codec_context.thread_count = 1
    stream.codec_context.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}
    return stream


def _first_packets(path: Path) -> Counter[int]:
    """How many of a file's first video packets each stream has, by its index."""
    counts: Counter[int] = Counter()
    with (
        suppress(av.FFmpegError, IndexError),  # damage is reported when the frames are read
        av.open(str(path), options=FILE_OPTIONS, metadata_errors="ignore") as container,
    ):
        for packet in islice(container.demux(container.streams.video), _COVER_SAMPLE):
            counts[packet.stream.index] += bool(packet.size)
    return counts


def demuxed(stream: av.VideoStream, container: InputContainer) -> Iterator[av.Packet]:
    with suppress(IndexError):  # PyAV's answer to a stream that appears in the middle of a damaged file
        yield from (packet for packet in container.demux(stream) if packet.size)


def is_raw(container: InputContainer) -> bool:
    """Whether the file is a codec's bare stream, which has no timestamps."""
    return av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)


def is_stamped(container: InputContainer) -> bool:
    """Whether timestamps follow display order, which those of AVI files and raw streams do not."""
    return not is_raw(container) and container.format.name != "avi"


def stated_rate(container: InputContainer, stream: av.VideoStream) -> float | None:
    # FFmpeg gives every raw stream 25 frames a second; only the codec's own header may know better.
    rate = stream.codec_context.framerate if is_raw(container) else stream.average_rate or stream.guessed_rate
    return float(rate) if rate else None


def running_rate(container: InputContainer, stream: av.VideoStream) -> float | None:
    """The rate while the recorder ran; the stated one is an average over its pauses too. Reads packets."""
    stated, stamps = stated_rate(container, stream), []
    if not (stated and stream.time_base and is_stamped(container)):
        return stated
    with suppress(av.FFmpegError):
        for packet in islice(demuxed(stream, container), _RATE_SAMPLE):
            if packet.pts is not None:
                stamps.append(packet.pts)
    steps = np.diff(np.unique(stamps)) * float(stream.time_base)
    even = steps[np.abs(steps / np.median(steps) - 1) < 0.25] if len(steps) else steps
    if len(even) < max(5, 0.8 * len(steps)):
        return stated
    factor = 1 / even.mean() / stated
    by_fields = abs(factor - 2) < 0.01  # interlaced video may have a packet for each
    return round(float(factor * stated), 3) if factor > 1.01 and not by_fields else stated


def stated_duration(container: InputContainer, stream: av.VideoStream) -> float | None:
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
