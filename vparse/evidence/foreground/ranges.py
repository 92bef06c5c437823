"""The default background: the range of colours that each pixel takes while nothing is in front of it."""

from dataclasses import dataclass, field
from itertools import zip_longest

import cv2
import numpy as np

from vparse.evidence.foreground.landmarks import BLURS, blurred
from vparse.evidence.foreground.light import CELL, LOG, measure_light
from vparse.evidence.foreground.picture import AROUND, STEPS, Measured, Picture, above, middle, probability
from vparse.types import Array

COLOUR = 2.0  # grey levels that one level of chroma is worth
SLACK = 2  # levels by which a frame may leave the range before the range follows
NOISE = 2.2  # deviations of a frame's noise that are not foreground, after smoothing


@dataclass(frozen=True, eq=False, repr=False)
class Ranges:
    """All arrays are uint8."""

    centre: Picture
    low: Picture
    high: Picture
    contrast: float  # grey levels beyond the range at which P(f = 1) is one half
    _widened: dict[int, tuple[Picture, Array, Array, Array]] = field(default_factory=dict, init=False)

    @property
    def luma(self) -> Array:
        """The empty view."""
        return self.centre.luma

    def measure(self, frame: Picture, blur: int, visible: Array, height: float) -> Measured:
        """A registered frame, in which objects are about `height` tall."""
        centre, low, high, slack = self._bounds(blur)
        light = measure_light(frame, centre, slack, height)
        lit = light.undo(frame, centre)
        noise = middle(np.abs(lit.luma[::8, ::8].astype(np.int16) - centre.luma[::8, ::8])) / 0.675
        threshold = max(self.contrast, NOISE * noise)
        levels = self._levels(lit, low, high, threshold) * visible
        if (edged := _with_edges(levels, light.edges)) is not None:
            visible = visible & edged
            levels *= visible

        def again(other: Picture) -> Measured:
            lit = light.undo(other, centre)
            return Measured(lit, centre.luma, self._levels(lit, low, high, threshold) * visible, light.change)

        return Measured(lit, centre.luma, levels, light.change, again)

    def _levels(self, lit: Picture, low: Array, high: Array, threshold: float) -> Array:
        luma, chroma = lit.luma, lit.chroma
        excess = cv2.convertScaleAbs(
            cv2.max(cv2.subtract(low, luma), cv2.subtract(luma, high)), alpha=STEPS / threshold
        )
        # Ceilings keep vivid objects from spreading beyond their outlines, in the coarse chroma and the blur.
        if chroma is not None and self.low.chroma is not None and self.high.chroma is not None:
            tint = cv2.max(cv2.subtract(self.low.chroma, chroma), cv2.subtract(chroma, self.high.chroma))
            tint = cv2.convertScaleAbs(cv2.max(*cv2.split(tint)), alpha=COLOUR * STEPS / threshold)
            excess = cv2.add(excess, cv2.resize(_capped(tint, 1.4 * STEPS), luma.shape[::-1]))
        return probability(cv2.GaussianBlur(_capped(excess, 2.5 * STEPS), (3, 3), 0.7))

    def drifted(self, frame: Picture, where: Array, blur: int) -> "Ranges":
        """Moved by one level towards a lit frame, where the pixels `where` have left their range."""
        _, least, most, _ = self._bounds(blur)
        lumas = _followed(frame.luma, least, most, where, [each.luma for each in self._pictures])
        chromas = [each.chroma for each in self._pictures if each.chroma is not None]
        if chromas and frame.chroma is not None:
            chromas = _followed(frame.chroma, chromas[1], chromas[2], where[::2, ::2, None], chromas)
        centre, low, high = (Picture(*planes) for planes in zip_longest(lumas, chromas))
        return Ranges(centre, low, high, self.contrast)

    def patched(self, where: Array, other: "Ranges") -> "Ranges":
        """With another background at the pixels `where`."""
        return self._with(where, (other.centre, other.low, other.high))

    def showing(self, where: Array, frame: Picture) -> "Ranges":
        """With a lit frame as the background at those pixels."""
        ends = []
        for near in (cv2.erode, cv2.dilate):
            luma = cv2.addWeighted(frame.luma, 0.5, near(frame.luma, AROUND), 0.5, 0)
            ends.append(Picture(luma, frame.chroma))
        return self._with(where, (frame, *ends))

    @property
    def _pictures(self) -> tuple[Picture, ...]:
        return self.centre, self.low, self.high

    def _with(self, where: Array, pictures: tuple[Picture, ...]) -> "Ranges":
        def mixed(old: Picture, new: Picture) -> Picture:
            if old.chroma is None or new.chroma is None:
                return Picture(np.where(where, new.luma, old.luma), old.chroma)
            return Picture(
                np.where(where, new.luma, old.luma), np.where(where[::2, ::2, None], new.chroma, old.chroma)
            )

        centre, low, high = map(mixed, self._pictures, pictures)
        return Ranges(centre, low, high, self.contrast)

    def _bounds(self, blur: int) -> tuple[Picture, Array, Array, Array]:
        """The centre at that blur, the range of brightness that holds it, and its width in logarithms."""
        if blur not in self._widened:
            low, high = self.low.luma, self.high.luma
            if blur:
                sigma = 1.15 * BLURS[blur]
                low, high = cv2.min(low, blurred(low, sigma)), cv2.max(high, blurred(high, sigma))
            slack = cv2.subtract(cv2.LUT(high, LOG), cv2.LUT(low, LOG))
            centre = Picture(blurred(self.centre.luma, BLURS[blur]), self.centre.chroma)
            self._widened[blur] = centre, low, high, cv2.blur(slack, (3, 3))
        return self._widened[blur]


def _followed(now: Array, low: Array, high: Array, where: Array, planes: list[Array]) -> list[Array]:
    up, down = (((cv2.subtract(a, b) > SLACK) & where).view(np.uint8) for a, b in ((now, high), (low, now)))
    return [cv2.subtract(cv2.add(plane, up), down) for plane in planes]


def _capped(image: Array, ceiling: float) -> Array:
    return cv2.threshold(image, ceiling, 0, cv2.THRESH_TRUNC)[1]


def _with_edges(levels: Array, edges: Array) -> Array | None:
    """False on the foreground that has no edge of its own, as of a hard shadow or a ghost; None if none."""
    cells = cv2.resize(above(levels, 127), edges.shape[::-1], interpolation=cv2.INTER_AREA)
    labels: Array = cv2.connectedComponents((cells > 0).view(np.uint8), ltype=cv2.CV_32S)[1]
    area, own = (np.bincount(labels.ravel(), each.ravel()) for each in (cells, edges))
    plain = own < 1.5 * np.sqrt(area * CELL * CELL / 255)
    plain[0] = False
    if not plain.any():
        return None
    kept = np.take((~plain).view(np.uint8), labels)
    return cv2.resize(kept, levels.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT).view(bool)
