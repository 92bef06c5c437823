"""Telling light from objects: light changes a picture smoothly, and an object brings edges of its own.

Brightness is compared in logarithms, where a change of light is a sum. One unit is about one percent.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vparse.compiled import compiled
from vparse.evidence.background.robust import robust_fit
from vparse.evidence.picture import NEIGHBOURS, Picture, above, deviation, halved, median
from vparse.types import Array
from vparse.video.images import NEUTRAL

DARK = 20.0  # grey levels added before the logarithm, so that noise in the dark stays small
UNIT = 255 / np.log1p(255 / DARK)
LOG = np.rint(UNIT * np.log1p(np.arange(256) / DARK)).astype(np.uint8)
CELL = 4  # pixels: the side of the cells in which light is measured
EDGE = 9.0  # the least step over two pixels that light does not make
COLOUR_EDGE = 6  # the same in chroma
SHADE = 36  # by which the light may differ from that of its wide surroundings
CLIPPED = 250  # grey levels from which the sensor may have saturated


@dataclass(frozen=True, eq=False, repr=False)
class Light:
    """How the light of a frame differs from that of the scene."""

    tone: Array  # (256,) from the frame's grey levels to the scene's logarithms
    local: Array  # (h, w) what is left of the logarithm's change after that, around NEUTRAL
    balance: Array | None  # (2, 3) from the frame's chroma to the scene's; None if either is grey
    tint: Array | None  # what is left of the chroma's change, likewise
    change: float  # over the tenth of the view where it is greatest

    def undo(self, frame: Picture, background: Picture) -> Picture:
        """A frame with this light, under that of the scene."""
        luma = cv2.LUT(
            cv2.addWeighted(_toned(frame.luma, self.tone, background.luma), 1, self.local, -1, NEUTRAL), _EXP
        )
        if frame.chroma is None or self.balance is None or self.tint is None:
            return Picture(luma)
        return Picture(
            luma, cv2.addWeighted(cv2.transform(frame.chroma, self.balance), 1, self.tint, -1, NEUTRAL)
        )


def measure_light(frame: Picture, background: Picture, slack: Array, height: float) -> Light:
    """The frame's tone curve, then its local light.

    `slack` (h, w) is how far the background's own logarithm may stray, and `height` that of an object.
    """
    reference = cv2.LUT(background.luma, LOG)
    tone, exposure = _tone(frame.luma, reference)
    toned = _toned(frame.luma, tone, background.luma)
    cells = tuple(-(-side // CELL) for side in toned.shape[::-1])
    ratio = cv2.addWeighted(toned, 1, reference, -1, NEUTRAL)
    steps = _new_edges(
        ratio,
        toned,
        slack,
        round(max(EDGE, 2.5 * deviation(ratio[::8, 2::8].astype(np.int16) - ratio[::8, :-2:8]))),
    )
    edges = cv2.resize(steps, cells, interpolation=cv2.INTER_AREA)
    planes, balance = [cv2.resize(ratio, cells, interpolation=cv2.INTER_AREA)], None
    if frame.chroma is not None and background.chroma is not None:
        balance = _balance(frame.chroma, background.chroma)
        if balance is not None:
            cast = cv2.addWeighted(cv2.transform(frame.chroma, balance), 1, background.chroma, -1, NEUTRAL)
            planes += cv2.split(cv2.resize(cast, cells, interpolation=cv2.INTER_AREA))
    local, *tints = _smooth_part(planes, edges, height)
    tint = cv2.resize(cv2.merge(tints), halved(toned.shape)) if tints else None
    spread = np.sort(np.abs(local[::2, ::2] + np.float32(exposure - NEUTRAL)), axis=None)
    return Light(
        tone, cv2.resize(local, toned.shape[::-1]), balance, tint, float(spread[spread.size * 9 // 10])
    )


def _toned(luma: Array, tone: Array, background: Array) -> Array:
    toned = cv2.LUT(luma, tone)
    if tone[CLIPPED] < LOG[CLIPPED] - 3:  # what the sensor cut off may have been as bright as ever
        cv2.max(toned, cv2.bitwise_and(cv2.LUT(background, LOG), above(luma, CLIPPED - 1)), toned)
    return toned


_EXP = np.rint(DARK * np.expm1(np.arange(256) / UNIT)).astype(np.uint8)
_LEVELS = np.arange(256, dtype=np.float32)
_POWERS = np.stack([((_LEVELS - 170) / 64) ** n for n in range(3)])


def _tone(luma: Array, reference: Array) -> tuple[Array, float]:
    """A table from the frame's grey levels to the scene's logarithms, and the change of exposure."""
    step = max(1, int(np.sqrt(luma.size / 700))) | 1
    before, now = reference[::step, ::step].ravel(), LOG.take(luma[::step, ::step].ravel())
    change = now - before.astype(np.float32)
    exposure = median(change)
    low, high = np.sort(before)[[before.size // 50, -1 - before.size // 50]].tolist()
    if median(np.abs(change - exposure)) <= 2 or high - low < 20:
        return np.clip(LOG - np.float32(exposure), 0, 255).astype(np.uint8), exposure
    curve = robust_fit(_POWERS[:, before], change) @ _POWERS
    curve = (
        np.maximum.accumulate(_LEVELS + curve[np.clip(np.arange(256), low, high)] - 0.2 * _LEVELS)
        + 0.2 * _LEVELS
    )
    return np.rint(np.interp(LOG, curve, _LEVELS)).astype(np.uint8), exposure


def _balance(chroma: Array, background: Array) -> Array | None:
    """The map that undoes a cast and restores the saturation; None if the camera has gone grey."""
    now, before = (each[::6, ::6].reshape(-1, 2).astype(np.float32) for each in (chroma, background))
    centres = [np.sort(each, axis=0)[len(each) // 2] for each in (now, before)]
    now, before = now - centres[0], before - centres[1]
    vivid = np.abs(before) > 5
    saturation = median(now[vivid] / before[vivid]) if vivid.sum() > 30 else 1.0
    if saturation < 0.3 or not now.any():
        return None
    gain = 1.0 if abs(saturation - 1) < 0.1 else 1 / saturation
    offset = np.sort(before + centres[1] - gain * (now + centres[0]), axis=0)[len(now) // 2]
    return np.column_stack([gain * np.eye(2), offset])


@compiled(fastmath=True)
def _new_edges(ratio: Array, image: Array, slack: Array, least: int) -> Array:
    """CELL² where the ratio to the background has a step that is the frame's own."""
    out = np.zeros(ratio.shape, np.uint8)
    for i in range(1, len(ratio) - 1):
        above, row, below, marks, room = ratio[i - 1], ratio[i], ratio[i + 1], out[i], slack[i]
        up, here, down = image[i - 1], image[i], image[i + 1]
        for j in range(len(row) - 2):
            step = max(
                abs(np.int32(row[j + 2]) - np.int32(row[j])),
                abs(np.int32(below[j + 1]) - np.int32(above[j + 1])),
            )
            own = max(
                abs(np.int32(here[j + 2]) - np.int32(here[j])),
                abs(np.int32(down[j + 1]) - np.int32(up[j + 1])),
            )
            marks[j + 1] = CELL * CELL * ((step > least + room[j + 1]) & (2 * own > step))
    return out


