"""From a clip's frames to the short runs that become windows.

A `WorkingFrame` holds a `Picture` at the working scale. `screened` flags the blank, repeated and frozen
frames, and `cut` groups the rest into snippets. Image operations that the stages share are here too.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag, auto
from statistics import NormalDist
from typing import Any

import cv2
import numpy as np

from vparse.io.video.clip import Frame, with_chroma
from vparse.types import Array
from vparse.vision.settings import WindowSettings

STEPS = 40  # byte values that stand for a contrast of one threshold
BYTES = np.arange(256, dtype=np.float32)

_SIGMOID = (len(BYTES) * np.tanh(np.log(3) * BYTES / STEPS / 2)).astype(np.uint8)


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """Brightness and colour apart, as codecs keep them: colour is the coarser, and the less noisy."""

    luma: Array  # (h, w) uint8
    chroma: Array | None = None  # (⌈h / 2⌉, ⌈w / 2⌉, 2) uint8: Cb and Cr; None for grey footage
    levels: Array | None = None  # (h, w): P(f = 1) in 255ths, if the user's own function gives it

    @property
    def planes(self) -> list[Array]:
        """The luma, and the chroma if there is any."""
        return [self.luma] if self.chroma is None else [self.luma, self.chroma]

    def resized(self, size: tuple[int, int]) -> "Picture":
        luma = cv2.resize(self.luma, size, interpolation=cv2.INTER_AREA)
        levels = None if self.levels is None else cv2.resize(self.levels, size, interpolation=cv2.INTER_AREA)
        half = halved(luma.shape)
        chroma = None if self.chroma is None else cv2.resize(self.chroma, half, interpolation=cv2.INTER_AREA)
        return Picture(luma, chroma, levels)

    def rgb(self) -> Array:
        return with_chroma(self.luma, self.chroma)


def mixed(where: Array, new: Picture, old: Picture) -> Picture:
    """The `old` picture, with the `new` one at the pixels `where`."""
    luma = np.where(where, new.luma, old.luma)
    if old.chroma is None or new.chroma is None:
        return Picture(luma, old.chroma)
    return Picture(luma, np.where(where[::2, ::2, None], new.chroma, old.chroma))


def halved(shape: tuple[int, ...]) -> tuple[int, int]:
    """The width and height of the chroma that goes with an image of this shape."""
    return (shape[1] + 1) // 2, (shape[0] + 1) // 2


def probability(contrast: Array) -> Array:
    """P(f = 1) = 2 / (1 + exp(−λ |I − B|)) − 1 in 255ths, from contrast in STEPS; λ is log 3 a threshold."""
    return cv2.LUT(contrast, _SIGMOID)


def is_foreground(levels: Array) -> Array:
    """The paper's threshold of one half, on a probability in 255ths."""
    return levels > 127


def above(image: Array, level: float) -> Array:
    """255 where the image is above a level, and 0 elsewhere."""
    return cv2.threshold(image, level, 255, cv2.THRESH_BINARY)[1]


