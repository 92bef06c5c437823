"""A container's video stream: what it states about itself, and its frames as arrays."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Interpolation

from vparse.errors import InputError
from vparse.io.video.clip import MAX_PIXELS, NEUTRAL, Form, Frame, Size, check_size, resample, unless_grey
from vparse.types import Array

# Formats whose first plane is 8-bit luma, which is the grey image and needs no conversion.
_LUMA_FIRST = {"gray", "nv12", "nv21"} | {
    f"{family}{layout}p" for family in ("yuv", "yuvj", "yuva") for layout in (410, 411, 420, 422, 440, 444)
}
_TO_FULL_RANGE = np.clip(np.rint((np.arange(256) - 16) * 255 / 219), 0, 255).astype(np.uint8)
_CHROMA_LEVELS = (np.arange(256) - NEUTRAL) * 255 / 224 + NEUTRAL
_CHROMA_TO_FULL_RANGE = np.clip(np.rint(_CHROMA_LEVELS), 0, 255).astype(np.uint8)
# Without these flags the converter rounds down, and colours come out two levels dark.
_ROUNDING = Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
ACCURATE = Interpolation.BILINEAR | _ROUNDING
_AVERAGING = Interpolation.AREA | _ROUNDING
# The colour matrices of ITU-T H.273 that FFmpeg converts. BT.2020 stands in for the others, but for YCgCo.
_CONVERTED, _YCGCO, _BT2020 = (0, 1, 2, 4, 5, 6, 7, 9), 8, 9
_YCGCO_TO_RGB = np.array([[1, -1, 1, 0], [1, 1, 0, -NEUTRAL], [1, -1, -1, 2 * NEUTRAL]], np.float32)


@dataclass(frozen=True)
class Orientation:
    """How stored pixels are turned for display: first the transposition, then the flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False

    @classmethod
    def of_video(cls, frame: av.VideoFrame) -> "Orientation":
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return cls()
        # The matrix takes (x, y) to (a x + c y, b x + d y).
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    @classmethod
    def of_exif(cls, code: object) -> "Orientation":
        return cls(code in (5, 6, 7, 8), code in (2, 3, 6, 7), code in (3, 4, 7, 8))

    def turn_size(self, size: Size) -> Size:
        return (size[1], size[0]) if self.transpose else size

    def turn(self, image: Array) -> Array:
        if self.transpose:
            image = image.swapaxes(0, 1)
        return np.ascontiguousarray(image[:: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1])


Planes = tuple[Array, Array | None]  # an image, and its chroma if that was asked for


def render(frame: av.VideoFrame, orientation: Orientation, form: Form, where: object) -> Planes:
    """The frame's image and chroma, the right way up."""
    stored = replace(form, size=orientation.turn_size(form.size))  # resampled first, so less is turned
    try:
        image = orientation.turn(_to_image(frame, stored))
        chroma = _to_chroma(frame, stored) if form.chroma else None
    except av.FFmpegError as error:
        raise InputError(
            f"cannot convert the {frame.format.name} pixels of {where} ({error.strerror}); "
            "encode it as yuv420p"
        ) from error
    return image, None if chroma is None else orientation.turn(chroma)


def _to_chroma(frame: av.VideoFrame, form: Form) -> Array | None:
    layout, size = frame.format.name, form.chroma_size
    if layout.startswith("gray"):
        return None
    if layout not in _LUMA_FIRST:
        return form.chroma_of(_to_image(frame, Form(size, colour=True)))
    if layout.startswith("nv"):  # one plane of pairs
        pairs = _rows(frame, 1, 2).reshape(frame.planes[1].height, -1, 2)
        chroma = resample(pairs, size)[..., :: -1 if layout == "nv21" else 1].copy()
    else:
        chroma = cv2.merge([resample(_rows(frame, index), size) for index in (1, 2)])
    return unless_grey(cv2.LUT(chroma, _CHROMA_TO_FULL_RANGE) if _is_limited(frame) else chroma)


