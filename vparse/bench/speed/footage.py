"""The videos that the speed benchmark makes of the footage it is given."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from vparse.scoring.sequences import spread
from vparse.types import Array
from vparse.video import Clip

FULL_HD = 1920, 1080
RATE = 25
BITS = 4_000_000  # a second, as a surveillance camera sends at 1080p
NOISE = 2.0  # grey levels of a sensor's noise, without which an empty view would cost nothing to decode


def first_images(clips: Sequence[Clip], most: int) -> list[Array]:
    frames = (frame for clip in clips for frame in clip.frames(colour=True))
    return list(islice((frame.image for frame in frames if frame.image is not None), most))


def empty_view(images: Sequence[Array]) -> Array:
    return np.median(spread(images, 41), axis=0).astype(np.uint8)


def write_full_hd(path: Path, images: Iterable[Array]) -> None:
    """The middle of each RGB image, enlarged to 1080p and made noisy, as H.264 at a camera's bit rate."""
    with av.open(str(path), "w") as container:
        options = {"preset": "veryfast", "maxrate": str(BITS), "bufsize": str(BITS), "g": str(2 * RATE)}
        stream = container.add_stream("libx264", RATE, options, width=FULL_HD[0], height=FULL_HD[1])
        stream.bit_rate = BITS
        for number, image in enumerate(_noisy(map(_enlarged, images))):
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def _enlarged(image: Array) -> Array:
    zoom = max(FULL_HD[0] / image.shape[1], FULL_HD[1] / image.shape[0])
    width, height = (round(side / zoom) for side in FULL_HD)
    left, top = (image.shape[1] - width) // 2, (image.shape[0] - height) // 2
    return cv2.resize(image[top : top + height, left : left + width], FULL_HD)


def _noisy(images: Iterable[Array]) -> Iterator[Array]:
    rng, (width, height) = np.random.default_rng(0), FULL_HD
    noise = rng.normal(0, NOISE, (2 * height, width, 1)).round().astype(np.int8).repeat(3, axis=2)
    for image in images:
        top = rng.integers(height)
        yield cv2.add(image, noise[top : top + height], dtype=cv2.CV_8U)


def write_repeated(path: Path, video: Path, times: int) -> None:
    """Copy a video's packets so many times over."""
    with av.open(str(path), "w") as output:
        stream = None
        for turn in range(times):
            with av.open(str(video)) as container:
                source = container.streams.video[0]
                stream = stream or output.add_stream_from_template(source)
                shift = turn * (source.duration or 0)
                for packet in container.demux(source):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, stream
                        output.mux(packet)
