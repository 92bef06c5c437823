"""Small things that keep changing where nothing passes: twigs, lamps, screens and clocks."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference
from vparse.evidence.hypotheses.boxes import bridged, region, segments
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.types import Array

OFTEN = 0.03  # the share of frames from which a pixel's foreground is a habit
WHOLE = 0.65, 0.3  # usual heights, and usual areas, from which a segment may be an object
PASSED = 0.12  # the share of frames with an object near a place, from which it is theirs


def without_nuisances(
    reference: Reference, pictures: Sequence[Picture], perspective: Perspective
) -> Reference:
    """The reference, with its ranges widened to all that such places showed in these frames."""
    ranges = reference.background
    if not isinstance(ranges, Ranges) or any(picture.levels is not None for picture in pictures):
        return reference
    counts, passed = np.zeros((2, *reference.watched.shape), np.float32)
    low, high = ranges.low, ranges.high
    for picture in pictures:
        measured = reference.see(picture, perspective.typical).measured
        foreground, near = is_foreground(measured.levels), np.zeros(counts.shape, bool)
        boxes, areas = segments(bridged(foreground, perspective.typical))
        usual = perspective.height(boxes[:, 1])
        for box in boxes[
            (boxes[:, 3] > WHOLE[0] * usual) & (areas > WHOLE[1] * perspective.aspect * usual**2)
        ]:
            near[region(box, 0.2)] = True
        counts += foreground & ~near
        passed += near
        low, high = (
            _extreme(pick, end, measured.picture, near)
            for pick, end in ((np.minimum, low), (np.maximum, high))
        )
    side = round(0.3 * perspective.typical) | 1
    habit, free = counts > max(OFTEN * len(pictures), 2), passed <= PASSED * len(pictures)
    where = cv2.dilate((habit & free).view(np.uint8), np.ones((side, side), np.uint8)).view(bool) & free
    return replace(reference, background=ranges.patched(where, replace(ranges, low=low, high=high)))


def _extreme(pick: np.ufunc, so_far: Picture, frame: Picture, objects: Array) -> Picture:
    luma = np.where(objects, so_far.luma, pick(so_far.luma, frame.luma))
    if so_far.chroma is None or frame.chroma is None:
        return Picture(luma, so_far.chroma)
    return Picture(luma, np.where(objects[::2, ::2, None], so_far.chroma, pick(so_far.chroma, frame.chroma)))
