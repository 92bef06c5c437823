"""A frame as the foreground reads it, and the probability that it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.types import Array
from vparse.video.images import with_chroma

STEPS = 40  # of contrast, in one threshold
AROUND = np.ones((3, 3), np.uint8)  # a pixel and its neighbours

_SIGMOID = np.floor(255.99 * np.tanh(np.log(3) * np.arange(256) / STEPS / 2)).astype(np.uint8)


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """Brightness and colour apart, as codecs keep them: colour is the coarser, and the less noisy."""

    luma: Array  # (h, w) uint8
    chroma: Array | None = None  # (⌈h / 2⌉, ⌈w / 2⌉, 2) uint8: Cb and Cr; None for grey footage
    levels: Array | None = None  # (h, w): P(f = 1) in 255ths, if the user's own function gives it

    def resized(self, size: tuple[int, int]) -> "Picture":
        luma = cv2.resize(self.luma, size, interpolation=cv2.INTER_AREA)
        levels = None if self.levels is None else cv2.resize(self.levels, size, interpolation=cv2.INTER_AREA)
        if self.chroma is None:
            return Picture(luma, None, levels)
        return Picture(
            luma, cv2.resize(self.chroma, halved(luma.shape), interpolation=cv2.INTER_AREA), levels
        )

    def rgb(self) -> Array:
        return with_chroma(self.luma, self.chroma)


@dataclass(frozen=True, eq=False, repr=False)
class Measured:
    """What a background makes of a frame."""

    picture: Picture  # the frame under the scene's light
    background: Array  # (h, w) grey levels: B
    levels: Array  # (h, w) P(f = 1) in 255ths
    light: float  # about the percentage by which the light differs from the scene's
    again: Callable[[Picture], "Measured"] | None = None  # measures another frame by this one's light


def halved(shape: tuple[int, ...]) -> tuple[int, int]:
    """The width and height of the chroma that goes with an image of this shape."""
    return (shape[1] + 1) // 2, (shape[0] + 1) // 2


def probability(contrast: Array) -> Array:
    """P(f = 1) = 2 / (1 + exp(−λ |I − B|)) − 1 in 255ths, from contrast in STEPS; λ is log 3 a threshold."""
    return cv2.LUT(contrast, _SIGMOID)


def is_foreground(levels: Array) -> Array:
    """The paper's threshold of one half, on a probability in 255ths."""
    return levels > 127


def above(image: Array, level: float) -> Array:
    """255 where the image is above a level, and 0 elsewhere."""
    return cv2.threshold(image, level, 255, cv2.THRESH_BINARY)[1]


def middle(values: Array) -> float:
    """The median, for a fraction of the cost of NumPy's."""
    return float(np.sort(values, axis=None)[values.size // 2])
