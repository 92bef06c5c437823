"""A frame's pixels as the background reads them, and P(f = 1) as bytes."""

from dataclasses import dataclass
from statistics import NormalDist

import cv2
import numpy as np

from vparse.types import Array
from vparse.video.images import with_chroma

STEPS = 40  # byte values that stand for a contrast of one threshold
BYTES = np.arange(256, dtype=np.float32)
NEIGHBOURS = np.ones((3, 3), np.uint8)  # a pixel and its neighbours

_SIGMOID = (len(BYTES) * np.tanh(np.log(3) * BYTES / STEPS / 2)).astype(np.uint8)


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """Brightness and colour apart, as codecs keep them: colour is the coarser, and the less noisy."""

    luma: Array  # (h, w) uint8
    chroma: Array | None = None  # (⌈h / 2⌉, ⌈w / 2⌉, 2) uint8: Cb and Cr; None for grey footage
    levels: Array | None = None  # (h, w): P(f = 1) in 255ths, if the user's own function gives it

    def resized(self, size: tuple[int, int]) -> "Picture":
        luma = cv2.resize(self.luma, size, interpolation=cv2.INTER_AREA)
        levels = None if self.levels is None else cv2.resize(self.levels, size, interpolation=cv2.INTER_AREA)
        half = halved(luma.shape)
        chroma = None if self.chroma is None else cv2.resize(self.chroma, half, interpolation=cv2.INTER_AREA)
        return Picture(luma, chroma, levels)

    def rgb(self) -> Array:
        return with_chroma(self.luma, self.chroma)


def mixed(where: Array, new: Picture, old: Picture) -> Picture:
    """The `old` picture, with the `new` one at the pixels `where`."""
    luma = np.where(where, new.luma, old.luma)
    if old.chroma is None or new.chroma is None:
        return Picture(luma, old.chroma)
    return Picture(luma, np.where(where[::2, ::2, None], new.chroma, old.chroma))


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


def median(values: Array) -> float:
    """The median, for a fraction of the cost of NumPy's."""
    return float(np.sort(values, axis=None)[values.size // 2])


def deviation(differences: Array) -> float:
    """The standard deviation of the noise in some differences, from their median size."""
    return median(np.abs(differences)) / NormalDist().inv_cdf(3 / 4)


def square(side: int) -> Array:
    """A kernel for morphology."""
    return np.ones((side, side), np.uint8)


def dilated(mask: Array, side: int) -> Array:
    """A boolean mask, grown by a square of that side."""
    return cv2.dilate(mask.view(np.uint8), square(side)).view(bool)


def edge_strength(image: Array) -> Array:
    """The morphological gradient: the range of the values around each pixel."""
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, NEIGHBOURS)


def smoothed(contrast: Array) -> Array:
    """Contrast without the noise of single pixels."""
    return cv2.GaussianBlur(contrast, NEIGHBOURS.shape, 0.7)


def quantile(stack: Array, share: float) -> Array:
    """Each pixel's, over a stack (n, ...) of bytes."""
    return ranked(stack)[..., round(share * (len(stack) - 1))].copy()


def ranked(stack: Array) -> Array:
    """(..., n): each pixel's values in order. Sixteen bits sort with vector instructions; eight don't."""
    wide = np.promote_types(stack.dtype, np.int16)
    return np.sort(np.ascontiguousarray(np.moveaxis(stack, 0, -1), wide)).astype(stack.dtype)
