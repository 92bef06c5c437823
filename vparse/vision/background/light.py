"""Telling light from objects: light changes a picture smoothly, and an object brings edges of its own.

Brightness is compared in logarithms, where a change of light is a sum. One unit is about one percent.
Measuring it cell by cell is worth about 4 points of the mean object F1, and undoing a tone curve 1 or 2.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vparse.io.video.clip import NEUTRAL
from vparse.types import Array
from vparse.vision.background.registration import robust_fit
from vparse.vision.frames import BYTES, NEIGHBOURS, Picture, deviation, halved, median, square
from vparse.vision.geometry import BOX_NOISE

DARK = 20.0  # grey levels added before the logarithm, so that noise in the dark stays small
CELL = 4  # pixels: the side of the cells in which light is measured
MIN_EDGE, EDGE_DEVIATIONS = 9.0, 2.5  # a step over two pixels that neither light nor noise makes
MAX_SHADE, MAX_TINT = 36, 6  # by which light may differ from its wide surroundings, in brightness and colour
CLIPPED = 250  # grey levels from which the sensor may have saturated
MIN_TONE_SLOPE = 0.2  # keeps the tone curve invertible
MIN_SATURATION = 0.3  # as a share of the scene's; with less, the camera has gone grey
FILL_WEIGHTS = 50, 1, 0.1, 0.002  # of a cell's own light, its neighbours', those further, and the wide median

_UNIT = BYTES[-1] / np.log1p(BYTES[-1] / DARK)
LOG = np.rint(_UNIT * np.log1p(BYTES / DARK)).astype(np.uint8)
_EXP = np.rint(DARK * np.expm1(BYTES / _UNIT)).astype(np.uint8)
_POLYNOMIALS = np.polynomial.legendre.legvander(2 * BYTES / BYTES[-1] - 1, 2).T


@dataclass(frozen=True, eq=False, repr=False)
class Light:
    """How the light of a frame differs from that of the scene."""

    tone: Array  # (256,) from the frame's grey levels to the scene's logarithms
    local: Array  # (h, w) what is left of the logarithm's change after that, around NEUTRAL
    balance: Array | None  # (2, 3) from the frame's chroma to the scene's; None if either is grey
    tint: Array | None  # what is left of the chroma's change, likewise
    change: float  # over the tenth of the view where it is greatest
    noise: float  # grey levels: the deviation from the scene that is left

    def toned(self, luma: Array) -> Array:
        """Grey levels with only the tone curve undone."""
        return cv2.LUT(luma, _EXP[self.tone])

    def undo(self, frame: Picture, background: Picture) -> Picture:
        """A frame with this light, under that of the scene."""
        luma = cv2.LUT(_difference(cv2.LUT(frame.luma, self.tone), self.local), _EXP)
        if self.tone[CLIPPED] < LOG[CLIPPED] - 3:  # what the sensor cut off may have been as bright as ever
            np.maximum(luma, background.luma, out=luma, where=frame.luma >= CLIPPED)
        if frame.chroma is None or self.balance is None or self.tint is None:
            return Picture(luma)
        return Picture(luma, _difference(cv2.transform(frame.chroma, self.balance), self.tint))


def measure_light(frame: Picture, background: Picture, slack: Array, height: float) -> Light:
    """The frame's tone curve, then its local light.

    `slack` (h, w) is how far the background's own logarithm may stray, and `height` that of an object.
    """
    reference = cv2.LUT(background.luma, LOG)
    tone, exposure = _tone(frame.luma, reference)
    toned = cv2.LUT(frame.luma, tone)
    ratio = _difference(toned, reference)
    step_noise = deviation(ratio[::8, 2::8].astype(np.int16) - ratio[::8, :-2:8])
    steps = _new_edges(ratio, toned, slack, round(max(MIN_EDGE, EDGE_DEVIATIONS * step_noise)))
    cells = tuple(-(-side // CELL) for side in toned.shape[::-1])
    planes, balance = [steps, ratio], None
    if frame.chroma is not None and background.chroma is not None:
        balance = _balance(frame.chroma, background.chroma)
        if balance is not None:
            planes += cv2.split(_difference(cv2.transform(frame.chroma, balance), background.chroma))
    edges, *changes = (cv2.resize(plane, cells, interpolation=cv2.INTER_AREA) for plane in planes)
    local, *tints = _smooth_parts(changes, edges, height)
    tint = cv2.resize(cv2.merge(tints), halved(toned.shape)) if tints else None
    sizes = np.sort(np.abs(local[::2, ::2] + np.float32(exposure - NEUTRAL)), axis=None)
    local = cv2.resize(local, toned.shape[::-1])
    lit = _EXP[_difference(toned[::8, ::8], local[::8, ::8])]
    noise = deviation(lit.astype(np.int16) - background.luma[::8, ::8])
    return Light(tone, local, balance, tint, float(sizes[(len(sizes) - 1) * 9 // 10]), noise)


def _difference(first: Array, second: Array) -> Array:
    """As bytes around NEUTRAL."""
    return cv2.addWeighted(first, 1, second, -1, NEUTRAL)


def _tone(luma: Array, reference: Array) -> tuple[Array, float]:
    """A table from the frame's grey levels to the scene's logarithms, and the change of exposure."""
    step = max(1, int(np.sqrt(luma.size / 700))) | 1
    before, now = reference[::step, ::step].ravel(), LOG.take(luma[::step, ::step].ravel())
    change = now - before.astype(np.float32)
    exposure = median(change)
    low, high = np.sort(before, kind="stable")[[before.size // 50, -1 - before.size // 50]].tolist()
    if median(np.abs(change - exposure)) <= 2 or high - low < 20:  # a gain explains it, or is all that shows
        return np.clip(LOG - np.float32(exposure), 0, 255).astype(np.uint8), exposure
    fitted = robust_fit(_POLYNOMIALS[:, before], change) @ _POLYNOMIALS
    curve = BYTES + fitted[np.arange(len(LOG)).clip(low, high)]
    curve = np.maximum.accumulate(curve - MIN_TONE_SLOPE * BYTES) + MIN_TONE_SLOPE * BYTES
    return np.rint(np.interp(LOG, curve, BYTES)).astype(np.uint8), exposure


def _balance(chroma: Array, background: Array) -> Array | None:
    """The map that restores the saturation, and undoes a cast. None if the camera has gone grey."""
    now, before = (image[::6, ::6].reshape(-1, 2).astype(np.float32) for image in (chroma, background))
    tints, usual = (image - np.median(image, axis=0) for image in (now, before))
    vivid = np.abs(usual) > 5
    saturation = median(tints[vivid] / usual[vivid]) if vivid.sum() > 30 else 1.0
    if saturation < MIN_SATURATION:
        return None
    return np.column_stack([np.eye(2) / saturation, np.median(before - now / saturation, axis=0)])


def _new_edges(ratio: Array, image: Array, slack: Array, least: int) -> Array:
    """CELL² where the ratio to the background has a step, of which the frame itself has over half."""
    step = _steps(ratio)
    new = (step > cv2.add(slack[1:-1, 1:-1], least)) & (_steps(image) > step // 2)  # type: ignore[call-overload]
    return cv2.copyMakeBorder(new.view(np.uint8) * np.uint8(CELL**2), 1, 1, 1, 1, cv2.BORDER_CONSTANT)


def _steps(image: Array) -> Array:
    """(h − 2, w − 2): the larger of the differences between each pixel's opposite neighbours."""
    across, down = image[1:-1], image[:, 1:-1]
    return cv2.max(cv2.absdiff(across[:, 2:], across[:, :-2]), cv2.absdiff(down[2:], down[:-2]))


