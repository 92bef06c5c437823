"""The part of the view in which objects may raise an alarm."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.images import Size
from vparse.video.regions import Box, Region, covered, read_regions

MAX_STRETCH = 0.03  # by which a mask's proportions may differ from a clip's


@dataclass(frozen=True)
class Zone:
    """Boxes in pixels of the clip, and masks of any size. It is plain data, which `run.json` holds."""

    boxes: Sequence[Box]
    masks: Sequence[Mapping[str, Any]]  # each one's `size`, and the `outlines` of its white parts and holes

    @classmethod
    def of(cls, regions: Iterable[Region] | Region) -> "Zone | None":
        """The union of some regions; None if there are none."""
        boxes, masks = read_regions(regions, "watch")
        for name, mask in masks.items():
            if not mask.any():
                raise InputError(f"the mask {name} is all black, so nothing is watched; paint the zone white")
        traced = [{"size": mask.shape[::-1], "outlines": outlines(mask)} for mask in masks.values()]
        return cls(boxes, traced) if boxes or masks else None

    @classmethod
    def of_run(cls, settings: Mapping[str, Any]) -> "Zone | None":
        """That of the settings in `run.json`."""
        return cls(**settings["zone"]) if settings.get("zone") else None

    def pixels(self, size: Size) -> Array:
        """(height, width): the watched pixels of a clip."""
        watched = covered(self.boxes, size, "watch")
        for mask in self.masks:
            width, height = mask["size"]
            if abs(width * size[1] / (height * size[0]) - 1) > MAX_STRETCH:
                raise InputError(
                    f"a mask of the zone is {width}x{height}; draw it at the clip's {size[0]}x{size[1]}"
                )
            shapes = [np.array(each, np.int32) for each in mask["outlines"]]
            drawn = cv2.drawContours(np.zeros((height, width), np.uint8), shapes, -1, 1, cv2.FILLED)
            watched |= cv2.resize(drawn, size, interpolation=cv2.INTER_NEAREST_EXACT) > 0
        return watched


def outlines(mask: Array) -> list[list[list[int]]]:
    """The corners (x, y) of the polygons around a mask's parts, and around their holes."""
    found = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return [each[:, 0].tolist() for each in found]
