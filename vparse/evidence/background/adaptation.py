"""Deciding when something that stays in the view becomes part of the background."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from vparse.evidence.background.foreground import Subtraction
from vparse.evidence.boxes import MAX_GAP_HEIGHTS
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import dilated, is_foreground
from vparse.evidence.settings import ForegroundSettings
from vparse.types import Array

UPDATE_SECONDS = 0.5  # between the frames to which the background adapts
MIN_STEADY_FRAMES = 4  # that must show the same thing in one place, at a low frame rate
MAJORITY = 0.6  # the share of a segment's pixels that decides for all of it
NOTABLE_AREAS = 0.12, 0.6  # from which a change is reported: one that arrived, and one that came from nowhere
OBJECT_WIDTHS = 3  # up to which a thing of normal height is one or two objects; twice that is a group


@dataclass
class Change:
    """What is absorbed at one frame."""

    where: Array  # (h, w)
    notable: bool = False
    captions: list[tuple[slice, slice]] = field(default_factory=list)


class Absorber:
    """The history of each pixel of foreground, at half the size. It sees a frame every `seconds`."""

    def __init__(
        self, settings: ForegroundSettings, perspective: Perspective, absorbed: Array, seconds: float
    ) -> None:
        self.settings, self.perspective, self.seconds = settings, perspective, seconds
        self.absorbed = absorbed  # (h, w): where the background is not the learned one
        shape = absorbed[::2, ::2].shape
        self.value = np.zeros(shape, np.uint8)  # that the pixel has mostly had, since it became foreground
        self.age = np.zeros(shape, np.float32)  # frames with that value, less twice those without
        self.arrived = np.zeros(shape, bool)  # whether foreground was near before it took that value
        self.near = np.zeros(shape, bool)  # to the last frame's foreground
        self.gap = round(MAX_GAP_HEIGHTS * perspective.typical / 2) | 1

    def departed(self, frame: Subtraction, near: Array, learned: Array) -> Array:
        """The pixels at which something absorbed has left, so that the view is as it was learned."""
        gone = self.absorbed & near
        if gone.any() and frame.light:
            # What has left leaves no edges of its own, and may pass for local light. So try without that too.
            lumas = frame.picture.luma, frame.light.toned(frame.image)
            apart = (cv2.blur(cv2.absdiff(each, learned), (5, 5)) for each in lumas)
            gone &= np.minimum(*apart) < self.settings.contrast
            self.absorbed &= ~gone
        return gone

    def update(self, frame: Subtraction, near: Array) -> Change:
        """Take a frame in. `near` is its foreground with a margin."""
        luma, mask = frame.picture.luma[::2, ::2], np.ascontiguousarray(frame.mask[::2, ::2])
        fresh = mask & (self.age <= 0)
        same = fresh | (mask & (cv2.absdiff(luma, self.value) < 1.5 * self.settings.contrast))
        self.age = np.maximum(self.age + np.where(same, np.float32(1), np.float32(-2)), 0)
        self.value = np.where(fresh, luma, self.value)
        self.arrived = np.where(fresh, self.near, self.arrived)
        self.near = dilated(mask, 2 * self.gap - 1)

        change = Change(np.zeros_like(near))
        lasting = mask & self._older(self.age, self.settings.settle)
        if not lasting.any():
            return change
        # Closing makes one segment of a line of text, and of a person whose foreground has broken up.
        joined = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, np.ones((self.gap, 2 * self.gap - 1)))
        _, found, stats, _ = cv2.connectedComponentsWithStats(joined)
        labels = np.asarray(found, np.int32)
        old, whole = (np.bincount(labels[each], minlength=len(stats)) for each in (lasting, mask))
        for label in np.flatnonzero(old > MAJORITY * whole):
            self._judge(frame, near, (labels == label) & mask, stats[label, :4].tolist(), change)
        self.absorbed |= change.where
        return change

    def _judge(self, frame: Subtraction, near: Array, own: Array, box: list[int], change: Change) -> None:
        """Add a segment to the change if it has stayed long enough. `own` and `box` are at half the size."""
        settings = self.settings
        x, y, width, height = (2 * each for each in box)
        place = np.s_[max(0, y - 3) : y + height + 3, max(0, x - 3) : x + width + 3]
        usual = float(self.perspective.height(np.array(y + height / 2)))
        heights, widths = height / usual, width / usual / self.perspective.aspect
        light = frame.is_light(place)
        appeared = bool((~self.arrived[own]).mean() > MAJORITY)
        upright = settings.low < heights < 2
        person = upright and widths < OBJECT_WIDTHS
        group = upright and widths < 2 * OBJECT_WIDTHS
        if light or (appeared and heights <= settings.low):
            wait = settings.settle
        elif person or (settings.hold and not appeared and frame.is_solid(place)):
            wait = settings.patience * settings.absorb
        elif appeared and not group:  # a group may have stood there from the start
            wait = min(2 * settings.settle, settings.absorb)
        else:
            wait = settings.absorb
        if self._older(self.age[own], wait).mean() > MAJORITY:
            change.where[place] |= near[place]
            self.age[own] = 0
            change.notable |= not light and heights * widths > NOTABLE_AREAS[appeared]
            if appeared and not light and heights < 1 and width > 2 * height:
                rows = slice(max(0, y - 4), y + height + 4)
                change.captions.append((rows, slice(max(0, x - 3 * height), x + width + 3 * height)))

    def _older(self, ages: Array, seconds: float) -> Array:
        """At a low frame rate a few frames may agree by chance, so a short wait is counted in frames."""
        return ages >= max(seconds / self.seconds, min(seconds / UPDATE_SECONDS, MIN_STEADY_FRAMES))


def clear_digits(levels: Array, caption: tuple[slice, slice]) -> None:
    """Clear the foreground that lies wholly in a caption: a digit that changes, but nobody who passes."""
    labels: Array = cv2.connectedComponents(is_foreground(levels[caption]).view(np.uint8))[1]
    island = np.ones(labels.max() + 1, bool)
    for edge, inner in ((labels[0], caption[0].start > 0), (labels[-1], caption[0].stop < len(levels))):
        island[edge] &= not inner
    levels[caption][island[labels]] = 0
