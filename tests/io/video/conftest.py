"""Small clips whose every frame shows its own number."""

from fractions import Fraction
from functools import cache
from typing import ClassVar

import av
import cv2
import numpy as np
import pytest
from PIL import Image


@cache
def texture(size):
    coarse = np.random.default_rng(0).integers(40, 216, (8, 12, 3), np.uint8)
    return cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)


class Studio:
    encoded: ClassVar = {}  # the bytes of each video that has been made, by all that went into it

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def picture(number, size=(96, 64)):
        """A drifting texture under a strip of eight black or white bits."""
        width, height = size
        image = np.roll(texture(size), 2 * number, axis=1)
        bits = (number >> (np.arange(width) * 8 // width)) & 1
        image[: height // 4] = 255 * bits[:, None]
        return image

    @staticmethod
    def number_in(image):
        height, width = image.shape[:2]
        return sum(
            int(image[height // 8, (2 * bit + 1) * width // 16].mean() > 127) << bit for bit in range(8)
        )

    def video(self, name, codec="libx264", count=30, *, images=None, stamps=None, sound=None, **settings):
        """`stamps` are in milliseconds; `muxer` and `options` go to FFmpeg, `prepare` gets the stream."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        images = [self.picture(number) for number in range(1, count + 1)] if images is None else images
        key = (
            *(path.suffix, codec, repr(stamps), sound, repr(settings), settings.get("prepare")),
            *(images[0].shape, hash(np.array(images).tobytes())),
        )
        if key not in self.encoded:
            self._encode(path, codec, images, stamps, sound, settings)
            self.encoded[key] = path.read_bytes()
        path.write_bytes(self.encoded[key])
        return path

    def _encode(self, path, codec, images, stamps, sound, settings):
        with av.open(str(path), "w", options=settings.get("muxer", {})) as container:
            stream = container.add_stream(codec, settings.get("rate", 10), settings.get("options", {}))
            stream.height, stream.width = images[0].shape[:2]
            stream.pix_fmt = settings.get("pix_fmt", "yuvj420p" if codec == "mjpeg" else "yuv420p")
            stream.codec_context.gop_size, stream.codec_context.thread_count = 10, 1
            if stamps:
                stream.codec_context.time_base = Fraction(1, 1000)
            settings.get("prepare", lambda stream: None)(stream)
            audio = sound and container.add_stream(sound, 48000, layout="mono")
            for index, image in enumerate(images):
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")
                frame = frame.reformat(
                    format=stream.pix_fmt, dst_color_range=settings.get("levels"), threads=1
                )
                frame.pts = stamps[index] if stamps else index
                container.mux(stream.encode(frame))
                if audio:
                    container.mux(audio.encode(self._noise(index)))
            container.mux(stream.encode(None))

    @staticmethod
    def _noise(index):
        samples = np.random.default_rng(index).integers(-9000, 9000, (1, 4800), np.int16)
        frame = av.AudioFrame.from_ndarray(samples, "s16", "mono")
        frame.sample_rate, frame.pts = 48000, 4800 * index
        return frame

    def frames(self, name, files):
        folder = self.folder / name
        folder.mkdir(parents=True)
        for number, file in enumerate(files, 1):
            Image.fromarray(self.picture(number)).save(folder / file)
        return folder

    @staticmethod
    def packets(path):
        """The place and size of each video packet in the file."""
        with av.open(str(path)) as container:
            return [(packet.pos, packet.size) for packet in container.demux(video=0) if packet.size]

    @staticmethod
    def overwrite(path, offset, content):
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(content)


@pytest.fixture
def studio(tmp_path):
    return Studio(tmp_path)
