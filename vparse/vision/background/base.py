"""What every background does: it registers a frame, finds its foreground, and absorbs what stays.

A `Background` makes a `Subtraction` of each frame, and a `Foreground` of a snippet. One that adapts asks an
`Absorber` what has stayed long enough to join it.

Some things are absorbed at once: patches of light, which would raise alarms in a third of the frames under
passing clouds, and what comes from nowhere, such as a new clock. A caption's digits may change, too.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import cv2
import numpy as np

from vparse.types import Array
from vparse.vision.background.light import Light
from vparse.vision.background.registration import MIN_FOUND, Landmarks, Pair, Registration, steadied
from vparse.vision.frames import (
    MIN_SIGHTINGS,
    Frames,
    Picture,
    Snippet,
    dilated,
    edge_strength,
    is_foreground,
    local_mean,
)
from vparse.vision.geometry import MAX_GAP_HEIGHTS, MIN_PIXELS, Perspective
from vparse.vision.gradients import integral_image
from vparse.vision.settings import ForegroundSettings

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
        images = (image.astype(np.float32) for image in (self.image, self.background))
        now, before = (local_mean(image) - cv2.blur(image, (31, 31)) for image in images)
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
        images = (plane[box].astype(np.float32) for plane in (self.picture.luma, self.background))
        now, before = ((image - local_mean(image))[where] for image in images)
        energy = float(now @ now)
        # The residual of a least-squares fit of the background's detail, by a factor that is not negative.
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
        frames = self.frames[: self.length]
        warps = np.stack([frame.registration.matrix for frame in frames])
        size = self.middle.image.shape[::-1]
        shift = max(np.inf if frame.lost else frame.registration.shift(size) for frame in frames)
        blur = min(frame.registration.blur for frame in frames)
        return View(warps, shift, blur, max(frame.light_change for frame in frames))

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


UPDATE_SECONDS = 0.5  # between the frames to which the background adapts
MAJORITY = 0.6  # the share of a segment's pixels that decides for all of it
NOTABLE_AREAS = 0.12, 0.6  # from which a change is reported: one that arrived, and one that came from nowhere
LOW = 0.6  # usual heights up to which a thing is a bag or a caption, and no object
OBJECT_WIDTHS = 3  # up to which a thing of normal height is one or two objects; twice that is a group


@dataclass
class Change:
    """What is absorbed at one frame."""

    where: Array  # (h, w)
    notable: bool = False
    captions: list[tuple[slice, slice]] = field(default_factory=list)


class Absorber:
    """Decides when something that stays in the view becomes part of the background.

    It keeps the history of each pixel of foreground, at half the size, and sees a frame every `seconds`.
    """

    def __init__(self, learned: "Background", start: "Background", size: Perspective, seconds: float) -> None:
        self.settings, self.perspective, self.seconds = learned.settings, size, seconds
        self.learned = learned.luma
        self.absorbed = cv2.absdiff(start.luma, learned.luma) > self.settings.contrast  # (h, w)
        shape = self.absorbed[::2, ::2].shape
        self.value = np.zeros(shape, np.uint8)  # that the pixel has mostly had, since it became foreground
        self.age = np.zeros(shape, np.float32)  # frames with that value, less twice those without
        self.arrived = np.zeros(shape, bool)  # whether foreground was near before it took that value
        self.near = np.zeros(shape, bool)  # to the last frame's foreground
        self.gap = round(MAX_GAP_HEIGHTS * size.typical / 2) | 1

    def departed(self, frame: Subtraction, near: Array) -> Array:
        """The pixels at which something absorbed has left, so that the view is as it was learned."""
        gone = self.absorbed & near
        if gone.any() and frame.light:
            # What has left leaves no edges of its own, and may pass for local light. So try without that too.
            lumas = frame.picture.luma, frame.light.toned(frame.image)
            apart = (local_mean(cv2.absdiff(luma, self.learned)) for luma in lumas)
            gone &= np.minimum(*apart) < self.settings.contrast
            self.absorbed &= ~gone
        return gone

    def update(self, frame: Subtraction, near: Array) -> Change:
        """Take a frame in. `near` is its foreground with a margin."""
        luma, mask = frame.picture.luma[::2, ::2], np.ascontiguousarray(frame.mask[::2, ::2])
        fresh = mask & (self.age <= 0)
        same = fresh | (mask & (cv2.absdiff(luma, self.value) < self.settings.distinct))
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
        _, components, stats, _ = cv2.connectedComponentsWithStats(joined)
        labels = np.asarray(components, np.int32)
        old, whole = (np.bincount(labels[part], minlength=len(stats)) for part in (lasting, mask))
        for label in np.flatnonzero(old > MAJORITY * whole):
            self._judge(frame, near, (labels == label) & mask, stats[label, :4].tolist(), change)
        self.absorbed |= change.where
        return change

    def _judge(self, frame: Subtraction, near: Array, pixels: Array, box: list[int], change: Change) -> None:
        """Add a segment to the change once it has stayed long enough. `pixels` and `box` are half-size."""
        settings = self.settings
        x, y, width, height = (2 * side for side in box)
        place = np.s_[max(0, y - 3) : y + height + 3, max(0, x - 3) : x + width + 3]
        usual = float(self.perspective.height(np.array(y + height / 2)))
        heights, widths = height / usual, width / usual / self.perspective.aspect
        light = frame.is_light(place)
        appeared = bool((~self.arrived[pixels]).mean() > MAJORITY)
        upright = LOW < heights < 2
        person = upright and widths < OBJECT_WIDTHS
        group = upright and widths < 2 * OBJECT_WIDTHS
        # Light and captions join the background soon. What may be a person is given the longest.
        if light or (appeared and heights <= LOW):
            wait = settings.settle
        elif person or (settings.hold and not appeared and frame.is_solid(place)):
            wait = settings.patience * settings.absorb
        elif appeared and not group:  # a group may have stood there from the start
            wait = min(2 * settings.settle, settings.absorb)
        else:
            wait = settings.absorb
        if self._older(self.age[pixels], wait).mean() > MAJORITY:
            change.where[place] |= near[place]
            self.age[pixels] = 0
            change.notable |= not light and heights * widths > NOTABLE_AREAS[appeared]
            if appeared and not light and heights < 1 and width > 2 * height:
                rows = slice(max(0, y - 4), y + height + 4)
                change.captions.append((rows, slice(max(0, x - 3 * height), x + width + 3 * height)))

    def _older(self, ages: Array, seconds: float) -> Array:
        """At a low frame rate a few frames may agree by chance, so a short wait is counted in frames."""
        return ages >= max(seconds / self.seconds, min(seconds / UPDATE_SECONDS, MIN_SIGHTINGS))


MAX_GROWTH = 1.15  # of the foreground within a window; past it, the middle frame's light no longer fits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Background(ABC):
    """The empty view, as `fit` learned it or as it has adapted since.

    A model of it supplies `learn`, `luma`, `compare`, `arrays` and `restore`, and has its line in
    `settings.BACKGROUNDS`. Frames reach it registered. `refined` and `adapt` are optional.
    """

    SETTINGS: ClassVar[tuple[str, ...]] = ()  # of `foreground`: those that it reads, and not every model does

    settings: ForegroundSettings
    landmarks: Landmarks
    watched: Array  # (h, w) False where the user asked to ignore the frame
    height: float  # pixels: that of a typical object
    # What adapts beside the model's own `arrays`.
    registration: Registration | None = None  # of a recent frame
    captions: tuple[tuple[slice, slice], ...] = ()  # around lines of text that have appeared, such as a clock

    @classmethod
    def fit(cls, pairs: Sequence[Pair], watched: Array, height: float, settings: ForegroundSettings) -> Self:
        """Learn the view from frames in which objects are about `height` pixels tall."""
        pairs, landmarks = steadied(pairs, watched)
        learned = cls.learn(pairs, settings=settings, landmarks=landmarks, watched=watched, height=height)
        return replace(learned, landmarks=Landmarks(learned.luma, landmarks.places))

    @classmethod
    def learn(cls, pairs: Sequence[Pair], **shared: Any) -> Self:
        """The model of these frames. `shared` are the first four above, for the constructor."""
        raise NotImplementedError

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], **shared: Any) -> Self:
        """The inverse of `arrays`. Raises KeyError or ValueError for arrays that do not fit together."""
        raise NotImplementedError

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """What was learned beside the fields above, for the scene file."""

    @property
    @abstractmethod
    def luma(self) -> Array:
        """(h, w) uint8: the empty view."""

    @abstractmethod
    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        """A registered frame against the view. It may be taken to have the light of the frame `like`."""

    def refined(self, pictures: Sequence[Picture], size: Perspective, objects: Sequence[Array] = ()) -> Self:
        """A copy that is fitted further on these frames, now that the objects' size or boxes are known."""
        return replace(self, height=size.typical)

    def adapt(self, frames: Frames, size: Perspective, rate: float, start: Self | None = None) -> Frames:
        """Hand each frame of a clip the background that belongs to it, going on from `start` if given."""
        return frames

    def is_at(self, registration: Registration) -> bool:
        """Whether the camera has not moved since the background last saw it."""
        return registration.warp is (self.registration and self.registration.warp)

    def subtract(self, picture: Picture, last: Registration | None = None) -> Subtraction:
        """Register one frame, and compare it."""
        registration = self.landmarks.locate(picture.luma, last or self.registration)
        return self.compare(registration.register(picture), registration, None)

    def apply(self, snippet: Snippet) -> Foreground:
        """The foreground of a window. The middle frame's light and registration serve all that they fit."""
        current: Background = snippet.frames[0].background or self
        pictures, middle = snippet.with_neighbour, len(snippet.times) // 2
        if not pictures:
            empty = Subtraction(Registration(), self.luma, Picture(self.luma), self.luma, 0 * self.luma, 0)
            return Foreground(snippet, [empty] * len(snippet.times))
        first = current.subtract(pictures[middle])
        done = {middle: first}
        limit = MAX_GROWTH * first.area + (self.height / 4) ** 2
        at_rest = current.is_at(first.registration)
        # Outwards from the middle, so that each frame starts from the registration of its neighbour.
        for t in (*range(middle + 1, len(pictures)), *range(middle - 1, -1, -1)):
            last = done[t - 1 if t > middle else t + 1].registration
            guess = first.registration if at_rest else current.landmarks.locate(pictures[t].luma, last)
            quick = current.compare(guess.register(pictures[t]), guess, first)
            done[t] = quick if quick.area <= limit else current.subtract(pictures[t], last)
        return Foreground(snippet, [done[t] for t in range(len(pictures))])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GivenForeground(Background):
    """The foreground from a user's own function, `Model.segment`, which comes with the frames.

    A learned background still registers them, and serves the features. Nothing is absorbed: that is for the
    user's function to do.
    """

    learned: Background

    @classmethod
    def over(cls, learned: Background) -> Self:
        return cls(learned=learned, **{f.name: getattr(learned, f.name) for f in fields(Background)})

    def arrays(self) -> dict[str, Array]:
        return self.learned.arrays()

    @property
    def luma(self) -> Array:
        return self.learned.luma

    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        return self.learned.compare(picture, registration, like)

    def refined(self, pictures: Sequence[Picture], size: Perspective, objects: Sequence[Array] = ()) -> Self:
        return self.over(replace(self.learned, height=size.typical))

    def subtract(self, picture: Picture, last: Registration | None = None) -> Subtraction:
        return self._given(super().subtract(picture, last), picture)

    def apply(self, snippet: Snippet) -> Foreground:
        frames = self.learned.apply(snippet).frames
        # A snippet without pictures has blank frames.
        return Foreground(snippet, [*map(self._given, frames, snippet.with_neighbour)] or frames)

    def _given(self, frame: Subtraction, picture: Picture) -> Subtraction:
        assert picture.levels is not None
        levels = frame.registration.undo(picture.levels) * frame.registration.visible(self.watched)
        return replace(frame, levels=levels)
