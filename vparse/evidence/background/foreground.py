"""What the background makes of a frame, and of a window."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from vparse.evidence.background.light import Light
from vparse.evidence.background.registration import IDENTITY, MIN_FOUND, Registration
from vparse.evidence.boxes import MIN_PIXELS
from vparse.evidence.gradients import integral_image
from vparse.evidence.picture import Picture, dilated, edge_strength, is_foreground
from vparse.evidence.snippets import Snippet
from vparse.types import Array

MIN_CORRELATION = 0.4  # with the background, for a frame without landmarks to show the same view
NEW_DETAIL = 0.55  # the share of a patch's fine detail that the background's leaves unexplained, in an object
FAINT_DETAIL = 3.0  # grey levels of detail that count as none


@dataclass(frozen=True, eq=False, repr=False)
class Subtraction:
    """One frame against the background. All images are (h, w), and in the scene's view."""

    registration: Registration
    image: Array  # the frame's grey levels, under its own light
    picture: Picture  # the frame under the scene's light
    background: Array  # grey levels: B
    levels: Array  # P(f = 1) in 255ths
    light_change: float  # about the percentage by which the light differs from the scene's
    light: Light | None = None  # that was undone

    @cached_property
    def mask(self) -> Array:
        """f, as booleans."""
        return is_foreground(self.levels)

    @property
    def area(self) -> int:
        """Pixels of foreground."""
        return int(np.count_nonzero(self.mask))

    @cached_property
    def difference(self) -> Array:
        """I − B, as int16."""
        return cv2.subtract(self.picture.luma, self.background, dtype=cv2.CV_16S)

    @property
    def lost(self) -> bool:
        """Whether the camera points somewhere else, or is covered."""
        if self.registration.found >= MIN_FOUND:
            return False
        # Noise and darkness hide corners, and leave the coarse pattern.
        images = (each.astype(np.float32) for each in (self.image, self.background))
        now, before = (cv2.blur(each, (5, 5)) - cv2.blur(each, (31, 31)) for each in images)
        return bool(np.vdot(now, before) < MIN_CORRELATION * np.linalg.norm(now) * np.linalg.norm(before))

    def is_solid(self, box: tuple[slice, slice]) -> bool:
        """Whether the foreground in a box has an outline in the frame. A ghost has it in the background."""
        outline = edge_strength(self.mask.view(np.uint8)[box]) > 0
        in_frame, in_background = edge_strength(self.picture.luma[box]), edge_strength(self.background[box])
        return bool(in_frame[outline].sum() > in_background[outline].sum())

    def is_light(self, box: tuple[slice, slice]) -> bool:
        """Whether the foreground in a box has the background's texture, at whatever brightness, or none."""
        if not self.mask[box].any():
            return False
        where = dilated(self.mask[box], 3)
        images = (each[box].astype(np.float32) for each in (self.picture.luma, self.background))
        now, before = ((image - cv2.blur(image, (5, 5)))[where] for image in images)
        energy = float(now @ now)
        unexplained = energy - max(float(now @ before), 0) ** 2 / max(float(before @ before), 1)
        return unexplained < max(NEW_DETAIL * energy, FAINT_DETAIL**2 * len(now))


@dataclass(frozen=True, eq=False, repr=False)
class Foreground:
    """A snippet against the background."""

    snippet: Snippet
    frames: Sequence[Subtraction]  # its T frames, then the neighbour of a single one
    _integrals: dict[int, Array] = field(default_factory=dict, init=False)

    @property
    def length(self) -> int:
        """T."""
        return len(self.snippet.times)

    @property
    def middle(self) -> Subtraction:
        return self.frames[self.length // 2]

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to parse."""
        return self.middle.area < MIN_PIXELS or self.view.shift == np.inf

    @cached_property
    def view(self) -> "View":
        return View.of(self.frames[: self.length])

    def integral(self, t: int) -> Array:
        """One frame's `integral_image`. The first frame takes its temporal derivative from the next."""
        if t not in self._integrals:
            frame, other = self.frames[t], self.frames[t - 1 if t else min(1, len(self.frames) - 1)]
            steps = [self.snippet.gap] if self.snippet.before else np.diff(self.snippet.times).tolist()
            step = abs(steps[max(t - 1, 0)]) if steps else 1
            change = cv2.subtract(frame.difference, other.difference)
            self._integrals[t] = integral_image(frame.difference, change, step or 1, frame.mask)
        return self._integrals[t]


@dataclass(frozen=True, eq=False)
class View:
    """The state of the camera in one window."""

    warps: Array  # (T, 2, 3): from a pixel of the scene to each frame's
    shift: float  # most pixels by which the view is moved; infinite if it is another view
    blur: float  # index into BLURS
    light: float  # percent by which it differs from the scene's

    @classmethod
    def of(cls, frames: Sequence[Subtraction]) -> "View":
        registrations = [frame.registration for frame in frames]
        size = frames[0].image.shape[::-1]
        warps = np.stack([IDENTITY if each.warp is None else each.warp for each in registrations])
        shift = max(np.inf if frame.lost else frame.registration.shift(size) for frame in frames)
        blur = min(each.blur for each in registrations)
        return cls(warps, shift, blur, max(frame.light_change for frame in frames))

    @classmethod
    def steady(cls, frames: int) -> "View":
        return cls(np.stack([IDENTITY] * frames), 0.0, 0.0, 0.0)

    def packed(self) -> Array:
        return np.append(self.warps, (self.shift, self.blur, self.light))

    @classmethod
    def unpacked(cls, numbers: Array) -> "View":
        return cls(numbers[:-3].reshape(-1, 2, 3).astype(np.float32), *numbers[-3:].tolist())

    def boxes(self, boxes: Array, index: int) -> Array:
        """Boxes of the scene's view, as they lie in one of the frames."""
        if not self.shift:
            return boxes
        warp = self.warps[index]
        return np.hstack([boxes[:, :2] @ warp[:, :2].T + warp[:, 2], boxes[:, 2:] * np.hypot(*warp[0, :2])])

    def image(self, image: Array, index: int) -> Array:
        """The same for a map of pixels."""
        if not self.shift:
            return image
        return cv2.warpAffine(image, self.warps[index], image.shape[::-1], flags=cv2.INTER_NEAREST)
