"""Writing H.264 video that browsers play."""

from collections.abc import Iterable
from contextlib import closing
from fractions import Fraction
from itertools import chain
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from vparse.errors import InputError
from vparse.io.video.clip import Form, Size, as_bytes, checked_rate, size_of
from vparse.io.video.streams import ACCURATE
from vparse.io.writing import VIDEO_MARK, atomic, require_replaceable
from vparse.types import Array, PathLike

DEFAULT_RATE = 25  # frames a second, for frames that have no rate of their own
QUALITY = 23
KEY_INTERVAL = 2  # seconds between key frames, so that a player seeks at once
_SMPTE170M = 6  # FFmpeg's tag for the BT.601 matrix; untagged, browsers guess by the frame's size
# Without cpu-independent, x264 on some processors writes the same frames differently from run to run. The
# others are defaults that its quickest preset drops, though they save bytes for little time.
_X264 = {"preset": "veryfast", "x264-params": "cpu-independent=1:cabac=1:8x8dct=1:deblock=0,0"}
_INDEX_FIRST = {"movflags": "+faststart"}
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "1000000", "flush_packets": "1"}


class VideoWriter:
    """An MP4 file that takes RGB frames. Browsers need even sides, so an odd one gains a copy of its edge.

    A `growing` one has fragments of a second, and plays while it is written and after a kill. `x264` are
    options of the encoder.
    """

    def __init__(
        self, path: PathLike, size: Size, rate: float | None, growing: bool = False, **x264: Any
    ) -> None:
        self._container = av.open(f"file:{path}", "w", "mp4", _FRAGMENTED if growing else _INDEX_FIRST)
        self.length, rate = 0, rate or DEFAULT_RATE
        self._stream = self._container.add_stream("libx264", Fraction(rate).limit_denominator(1001))
        self._stream.width, self._stream.height = (side + side % 2 for side in size)
        encoder = self._stream.codec_context
        encoder.pix_fmt, encoder.color_range, encoder.colorspace = "yuv420p", ColorRange.MPEG, _SMPTE170M
        encoder.gop_size = max(1, round(KEY_INTERVAL * rate))
        encoder.thread_count = 1
        encoder.options = {key: str(value) for key, value in ({"crf": QUALITY} | _X264 | x264).items()}
        self._converter = VideoReformatter()  # kept, since setting one up is a fifth of a frame's conversion
        if growing:
            encoder.options["tune"] = "zerolatency"  # the encoder holds no frame back
        else:  # a growing one shows what was watched, which no command may replace
            self._container.metadata["comment"] = VIDEO_MARK

    def add(self, image: Array) -> None:
        """Write the next frame."""
        width, height = size_of(image)
        if width % 2 or height % 2:
            image = np.pad(image, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
        frame = self._converter.reformat(
            av.VideoFrame.from_ndarray(image, "rgb24"),
            format="yuv420p",
            dst_colorspace=Colorspace.ITU601,
            dst_color_range=ColorRange.MPEG,
            interpolation=ACCURATE,
            threads=1,
        )
        frame.pts, self.length = self.length, self.length + 1
        self._container.mux(self._stream.encode(frame))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode(None))


def write_video(
    path: PathLike,
    frames: Iterable[Array],
    rate: float | None,
    *,
    quality: int = QUALITY,
    force: bool = False,
    **x264: Any,
) -> None:
    """Stream grey or RGB frames to an MP4 file, which appears only once it is complete.

    `quality` is x264's constant rate factor: 12 is close to lossless, 30 is rough, and browsers refuse 0.
    `x264` are its further options. An odd side gains a copy of its last row or column. Without `force`, it
    replaces only a video that it wrote.
    """
    require_replaceable(path, "drawn video", force=force)
    rate = checked_rate(rate)
    images = (Form(size_of(frame), colour=True).image_of(as_bytes(frame)) for frame in frames)
    if (head := next(images, None)) is None:
        raise InputError(f"there are no frames to write to {path}")
    width, height = size = size_of(head)
    # By name, since moving the index to the front makes FFmpeg open the file a second time.
    with atomic(path) as draft, closing(VideoWriter(draft.name, size, rate, crf=quality, **x264)) as video:
        for number, image in enumerate(chain([head], images), 1):
            if image.shape != head.shape:
                raise InputError(f"frame {number} for {path} is not {width}x{height} like the first")
            video.add(image)
