"""Writing H.264 video that browsers play."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import chain

import av
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange, Colorspace

from vparse.errors import InputError
from vparse.io.video.clip import Size, as_bytes, checked_rate, conform, size_of
from vparse.io.video.streams import ACCURATE
from vparse.io.writing import VIDEO_MARK, atomic, require_replaceable
from vparse.types import Array, PathLike

DEFAULT_RATE = 25  # frames a second, for frames that have no rate of their own
QUALITY = 23
KEY_INTERVAL = 2  # seconds between key frames, so that a player seeks at once
_SMPTE170M = 6  # FFmpeg's tag for the BT.601 matrix; untagged, browsers guess by the frame's size


def write_video(
    path: PathLike,
    frames: Iterable[Array],
    rate: float | None,
    *,
    quality: int = QUALITY,
    force: bool = False,
) -> None:
    """Stream grey or RGB frames to an MP4 file, which appears only once it is complete.

    `quality` is x264's constant rate factor: 12 is close to lossless, and 30 is rough. Browsers need even
    sides, so an odd side gains a copy of its last row or column. Without `force`, it replaces only a video
    that it wrote.
    """
    require_replaceable(path, "drawn video", force=force)
    rate = checked_rate(rate)
    if not 1 <= quality <= 51:  # 0 would choose a lossless profile, which browsers refuse
        raise InputError(f"quality {quality} is out of range; give 1 (best) to 51")
    images = (_as_rgb(frame, number) for number, frame in enumerate(frames, 1))
    head = next(images, None)
    if head is None:
        raise InputError(f"there are no frames to write to {path}")
    width, height = size_of(head)
    with (
        atomic(path) as draft,
        # By name, since moving the index to the front makes FFmpeg open the file a second time.
        av.open(draft.name, "w", format="mp4", options={"movflags": "+faststart"}) as container,
    ):
        container.metadata["comment"] = VIDEO_MARK
        stream = _add_stream(container, (width, height), rate, quality)
        for index, image in enumerate(chain([head], images)):
            if image.shape != head.shape:
                raise InputError(f"frame {index + 1} for {path} is not {width}x{height} like the first")
            container.mux(stream.encode(_as_yuv(image, index)))
        container.mux(stream.encode(None))


class GrowingVideo:
    """An MP4 file in fragments of a second. It plays while it is written, and after a kill."""

    def __init__(self, path: PathLike, size: Size, rate: float | None) -> None:
        options = {
            "movflags": "empty_moov+default_base_moof",
            "frag_duration": "1000000",
            "flush_packets": "1",
        }
        self._container = av.open(f"file:{path}", "w", format="mp4", options=options)
        self._stream = _add_stream(self._container, size, rate, QUALITY)
        self._stream.codec_context.options["tune"] = "zerolatency"  # the encoder holds no frame back
        self.length = 0

    def add(self, image: Array) -> None:
        """Write the next RGB frame."""
        self._container.mux(self._stream.encode(_as_yuv(image, self.length)))
        self.length += 1

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode(None))


def _add_stream(container: OutputContainer, size: Size, rate: float | None, quality: int) -> av.VideoStream:
    rate = rate or DEFAULT_RATE
    stream = container.add_stream("libx264", Fraction(rate).limit_denominator(1001))
    stream.width, stream.height = (side + side % 2 for side in size)
    encoder = stream.codec_context
    encoder.pix_fmt = "yuv420p"
    encoder.color_range, encoder.colorspace = ColorRange.MPEG, _SMPTE170M
    encoder.gop_size = max(1, round(KEY_INTERVAL * rate))
    encoder.thread_count = 1
    # Without cpu-independent, x264 on some processors writes the same frames differently from run to run.
    encoder.options = {"crf": str(quality), "preset": "veryfast", "x264-params": "cpu-independent=1"}
    return stream


def _as_rgb(frame: Array, number: int) -> Array:
    image = np.asarray(frame)
    try:
        if image.ndim < 2 or image.shape[2:] not in ((), (3,)) or image.size == 0:
            raise ValueError(f"its shape is {image.shape}, not (height, width) or (height, width, 3)")
        return conform(as_bytes(image), size_of(image), colour=True)
    except ValueError as error:
        raise InputError(f"cannot write frame {number}: {error}") from error


def _as_yuv(image: Array, index: int) -> av.VideoFrame:
    width, height = size_of(image)
    if width % 2 or height % 2:
        image = np.pad(image, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
    frame = av.VideoFrame.from_ndarray(image, "rgb24").reformat(
        format="yuv420p",
        dst_colorspace=Colorspace.ITU601,
        dst_color_range=ColorRange.MPEG,
        interpolation=ACCURATE,
        threads=1,
    )
    frame.pts = index
    return frame
