"""The default background: the range of colours that each pixel takes while nothing is in front of it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import cv2
import numpy as np

from vparse.evidence.background.adaptation import UPDATE_SECONDS, Absorber, clear_digits
from vparse.evidence.background.base import Background, Pair
from vparse.evidence.background.empty_view import CHROMA_WEIGHT, learn_ranges
from vparse.evidence.background.flicker import widened
from vparse.evidence.background.foreground import Subtraction
from vparse.evidence.background.light import LOG, measure_light
from vparse.evidence.background.registration import BLURS, Landmarks, Registration, blurred, steadied
from vparse.evidence.frames import Flag, WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import NEIGHBOURS, STEPS, Picture, dilated, halved, mixed, probability, smoothed
from vparse.evidence.settings import ForegroundSettings
from vparse.files.arrays import checked
from vparse.types import Array

MAX_CAPTIONS = 8
NOISE_DEVIATIONS = 2.2  # of a frame's noise that are not foreground, after smoothing
# In thresholds. Without these caps, smoothing would spread vivid objects beyond their outlines.
MAX_CONTRAST, MAX_CHROMA_CONTRAST = 2.5, 1.4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ranges(Background):
    """Frames are brought to the scene's light, and what leaves its range is foreground."""

    centre: Picture
    low: Picture
    high: Picture
    captions: tuple[tuple[slice, slice], ...] = ()  # around lines of text that have appeared, such as a clock
    _blurred: dict[int, tuple[Picture, Array, Array, Array]] = field(default_factory=dict, init=False)

    @classmethod
    def fit(cls, pairs: Sequence[Pair], watched: Array, height: float, settings: ForegroundSettings) -> Self:
        pairs, places = steadied(pairs, watched)
        centre, low, high = learn_ranges(pairs, height, settings)
        shared: dict[str, Any] = {"landmarks": Landmarks(centre.luma, places), "watched": watched}
        return cls(settings=settings, height=height, centre=centre, low=low, high=high, **shared)

    def refined(
        self, pictures: Sequence[Picture], perspective: Perspective, objects: Sequence[Array] = ()
    ) -> Self:
        sized = super().refined(pictures, perspective)
        low, high = widened(
            self.low, self.high, map(sized.subtract, pictures), perspective, self.settings, objects
        )
        return replace(sized, low=low, high=high)

    def arrays(self) -> dict[str, Array]:
        chromas = [each.chroma for each in self.pictures if each.chroma is not None]
        luma = np.stack([each.luma for each in self.pictures])
        return {"luma": luma} | ({"chroma": np.stack(chromas)} if chromas else {})

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], **fields: Any) -> Self:
        shape = fields["watched"].shape
        planes = [checked(arrays, "luma", 3, *shape)]
        if "chroma" in arrays:
            planes.append(checked(arrays, "chroma", 3, *halved(shape)[::-1], 2))
        centre, low, high = map(Picture, *(each.astype(np.uint8) for each in planes))
        return cls(centre=centre, low=low, high=high, **fields)

    @property
    def luma(self) -> Array:
        return self.centre.luma

    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        centre, low, high, slack = self._at_blur(registration.blur)
        light = (like and like.light) or measure_light(picture, centre, slack, self.height)
        lit = light.undo(picture, centre)
        gain = STEPS / max(self.settings.contrast, NOISE_DEVIATIONS * light.noise)
        contrast = cv2.convertScaleAbs(_outside(lit.luma, low, high), alpha=gain)
        if lit.chroma is not None and self.low.chroma is not None and self.high.chroma is not None:
            tint = cv2.max(*cv2.split(_outside(lit.chroma, self.low.chroma, self.high.chroma)))
            tint = _capped(cv2.convertScaleAbs(tint, alpha=CHROMA_WEIGHT * gain), MAX_CHROMA_CONTRAST)
            contrast = cv2.add(contrast, cv2.resize(tint, contrast.shape[::-1]))
        levels = probability(smoothed(_capped(contrast, MAX_CONTRAST)))
        levels *= registration.visible(self.watched).view(np.uint8)
        for caption in self.captions:
            clear_digits(levels, caption)
        return Subtraction(registration, picture.luma, lit, centre.luma, levels, light.change, light)

    def adapt(
        self, frames: Iterable[WorkingFrame], perspective: Perspective, rate: float, start: Any = None
    ) -> Iterator[WorkingFrame]:
        """It looks at a few frames a second, in order. Windows can then be parsed in any order."""
        current = start or self
        period = max(1, round(UPDATE_SECONDS * rate))  # frames
        due = 0
        absorbed = cv2.absdiff(current.luma, self.luma) > self.settings.contrast
        absorber = Absorber(self.settings, perspective, absorbed, period / rate)
        for frame in frames:
            if frame.picture and self.settings.absorb:
                notable = False
                if frame.number >= due:
                    due = frame.number + period
                    current, notable = current.updated(frame.picture, absorber, self)
                flags = frame.flags | int(Flag.CHANGED) if notable else frame.flags
                frame = replace(frame, background=current, flags=flags)
            yield frame

    def updated(self, picture: Picture, absorber: Absorber, learned: "Ranges") -> tuple["Ranges", bool]:
        """Having seen one more frame, and whether a notable change was absorbed."""
        if (frame := self.subtract(picture)).lost:
            return self, False
        near = dilated(frame.mask, 5)
        pictures = self.pictures
        if (gone := absorber.departed(frame, near, learned.luma)).any():
            pictures = [mixed(gone, *pair) for pair in zip(learned.pictures, pictures, strict=True)]
        change = absorber.update(frame, near)
        if change.where.any():
            luma, chroma = frame.picture.luma, frame.picture.chroma
            extremes = cv2.erode(luma, NEIGHBOURS), cv2.dilate(luma, NEIGHBOURS)
            ends = (cv2.addWeighted(luma, 0.5, extreme, 0.5, 0) for extreme in extremes)
            shown = frame.picture, *(Picture(end, chroma) for end in ends)
            pictures = [mixed(change.where, *pair) for pair in zip(shown, pictures, strict=True)]
        if pictures is self.pictures and self.is_at(frame.registration):
            return self, False
        centre, low, high = pictures
        captions = (*self.captions, *change.captions)[-MAX_CAPTIONS:]
        updated = replace(self, centre=centre, low=low, high=high, captions=captions)
        return replace(updated, registration=frame.registration), change.notable

    @cached_property
    def pictures(self) -> Sequence[Picture]:
        return self.centre, self.low, self.high

    def _at_blur(self, blur: int) -> tuple[Picture, Array, Array, Array]:
        """The centre at that blur, the range of brightness that holds it, and its width in logarithms."""
        if blur not in self._blurred:
            low, high, sigma = self.low.luma, self.high.luma, BLURS[blur]
            if blur:
                wider = 1.15 * sigma  # the true blur may lie anywhere up to halfway to the next
                low, high = cv2.min(low, blurred(low, wider)), cv2.max(high, blurred(high, wider))
            slack = cv2.blur(cv2.subtract(cv2.LUT(high, LOG), cv2.LUT(low, LOG)), NEIGHBOURS.shape)
            self._blurred[blur] = Picture(blurred(self.luma, sigma), self.centre.chroma), low, high, slack
        return self._blurred[blur]


def _outside(values: Array, low: Array, high: Array) -> Array:
    return cv2.max(cv2.subtract(low, values), cv2.subtract(values, high))


def _capped(contrast: Array, thresholds: float) -> Array:
    return cv2.threshold(contrast, thresholds * STEPS, 0, cv2.THRESH_TRUNC)[1]
