"""The parts of the frame that the user asks to ignore."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.types import Array, PathLike
from vparse.video import read_mask

Region = Sequence[int] | PathLike | Array
"""A box (x, y, width, height), the same as text, or a mask that is not zero where the frame is ignored."""


def ignored_pixels(regions: Iterable[Region], size: tuple[int, int]) -> Array:
    """The union of the regions, (height, width), in pixels of the input."""
    ignored = np.zeros(size[::-1], bool)
    for region in regions:
        if isinstance(region, str) and "," in region and not Path(region).is_file():
            ignored[_box(region, re.split(r"\s*,\s*", region.strip()), size)] = True
        elif isinstance(region, str | Path):
            ignored |= _sized(read_mask(region), str(region), size)
        elif np.ndim(region) == 2:  # type: ignore[arg-type]
            ignored |= _sized(np.asarray(region) != 0, "to ignore", size)
        else:
            ignored[_box(region, np.ravel(region).tolist(), size)] = True  # type: ignore[arg-type]
    return ignored


def watched_pixels(ignored: Array, size: tuple[int, int]) -> Array:
    """At the working `size`, the pixels to which no ignored one contributes."""
    watched = cv2.resize(ignored.astype(np.float32), size, interpolation=cv2.INTER_AREA) == 0
    if not watched.any():
        raise InputError(
            "the whole frame is ignored; a mask must be black wherever the frame is to be watched"
        )
    return watched


def _box(region: object, numbers: Sequence[object], size: tuple[int, int]) -> tuple[slice, slice]:
    try:
        x, y, width, height = (int(number) for number in numbers)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(f"cannot ignore {region!r}; give four whole numbers X,Y,W,H, or a mask") from None
    if min(x, y) < 0 or min(width, height) < 1 or x >= size[0] or y >= size[1]:
        raise InputError(
            f"cannot ignore {region!r}; give a corner inside the {size[0]}x{size[1]} frame, and a size"
        )
    return slice(y, y + height), slice(x, x + width)


def _sized(mask: Array, name: str, size: tuple[int, int]) -> Array:
    if mask.shape[::-1] != size:
        raise InputError(
            f"the mask {name} is {mask.shape[1]}x{mask.shape[0]}; draw it at the clips' {size[0]}x{size[1]}"
        )
    return mask.astype(bool)