def _rows(frame: av.VideoFrame, index: int, depth: int = 1) -> Array:
    """A view of a plane that has `depth` bytes a pixel."""
    plane = frame.planes[index]
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[:, : plane.width * depth]


def _to_image(frame: av.VideoFrame, form: Form) -> Array:
    """The frame as full-range uint8 in the given form."""
    limited, size = _is_limited(frame), form.size
    if frame.format.name == "gray" or (frame.format.name in _LUMA_FIRST and not form.colour):
        image = form.image_of(_rows(frame, 0))
        # The decoder may still predict from its buffer, so callers never get a view of it.
        return cv2.LUT(image, _TO_FULL_RANGE) if limited else image.copy()
    # Converting costs by the pixel, so a large frame is shrunk in the same pass.
    large = frame.width >= 2 * size[0] and frame.height >= 2 * size[1]
    tag = frame.colorspace
    frame.colorspace = tag if tag in _CONVERTED else _BT2020
    converted = frame.reformat(
        *(size if large else (frame.width, frame.height)),
        format="yuv444p" if tag == _YCGCO else "rgb24",
        src_color_range=ColorRange.MPEG if limited else ColorRange.JPEG,
        dst_color_range=ColorRange.JPEG,
        interpolation=_AVERAGING if large else ACCURATE,
        threads=1,
    ).to_ndarray()
    frame.colorspace = tag
    if tag == _YCGCO:
        return form.image_of(cv2.transform(cv2.merge(list(converted)), _YCGCO_TO_RGB))
    return form.image_of(converted)


def _is_limited(frame: av.VideoFrame) -> bool:
    if frame.color_range != ColorRange.UNSPECIFIED:
        return frame.color_range == ColorRange.MPEG
    return not (frame.format.is_rgb or frame.format.name.startswith(("yuvj", "gray", "pal", "mono")))


OPTIONS = {"max_pixels": str(MAX_PIXELS), "merge_pmt_versions": "1"}  # the latter, for joined MPEG-TS files
PLAYLISTS = ("hls", "dash", "concat", "sdp")
_TEXTS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg "plays" these too
_RATE_SAMPLE = 100  # packets
_COVER_SAMPLE = 500  # packets of all video streams, among which a video has more than one

Timed = tuple[float | None, av.VideoFrame | None]  # seconds from the first frame; no picture if it is damaged


@dataclass(frozen=True)
class Geometry:
    """A stream's size as it is coded, and as a player shows it: turned, and with square pixels."""

    stored: Size
    shown: Size
    orientation: Orientation
    where: object  # what errors call the stream

    @classmethod
    def of(cls, frame: av.VideoFrame, stream: av.VideoStream, where: object) -> "Geometry":
        orientation, aspect = Orientation.of_video(frame), float(stream.sample_aspect_ratio or 1)
        shown = orientation.turn_size((max(1, round(frame.width * aspect)), frame.height))
        return cls((frame.width, frame.height), check_size(shown, where), orientation, where)

    def frame(self, timed: Timed, number: int, form: Form, warn: Callable[[str], None]) -> Frame:
        """A decoded picture of the stream, or the lack of one, as a clip's frame."""
        time, picture = timed
        if picture is None:
            return Frame(number, time, None, damaged=True)
        if (picture.width, picture.height) != self.stored:
            warn(f"its size changes to {picture.width}x{picture.height}; those frames are scaled to fit")
        image, chroma = render(picture, self.orientation, form, self.where)
        return Frame(number, time, image, chroma=chroma)


