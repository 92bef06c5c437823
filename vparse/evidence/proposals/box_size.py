"""Learning from a detector's boxes how large the objects are, and how far their shadows reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vparse.evidence.background.flicker import large_segments
from vparse.evidence.boxes import region
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture
from vparse.evidence.proposals.object_size import (
    MAX_SEGMENTS,
    MIN_SEGMENTS,
    MIN_TRAVELLING,
    Travel,
    learn_perspective,
)
from vparse.types import Array

MAX_REACH = 2  # box widths or heights, on each side
CELLS = 10  # along a box's side, in which the foreground around it is averaged
MIN_SHADOW = 0.3  # the share of the boxes that have foreground in a cell which they reach


@dataclass(frozen=True, eq=False)
class Boxed:
    """A training frame's foreground, and the detector's boxes on it, the most confident first."""

    picture: Picture
    travel: Travel
    boxes: Array  # (n, 4)
    confidences: Array  # (n,)

    @property
    def mask(self) -> Array:
        return self.travel.mask

    def objects(self, perspective: Perspective, least: float) -> Array:
        """The boxes that are needed, with their shadows, and what travels without one."""
        reached, large = perspective.reached(self.boxes), large_segments(self.mask, perspective)
        used = needed(self.mask, self.boxes, reached, least)
        return np.vstack([reached[used], large[self.travel.shares(large) > MIN_TRAVELLING]])


def filled(mask: Array, boxes: Array) -> Array:
    """The share of each box (n, 4), as far as it is in view, that is foreground."""
    return np.array([mask[region(box)].sum() / max(mask[region(box)].size, 1) for box in boxes])


def needed(mask: Array, boxes: Array, reached: Array, least: float) -> Array:
    """Whether the share `least` of each box is foreground that the needed ones before it do not reach."""
    rest, found = mask.copy(), np.zeros(len(boxes), bool)
    for n, box in enumerate(boxes):
        if filled(rest, box[None])[0] >= least:
            found[n], rest[region(reached[n])] = True, False
    return found


def size_of_boxes(frames: Sequence[Boxed], least: float, stated: float | None) -> Perspective | None:
    """The perspective of the boxes that are needed for the foreground; None if they are too few."""
    own = [each.boxes[needed(each.mask, each.boxes, each.boxes, least)] for each in frames]
    boxes = np.vstack([np.zeros((0, 4)), *own])
    if len(boxes) < MIN_SEGMENTS:
        return None
    votes = np.concatenate([each.travel.weights(used) for each, used in zip(frames, own, strict=True)])
    best = np.argsort(-votes, kind="stable")[:MAX_SEGMENTS]
    found = learn_perspective(boxes[best], votes[best])
    left, top, right, bottom = _reach(frames, own)
    return replace(found, typical=stated or found.typical, left=left, top=top, right=right, bottom=bottom)


def _reach(frames: Sequence[Boxed], objects: Sequence[Array]) -> list[float]:
    """How far beyond each side of a box there is usually foreground that no box holds."""
    side, inner = (2 * MAX_REACH + 1) * CELLS, slice(MAX_REACH * CELLS, (MAX_REACH + 1) * CELLS)
    sums = np.zeros((side, side, 2))
    for frame, boxes in zip(frames, objects, strict=True):
        planes = np.dstack([frame.mask, np.ones_like(frame.mask)]).astype(np.float32)
        for box in boxes:
            planes[region(box)] = 0
        for x, y, width, height in boxes.tolist():
            across, down, half = width / CELLS, height / CELLS, (side - 1) / 2
            warp = np.array([[across, 0, x - 0.5 - half * across], [0, down, y - 0.5 - half * down]])
            sums += cv2.warpAffine(planes, warp, (side, side), flags=cv2.WARP_INVERSE_MAP)
    usual = sums[..., 0] > MIN_SHADOW * (sums[..., 1] + MIN_SEGMENTS)
    usual[inner, inner] = True
    _, parts, stats, _ = cv2.connectedComponentsWithStats(usual.view(np.uint8))
    x, y, width, height = stats[np.asarray(parts)[side // 2, side // 2], :4].tolist()
    cells = inner.start - x, inner.start - y, x + width - inner.stop, y + height - inner.stop
    return [each / CELLS for each in cells]
