"""Parts of the frame that the user names: boxes and masks."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.types import Array, PathLike
from vparse.video.images import Size
from vparse.video.pictures import marked, read_mask

Region = Sequence[int] | PathLike | Array
"""A box (x, y, width, height), the same as text, or a mask that is bright within the region."""

Box = tuple[int, int, int, int]


def read_regions(regions: Iterable[Region] | Region, verb: str) -> tuple[list[Box], dict[str, Array]]:
    """The boxes, and the masks by name. `verb` is what errors say cannot be done with one."""
    boxes, masks = [], {}
    for n, region in enumerate([regions] if _is_one(regions) else regions, 1):  # type: ignore[arg-type]
        if isinstance(region, str) and "," in region and not Path(region).is_file():
            boxes.append(_box(region, re.split(r"\s*,\s*", region.strip()), verb))
        elif isinstance(region, str | Path):
            masks[str(region)] = read_mask(region)
        elif np.ndim(region) == 2 and np.size(region):  # type: ignore[arg-type]
            masks[f"{n} to {verb}"] = marked(np.asarray(region))
        else:
            boxes.append(_box(region, np.ravel(region).tolist(), verb))  # type: ignore[arg-type]
    return boxes, masks


def covered(boxes: Iterable[Box], size: Size, verb: str) -> Array:
    """(height, width): the pixels of a frame that the boxes hold."""
    pixels = np.zeros(size[::-1], bool)
    for x, y, width, height in boxes:
        if min(x, y) < 0 or min(width, height) < 1 or x >= size[0] or y >= size[1]:
            raise InputError(
                f"cannot {verb} {x},{y},{width},{height}; give a corner inside the {size[0]}x{size[1]} "
                "frame, and a size"
            )
        pixels[y : y + height, x : x + width] = True
    return pixels


def _is_one(regions: object) -> bool:
    """Whether it is a region, and no collection of them."""
    if isinstance(regions, np.ndarray):
        return regions.ndim == 1 or (regions.ndim == 2 and regions.shape[1] != 4)
    numbers = isinstance(regions, tuple | list) and regions and isinstance(regions[0], int | np.integer)
    return isinstance(regions, str | Path) or bool(numbers)


def _box(region: object, numbers: Sequence[object], verb: str) -> Box:
    try:
        x, y, width, height = (int(float(number)) for number in numbers)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"cannot {verb} {region!r}; give four numbers X,Y,W,H, or a mask") from None
    return x, y, width, height