def median(values: Array) -> float:
    """The median, for a fraction of the cost of NumPy's."""
    return float(np.sort(values, axis=None)[values.size // 2])


def deviation(differences: Array) -> float:
    """The standard deviation of the noise in some differences, from their median size."""
    return median(np.abs(differences)) / NormalDist().inv_cdf(3 / 4)


def square(side: int) -> Array:
    """A kernel for morphology."""
    return np.ones((side, side), np.uint8)


NEIGHBOURS = square(3)  # a pixel and its neighbours


def dilated(mask: Array, side: int) -> Array:
    """A boolean mask, grown by a square of that side."""
    return cv2.dilate(mask.view(np.uint8), square(side)).view(bool)


def edge_strength(image: Array) -> Array:
    """The morphological gradient: the range of the values around each pixel."""
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, NEIGHBOURS)


def smoothed(contrast: Array) -> Array:
    """Contrast without the noise of single pixels."""
    return cv2.GaussianBlur(contrast, NEIGHBOURS.shape, 0.7)


def local_mean(image: Array) -> Array:
    """The mean over 5 × 5 pixels. What an image has beyond that is its fine detail."""
    return cv2.blur(image, (5, 5))


def quantile(stack: Array, share: float) -> Array:
    """Each pixel's, over a stack (n, ...) of bytes."""
    return ranked(stack, round(share * (len(stack) - 1)))


def ranked(stack: Array, rank: int | Array) -> Array:
    """Each pixel's value of that rank, from 0, in a stack (n, ...). With bytes each may have its own rank."""
    if stack.dtype != np.uint8:
        return np.partition(stack, rank, axis=0)[rank]
    # A binary search for the highest value that no more than `rank` lie below is 15 times as quick as a sort.
    value = np.zeros(stack.shape[1:], np.uint8)
    for bit in np.uint8(128) >> np.arange(8, dtype=np.uint8):
        value |= bit * ((stack < value | bit).view(np.uint8).sum(axis=0, dtype=np.uint16) <= rank)
    return value


USUAL_RATE = 25.0  # frames a second, where neither the clip nor the scene has a rate
MIN_SIGHTINGS = 4  # frames, windows or tracks that must show the same thing, as fewer may agree by chance
MIN_EXAMPLES = 10  # from which a size, a rate or a correlation is estimated


class Flag(IntFlag):
    """What is special about a frame. Scene files store these bits, so a new one comes last."""

    DAMAGED = auto()
    BLANK = auto()
    FROZEN = auto()
    LOST = auto()  # it shows another view than the scene's
    REPEAT = auto()  # a copy of the frame before, whose result it takes
    CHANGED = auto()  # a lasting change was absorbed here
    RESUMED = auto()  # the first after a pause
    UNEXPLAINED = auto()  # something large moves in it that no object of the parse holds
    CLUTTERED = auto()  # as by snow or a web


UNSCORED = int(Flag.BLANK | Flag.FROZEN | Flag.LOST)  # such a frame shows nothing of the view
UNUSABLE = int(Flag.DAMAGED) | UNSCORED


@dataclass(frozen=True, eq=False)
class WorkingFrame:
    """A frame at the working scale. Only those that are to be parsed have a picture."""

    number: int
    time: float | None
    flags: int = 0
    picture: Picture | None = field(default=None, repr=False)
    colour: Array | None = field(default=None, repr=False)  # RGB, if the model measures it
    background: Any = field(default=None, repr=False)  # as it has adapted; None for the scene's own
    # (N, 5) from the user's detector: left, top, width and height in shares of the frame, and confidence
    boxes: Array | None = field(default=None, repr=False)
    labels: Array | None = field(default=None, repr=False)  # (N,): their classes, as text
    original: Array | None = field(default=None, repr=False)  # RGB for a detector, if it cannot be read again

    @classmethod
    def of(cls, frame: Frame) -> "WorkingFrame":
        flags = int(Flag.RESUMED) if frame.resumed else 0
        if frame.damaged or frame.image is None:
            return cls(frame.number, frame.time, flags | int(Flag.DAMAGED))
        if frame.image.ndim == 2:
            return cls(frame.number, frame.time, flags, Picture(frame.image, frame.chroma))
        grey = cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)
        return cls(frame.number, frame.time, flags, Picture(grey, frame.chroma), frame.image)

    def bare(self, flags: int = 0) -> "WorkingFrame":
        """Without its images, and with more flags."""
        return WorkingFrame(self.number, self.time, self.flags | int(flags))

    def with_boxes(self, rows: Array, labels: Array | None, size: tuple[int, int]) -> "WorkingFrame":
        """With boxes (N, 5) that are given in pixels of a frame of `size`."""
        return replace(self, boxes=rows / (*size, *size, 1), labels=labels, original=None)

    def boxes_only(self) -> "WorkingFrame":
        return replace(self.bare(), boxes=self.boxes, labels=self.labels)

    def resized(self, size: tuple[int, int]) -> "WorkingFrame":
        colour = None if self.colour is None else cv2.resize(self.colour, size, interpolation=cv2.INTER_AREA)
        return replace(self, picture=self.picture and self.picture.resized(size), colour=colour)


Frames = Iterator[WorkingFrame]

MIN_CONTRAST = 0.1  # as a share of the scene's; a frame with less is blank
MOTION_PIXELS = 8  # changed pixels, at half the size, from which something has moved
MAX_REPEATS = 5  # copies of a frame that a recorder sends to keep up its rate
MIN_SENSOR_NOISE = 0.1  # mean grey levels between two frames of a live camera

HasObject = Callable[[Picture, Array | None], bool]
"""Whether a picture has an object at these pixels of half its size or, given none, anywhere."""


