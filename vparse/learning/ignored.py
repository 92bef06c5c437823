"""The parts of the frame that the user asks to ignore."""

from collections.abc import Iterable

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.regions import Region, covered, read_regions


def ignored_pixels(regions: Iterable[Region], size: tuple[int, int]) -> Array:
    """The union of the regions, (height, width), in pixels of the input."""
    boxes, masks = read_regions(regions, "ignore")
    ignored = covered(boxes, size, "ignore")
    for name, mask in masks.items():
        if mask.shape[::-1] != size:
            drawn = f"{mask.shape[1]}x{mask.shape[0]}"
            raise InputError(f"the mask {name} is {drawn}; draw it at the clips' {size[0]}x{size[1]}")
        ignored |= mask
    return ignored


def watched_pixels(ignored: Array, size: tuple[int, int]) -> Array:
    """At the working `size`, the pixels to which no ignored one contributes."""
    watched = cv2.resize(ignored.astype(np.float32), size, interpolation=cv2.INTER_AREA) == 0
    if not watched.any():
        raise InputError(
            "the whole frame is ignored; a mask must be black wherever the frame is to be watched"
        )
    return watched
