"""Small things that keep changing where nothing passes: twigs, lamps, screens and clocks."""

from collections.abc import Iterable, Sequence

import numpy as np

from vparse.evidence.background.foreground import Subtraction
from vparse.evidence.boxes import MAX_GAP_HEIGHTS, bridged, region, segments
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture, dilated, mixed
from vparse.evidence.settings import ForegroundSettings
from vparse.types import Array

MIN_HEIGHT, MIN_AREA = 0.65, 0.3  # as shares of the usual ones, from which a segment may be an object


def widened(
    low: Picture,
    high: Picture,
    frames: Iterable[Subtraction],
    perspective: Perspective,
    settings: ForegroundSettings,
    objects: Sequence[Array] = (),
) -> Sequence[Picture]:
    """The ends of the ranges, widened to all that such places showed in these frames.

    `objects` has each frame's boxes (n, 4), if they are known. Otherwise any large segment is an object.
    """
    flicker, traffic = np.zeros((2, *low.luma.shape), np.float32)
    least, most = low, high
    count = 0
    for frame in frames:
        near = np.zeros_like(frame.mask)
        for box in objects[count] if objects else large_segments(frame.mask, perspective):
            near[region(box, MAX_GAP_HEIGHTS)] = True
        flicker += frame.mask & ~near
        traffic += near
        count += 1
        least = mixed(~near, _extreme(np.minimum, least, frame.picture), least)
        most = mixed(~near, _extreme(np.maximum, most, frame.picture), most)
    free = traffic <= settings.traffic * count
    side = round(MAX_GAP_HEIGHTS * perspective.typical) | 1
    where = free & dilated(free & (flicker > max(settings.flicker * count, 2)), side)
    return mixed(where, least, low), mixed(where, most, high)


def large_segments(mask: Array, perspective: Perspective) -> Array:
    """The boxes of those that may be objects."""
    boxes, areas = segments(bridged(mask, perspective.typical))
    usual = perspective.height(boxes[:, 1])
    return boxes[(boxes[:, 3] > MIN_HEIGHT * usual) & (areas > MIN_AREA * perspective.aspect * usual**2)]


def _extreme(pick: np.ufunc, first: Picture, second: Picture) -> Picture:
    grey = first.chroma is None or second.chroma is None
    chroma: Array | None = None if grey else pick(first.chroma, second.chroma)
    return Picture(pick(first.luma, second.luma), chroma)