def screened(
    frames: Iterable[WorkingFrame],
    watched: Array,
    contrast: float,
    empty_view: Array | None = None,
    has_object: HasObject | None = None,
) -> Frames:
    """The frames, of which the blank, repeated and frozen ones are flagged and have no picture.

    A frame is a repeat if it equals the one before while objects are under way: an empty view may well stay
    as it is. A few repeats are a recorder's filling, and more are a frozen picture. A pixel changes by
    `contrast` grey levels when something moves, and by less when it is only encoded again.
    """
    size = halved(watched.shape)
    counted = cv2.resize(watched.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) * 255
    still: _Still | None = None
    for frame in _mark_blanks(frames, empty_view):
        if still and (not frame.picture or frame.flags & Flag.RESUMED):
            yield from still.release(repeats=False)
            still = None
        if not frame.picture:
            yield frame
            continue
        small = cv2.resize(frame.picture.luma, size, interpolation=cv2.INTER_LINEAR)
        if still is None:
            still = _Still(frame.picture, small, small)
            yield frame
            continue
        changed = cv2.bitwise_and(above(cv2.absdiff(small, still.small), contrast), counted)
        count = cv2.countNonZero(changed)
        if count <= 2 + 0.03 * still.motion:  # encoding a repeat still alters a few of the pixels that moved
            yield from still.take(frame, small, has_object)
        else:
            moved_before = still.changed is None or still.motion >= MOTION_PIXELS
            yield from still.release(repeats=moved_before and count >= MOTION_PIXELS)
            still = _Still(frame.picture, small, small, changed, count, still.motion)
            yield frame
    if still:
        yield from still.release(repeats=still.motion >= MOTION_PIXELS)


def _mark_blanks(frames: Iterable[WorkingFrame], empty_view: Array | None) -> Frames:
    """Blank frames have lost the view's contrast, or are black or white all over where the view is not."""
    usual, usually_saturated = (0.0, False) if empty_view is None else _contrast(empty_view)
    for frame in frames:
        if frame.picture:
            contrast, saturated = _contrast(frame.picture.luma)
            if contrast < MIN_CONTRAST * usual or (saturated and not usually_saturated):
                frame = frame.bare(Flag.BLANK)
        yield frame