def _smooth_parts(planes: list[Array], edges: Array, height: float) -> list[Array]:
    """Each plane of cells, carried across the objects from the cells around them."""
    reach = max(1, round(BOX_NOISE * height / CELL))  # so near an edge, a cell may be the object's
    objects = cv2.morphologyEx((edges > 2).view(np.uint8), cv2.MORPH_CLOSE, square(2 * reach + 1))
    outlines = cv2.findContours(objects, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    objects = cv2.dilate(cv2.drawContours(objects, outlines, -1, 1, cv2.FILLED), NEIGHBOURS)
    free = objects == 0
    size = edges.shape[::-1]
    third = [max(1, side // 3) for side in size]
    small = cv2.resize(cv2.merge(planes), third, interpolation=cv2.INTER_NEAREST)
    wides = cv2.split(cv2.resize(cv2.medianBlur(small, min(max(round(height / CELL) | 1, 3), 51)), size))
    for plane, wide, limit in zip(planes, wides, (MAX_SHADE, MAX_TINT, MAX_TINT), strict=False):
        free &= cv2.absdiff(plane, wide) < limit

    # A normalised convolution: the weighted mean of the free cells, at several distances.
    def filled(values: Array, fallback: Array | float) -> Array:
        near, far = (cv2.blur(values, (side, side)) for side in (3, 4 * reach + 5))
        parts = zip(FILL_WEIGHTS, (values, near, far, fallback), strict=True)
        return np.asarray(sum(np.float32(share) * part for share, part in parts))

    weight = free.astype(np.float32)
    total = filled(weight, 1)
    return [
        cv2.convertScaleAbs(filled(weight * plane, wide) / total)
        for plane, wide in zip(planes, wides, strict=True)
    ]
