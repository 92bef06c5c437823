"""Cutting single pictures from an annotated video."""

from contextlib import suppress
from pathlib import Path

import av
import cv2

from vparse.detection.overlay import THUMBNAIL
from vparse.types import Array


def still(video: Path, index: int) -> Array | None:
    """A frame of an annotated video, counted from 0; None if it cannot be read."""
    with suppress(av.FFmpegError, IndexError), av.open(str(video.absolute()), format="mp4") as container:
        stream = container.streams.video[0]
        stream.thread_count = 1
        ticks = 1 / ((stream.average_rate or 1) * (stream.time_base or 1))
        container.seek(int(index * ticks), stream=stream)
        for frame in container.decode(stream):
            if (frame.pts or 0) > (index - 0.5) * ticks:
                return frame.to_ndarray(format="rgb24")
    return None


def whole_view(image: Array) -> bytes:
    """A JPEG of a frame, as wide as a thumbnail, and pale enough to draw on."""
    size = THUMBNAIL[0], max(1, THUMBNAIL[0] * len(image) // image.shape[1])
    pale = 128 + cv2.resize(image[..., ::-1], size, interpolation=cv2.INTER_AREA) // 2
    return cv2.imencode(".jpg", pale)[1].tobytes()
