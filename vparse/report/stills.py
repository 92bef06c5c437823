"""Cutting single pictures from an annotated video."""

from contextlib import suppress
from pathlib import Path

import av
import cv2
import numpy as np

from vparse.results import ClipResult
from vparse.results.records import Detection
from vparse.types import Array

THUMBNAIL = (320, 240)  # pixels
SURROUNDINGS = 2.4  # a thumbnail's height, in heights of its object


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


def thumbnail(image: Array, clip: ClipResult, found: Detection | None) -> bytes:
    """A JPEG of an object and what is around it, or of the frame's middle if it has no object."""
    whole, shape = np.array(image.shape[1::-1]), np.divide(THUMBNAIL, THUMBNAIL[1])
    centre, height = whole / 2, (whole / shape).min()
    if found is not None:
        zoom = whole.max() / max(clip.size)
        centre = zoom * np.array([found.x + found.width / 2, found.y + found.height / 2])
        height = np.clip(SURROUNDINGS * zoom * max(found.height, found.width), height / 4, height)
    size = np.maximum(height * shape, 1).astype(int)
    left, top = np.clip(centre - size / 2, 0, whole - size).astype(int)
    crop = image[top : top + size[1], left : left + size[0], ::-1]
    method = cv2.INTER_AREA if size[1] > THUMBNAIL[1] else cv2.INTER_CUBIC
    picture = cv2.resize(crop, THUMBNAIL, interpolation=method)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 88])[1].tobytes()
