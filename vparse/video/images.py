"""Bringing pixels of any depth, layout and size to the one form that the rest of vparse sees."""

from dataclasses import dataclass

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.types import Array

Size = tuple[int, int]  # width, height

MAX_PIXELS = 2**26  # twice an 8K frame
MAX_SIDE = 16384
NEUTRAL = 128  # the chroma of grey
TINT = 2  # levels of chroma; rounding in codecs and converters tints a grey picture by no more


@dataclass(frozen=True)
class Form:
    """How a reader wants its frames."""

    size: Size
    colour: bool = False  # RGB images, not grey ones
    chroma: bool = False  # chroma planes beside them

    @property
    def chroma_size(self) -> Size:
        return (self.size[0] + 1) // 2, (self.size[1] + 1) // 2


def check_size(size: Size, where: object) -> Size:
    """Refuse a frame past the limits, before memory is spent on it."""
    width, height = size
    if width * height > MAX_PIXELS or max(size) > MAX_SIDE:
        raise InputError(
            f"{where} is {width}x{height} pixels, past the limit of {MAX_SIDE} a side "
            f"and {MAX_PIXELS:,} in all; scale it down"
        )
    return size


def size_of(image: Array) -> Size:
    return image.shape[1], image.shape[0]


def as_bytes(image: Array) -> Array:
    """Convert uint8, uint16 or floats in 0..1 to uint8. Raises ValueError for anything else."""
    if image.dtype == np.uint8:
        return image
    if image.dtype.kind == "u" and image.itemsize == 2:
        return ((image.astype(np.uint32) + 128) // 257).astype(np.uint8)
    if image.dtype.kind != "f":
        raise ValueError(f"its type is {image.dtype}; convert it to uint8, uint16, or floats from 0 to 1")
    low, high = image.min(), image.max()
    # Resampling filters overshoot a little; values on a scale of 255 overshoot a lot.
    if not (low >= -0.25 and high <= 1.25):
        raise ValueError(f"its values run from {low:g} to {high:g}; scale floats to lie from 0 to 1")
    return np.rint(np.clip(image, 0, 1).astype(np.float32) * 255).astype(np.uint8)


def is_shallow(image: Array) -> bool:
    """Whether a 16-bit image looks like 12 bits or fewer stored unscaled, and so reads as nearly black."""
    return image.dtype.kind == "u" and image.itemsize == 2 and 0 < image.max() < 2**12


SHALLOW = "its 16-bit values stay below 4096, so it reads as nearly black; scale them to fill 0..65535"


def resample(image: Array, size: Size) -> Array:
    """Average by area when shrinking, and interpolate when enlarging."""
    width, height = size_of(image)
    if (width, height) == tuple(size):
        return image
    factor = min(width / size[0], height / size[1])
    # OpenCV halves many times quicker than it averages by any other factor.
    if factor >= 4 and width % 2 == height % 2 == 0:
        return resample(cv2.resize(image, (width // 2, height // 2), interpolation=cv2.INTER_AREA), size)
    if 2 < factor < 4:  # interpolation skips no pixel while it shrinks by less than two
        image = cv2.resize(image, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_LINEAR)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if factor >= 1 else cv2.INTER_LINEAR)


def conform(image: Array, size: Size, colour: bool) -> Array:
    """Turn a grey or RGB uint8 image into a contiguous one of the size and kind asked for."""
    if image.ndim == 3 and not colour:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    image = resample(image, size)
    if image.ndim == 2 and colour:
        image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
    return np.ascontiguousarray(image)


def chroma_of(image: Array, size: Size) -> Array | None:
    """The Cb and Cr of a grey or RGB uint8 image, at `size`; None if it has no colour."""
    if image.ndim == 2:
        return None
    planes = cv2.cvtColor(resample(image, size), cv2.COLOR_RGB2YCrCb)
    return unless_grey(np.ascontiguousarray(planes[..., :0:-1]))


def unless_grey(chroma: Array) -> Array | None:
    return chroma if chroma.min() < NEUTRAL - TINT or chroma.max() > NEUTRAL + TINT else None


def with_chroma(grey: Array, chroma: Array | None) -> Array:
    """The RGB image of a grey one and its Cb and Cr."""
    if chroma is None:
        return cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    planes = resample(chroma, size_of(grey))
    return cv2.cvtColor(np.dstack([grey, planes[..., ::-1]]), cv2.COLOR_YCrCb2RGB)