def _contrast(image: Array) -> tuple[float, bool]:
    """The spread of most grey levels, which a caption does not change; and whether all are black or white."""
    step = max(1, min(image.shape) // 48)
    thumb = np.sort(cv2.blur(image[::step, ::step].copy(), (3, 3)), axis=None, kind="stable")
    saturated = thumb[-1] - thumb[0] < 8 and not 24 < thumb[0] < 230
    return float(thumb[-1 - len(thumb) // 10] - thumb[len(thumb) // 10]), bool(saturated)


@dataclass
class _Still:
    """A picture, and the frames after it that have not changed."""

    picture: Picture
    small: Array  # the picture at half the size
    latest: Array  # the last of those frames, likewise
    changed: Array | None = None  # the pixels that changed when the picture came; None for a first frame
    motion: int = 0  # how many they were
    earlier_motion: int = 0  # the same for the picture before
    waiting: list[WorkingFrame] = field(default_factory=list)
    noiseless: bool = False
    frozen: bool | None = None  # not known until the frames are too many to be repeats

    def take(self, frame: WorkingFrame, small: Array, has_object: HasObject | None) -> Frames:
        """Add an unchanged frame. The frames are held back until they are too many to be repeats."""
        self.waiting.append(frame)
        if self.frozen is None:
            self.noiseless |= cv2.norm(small, self.latest, cv2.NORM_L1) <= MIN_SENSOR_NOISE * small.size
            self.latest = small
            if len(self.waiting) <= MAX_REPEATS:
                return
            # Frozen means that motion stopped at once, and that the sensor's noise stopped with it.
            abrupt = min(self.motion, self.earlier_motion) >= MOTION_PIXELS
            if has_object:
                abrupt = (abrupt or self.changed is None) and self.noiseless
                abrupt = abrupt and has_object(self.picture, self.changed)
            self.frozen = self.noiseless and abrupt
        yield from (held.bare(Flag.FROZEN) if self.frozen else held for held in self.waiting)
        self.waiting = []

    def release(self, repeats: bool) -> list[WorkingFrame]:
        """The frames that were held back, now that the picture has changed."""
        return [held.bare(Flag.REPEAT) if repeats else held for held in self.waiting]


JITTER = 0.1  # containers round timestamps; an interval within this share of the usual one is the usual one


@dataclass(frozen=True, eq=False, repr=False)
class Snippet:
    """The T frames of one window, and the frames of the clip that take their result from it."""

    frames: Sequence[WorkingFrame]  # without pictures where the clip has nothing to parse
    before: Picture | None  # for a window of one frame: a neighbour, which shows its motion
    times: Array  # (T,) from the first frame, in frames of the training clips
    gap: float  # from `before` to the first frame, likewise; negative if the neighbour comes after it
    owned: tuple[WorkingFrame, ...]  # without their pictures; unusable and repeated frames are among them

    @property
    def numbers(self) -> Array:
        return np.array([frame.number for frame in self.frames])

    @property
    def pictures(self) -> list[Picture]:
        return [frame.picture for frame in self.frames if frame.picture]

    @property
    def with_neighbour(self) -> list[Picture]:
        """The pictures, and then `before` if there is one."""
        return [*self.pictures, *filter(None, [self.before])]


def step_of(numbers: Array, times: Array) -> float:
    """The frames of the training clips that one frame lasts, in a window with these frames and times."""
    return float(times[-1] / (numbers[-1] - numbers[0])) if numbers[-1] > numbers[0] else 1.0


def cut(frames: Iterable[WorkingFrame], settings: WindowSettings, rate: float | None) -> Iterator[Snippet]:
    """Snippets that own each frame once: where they overlap, the one in which it is most central.

    No snippet spans an unusable frame or a pause. `rate` is that of the training clips, if known.
    """
    waiting: deque[WorkingFrame] = deque()

    def noted() -> Frames:
        for frame in frames:
            waiting.append(frame.bare())
            yield frame

    # A run is held back until the next one shows where the frames that it owns end.
    held: tuple[WorkingFrame, list[WorkingFrame]] | None = None
    for before, run in _runs(noted(), settings.frames, settings.step):
        if held:
            first, last = run[0].number, held[1][-1].number
            border = first - 1 if first > last else (first + last) // 2
            yield _snippet(*held, [waiting.popleft() for _ in range(border - waiting[0].number + 1)], rate)
        held = before, run
    if held:
        yield _snippet(*held, waiting, rate)


def _runs(
    frames: Iterable[WorkingFrame], length: int, step: int
) -> Iterator[tuple[WorkingFrame, list[WorkingFrame]]]:
    """Runs of `length` frames to parse, each with a neighbour of its first. Short ones repeat their last.

    A stretch of unusable frames gives runs without pictures, so that its results need not wait for its end.
    """
    recent: deque[WorkingFrame] = deque(maxlen=length + 1)
    fresh = 0  # frames that no run holds yet
    unusable = 0

    def latest() -> tuple[WorkingFrame, list[WorkingFrame]]:
        run = list(recent)[-length:]
        neighbour = recent[0 if len(recent) > length else min(1, len(run) - 1)]
        return neighbour, run + run[-1:] * (length - len(run))

    for frame in frames:
        if frame.flags & (UNUSABLE | Flag.RESUMED):
            if fresh:
                yield latest()
            fresh = 0
            recent.clear()
        if frame.picture:
            recent.append(frame)
            fresh, unusable = fresh + 1, 0
            if len(recent) >= length and fresh >= step:
                yield latest()
                fresh = 0
        elif frame.flags & UNUSABLE:
            if unusable % (2 * length) == 0:
                yield frame, [frame] * length
            unusable += 1
    if fresh:
        yield latest()


def _snippet(
    before: WorkingFrame, run: Sequence[WorkingFrame], owned: Iterable[WorkingFrame], rate: float | None
) -> Snippet:
    steps = np.diff([frame.number for frame in (before, *run)]).astype(float)
    # A recorder that repeats frames to keep its rate puts uneven gaps between evenly taken ones.
    uneven = len(run) > 1 and steps[1:].min() > 0 and np.ptp(steps[1:]) == 1
    if rate and all(frame.time is not None for frame in (before, *run)):
        timed = np.diff(np.array([frame.time for frame in (before, *run)], float)) * rate
        steps = np.where((np.abs(timed - steps) <= JITTER) | (timed * steps <= 0), steps, timed)
    if uneven:
        steps[1:] = steps[1:].mean()
    neighbour = before.picture if len(run) == 1 and before is not run[0] else None
    return Snippet(run, neighbour, np.append(0, steps[1:].cumsum()), float(steps[0]), tuple(owned))