def _smooth_part(planes: list[Array], edges: Array, height: float) -> list[Array]:
    """Each plane of cells, carried across the objects from the cells around them."""
    reach = max(1, round(0.15 * height / CELL))
    objects = cv2.morphologyEx(
        (edges >= 3).view(np.uint8), cv2.MORPH_CLOSE, np.ones((2 * reach + 1,) * 2, np.uint8)
    )
    cv2.drawContours(
        objects, cv2.findContours(objects, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0], -1, 1, -1
    )
    objects = cv2.dilate(objects, NEIGHBOURS)
    size, small = edges.shape[::-1], tuple(max(1, side // 3) for side in edges.shape[::-1])
    wide = min(2 * round(height / CELL / 2) + 1, 51)
    stack = cv2.merge(planes)
    coarse = cv2.resize(
        cv2.medianBlur(cv2.resize(stack, small, interpolation=cv2.INTER_NEAREST), max(wide, 3)), size
    )
    apart = cv2.split(cv2.absdiff(stack, coarse))
    free = (objects == 0) & (apart[0] < SHADE)
    for plane in apart[1:]:
        free &= plane < COLOUR_EDGE
    weight = free.astype(np.float32)
    near, far = (cv2.blur(weight, (side, side)) for side in (3, 4 * reach + 5))
    total, lights = 50 * weight + near + 0.1 * far + 0.002, []
    for plane, fallback in zip(planes, cv2.split(coarse), strict=True):
        known = weight * plane
        mixed = (
            50 * known
            + cv2.blur(known, (3, 3))
            + 0.1 * cv2.blur(known, (4 * reach + 5,) * 2)
            + np.float32(0.002) * fallback
        )
        lights.append(cv2.convertScaleAbs(mixed / total))
    return lights