def video_stream(container: InputContainer, where: object, warn: Callable[[str], None]) -> av.VideoStream:
    """The first video stream that is no cover picture, with a decoder that reports damage."""
    cover = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams or container.format.name in _TEXTS:
        raise InputError(f"{where} holds no video; check that it is the right one")
    if len(streams) > 1 and isinstance(where, Path):
        # Matroska stores a cover as an ordinary stream, which only its single packet tells from a video.
        counts: Counter[int] = Counter()
        with suppress(av.FFmpegError, IndexError), open_file(where) as again:  # reading will report damage
            sample = islice(again.demux(again.streams.video), _COVER_SAMPLE)
            counts.update(packet.stream.index for packet in sample if packet.size)
        streams = [stream for stream in streams if counts[stream.index] > 1] or streams
    if len(streams) > 1:
        warn(f"it holds {len(streams)} video streams, and only the first is read")
    stream = streams[0]
    if stream.codec_context is None:
        raise InputError(f"{where} is in a codec that FFmpeg cannot decode; convert it to H.264")
    check_size((stream.width, stream.height), where)
    make_strict(stream.codec_context)
    return stream


def make_strict(decoder: av.CodecContext) -> None:
    """Have a decoder raise on damage, in the call that meets it, and refuse frames past the limit."""
    decoder.thread_count = 1
    decoder.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}


def open_file(path: Path) -> InputContainer:
    """Open a video on disk. If it is a playlist, FFmpeg may follow it to files, and never to a host."""
    return av.open(str(path), options=OPTIONS | {"protocol_whitelist": "file"}, metadata_errors="ignore")


def container_of(stream: av.VideoStream) -> InputContainer:
    return cast(InputContainer, stream.container)


def demuxed(stream: av.VideoStream) -> Iterator[av.Packet]:
    """Its packets that have content, in decoding order."""
    with suppress(IndexError):  # PyAV's answer to a stream that appears in the middle of a damaged file
        yield from (packet for packet in container_of(stream).demux(stream) if packet.size)


def is_raw(stream: av.VideoStream) -> bool:
    """Whether it is a codec's bare stream, which has no timestamps."""
    return av.format.Flags.no_timestamps in av.format.Flags(stream.container.format.flags)


def is_stamped(stream: av.VideoStream) -> bool:
    """Whether timestamps follow display order, which those of AVI files and raw streams do not."""
    return not is_raw(stream) and stream.container.format.name != "avi"


def stated_rate(stream: av.VideoStream) -> float | None:
    # FFmpeg gives every raw stream 25 frames a second; only the codec's own header may know better.
    rate = stream.codec_context.framerate if is_raw(stream) else stream.average_rate or stream.guessed_rate
    return float(rate) if rate else None


def running_rate(stream: av.VideoStream) -> float | None:
    """The rate while the recorder ran; the stated one is an average over its pauses too. Reads packets."""
    stated, stamps = stated_rate(stream), set[int]()
    if not (stated and stream.time_base and is_stamped(stream)):
        return stated
    with suppress(av.FFmpegError):
        sample = islice(demuxed(stream), _RATE_SAMPLE)
        stamps.update(packet.pts for packet in sample if packet.pts is not None)
    steps = np.diff(sorted(stamps)) * float(stream.time_base)
    even = steps[np.abs(steps / np.median(steps) - 1) < 0.25] if len(steps) else steps
    if len(even) < max(5, 0.8 * len(steps)):  # the rate varies
        return stated
    factor = 1 / even.mean() / stated
    by_fields = abs(factor - 2) < 0.01  # interlaced video may have a packet for each
    return round(float(factor * stated), 3) if factor > 1.01 and not by_fields else stated


def stated_duration(stream: av.VideoStream) -> float | None:
    """In seconds."""
    container, tick = container_of(stream), stream.time_base or 0
    # FFmpeg shortens the duration of a truncated AVI, but not its count, which has a frame to the tick.
    ticks = stream.frames if container.format.name == "avi" and stream.frames else stream.duration
    if ticks and tick:
        return float(ticks * tick)
    start = float((stream.start_time or 0) * tick)
    with suppress(KeyError, ValueError):
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))  # Matroska's tag
        return 3600 * hours + 60 * minutes + seconds - start
    # The container's duration is that of its longest stream, which may be the sound.
    alone = len(container.streams) == 1
    return container.duration / av.time_base - start if container.duration and alone else None
