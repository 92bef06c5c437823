"""What every kind of clip has in common: its frames in one form, their range and rate, and their times."""

import hashlib
import logging
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from numbers import Real
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vparse.errors import InputError
from vparse.io.box_files import BoxFile
from vparse.types import Array

log = logging.getLogger("vparse")


Size = tuple[int, int]  # width, height

MAX_PIXELS = 2**26  # twice an 8K frame
MAX_SIDE = 16384
NEUTRAL = 128  # the chroma of grey
TINT = 2  # levels of chroma; rounding in codecs and converters tints a grey picture by no more


@dataclass(frozen=True)
class Form:
    """How a reader wants its frames."""

    size: Size
    colour: bool = False  # RGB images, not grey ones
    chroma: bool = False  # chroma planes beside them

    @property
    def chroma_size(self) -> Size:
        return (self.size[0] + 1) // 2, (self.size[1] + 1) // 2

    def image_of(self, image: Array) -> Array:
        """A contiguous image of this size and kind, from a grey or RGB uint8 one."""
        if image.ndim == 3 and not self.colour:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        image = resample(image, self.size)
        if image.ndim == 2 and self.colour:
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        return np.ascontiguousarray(image)

    def chroma_of(self, image: Array) -> Array | None:
        """The Cb and Cr of a grey or RGB uint8 image; None if it has no colour, or they are not wanted."""
        if image.ndim == 2 or not self.chroma:
            return None
        planes = cv2.cvtColor(resample(image, self.chroma_size), cv2.COLOR_RGB2YCrCb)
        return unless_grey(np.ascontiguousarray(planes[..., :0:-1]))


def check_size(size: Size, where: object) -> Size:
    """Refuse a frame past the limits, before memory is spent on it."""
    if math.prod(size) > MAX_PIXELS or max(size) > MAX_SIDE:
        raise InputError(
            f"{where} is {size[0]}x{size[1]} pixels, past the limit of {MAX_SIDE} a side "
            f"and {MAX_PIXELS:,} in all; scale it down"
        )
    return size


def size_of(image: Array) -> Size:
    return image.shape[1], image.shape[0]


def as_bytes(image: Array) -> Array:
    """Convert uint8, uint16 or floats in 0..1 to uint8. Raises ValueError for anything else."""
    if image.dtype == np.uint8:
        return image
    if image.dtype.kind == "u" and image.itemsize == 2:
        return ((image.astype(np.uint32) + 128) // 257).astype(np.uint8)
    if image.dtype.kind != "f":
        raise ValueError(f"its type is {image.dtype}; convert it to uint8, uint16, or floats from 0 to 1")
    low, high = image.min(), image.max()
    # Resampling filters overshoot a little; values on a scale of 255 overshoot a lot.
    if not (low >= -0.25 and high <= 1.25):
        raise ValueError(f"its values run from {low:g} to {high:g}; scale floats to lie from 0 to 1")
    return np.rint(np.clip(image, 0, 1).astype(np.float32) * 255).astype(np.uint8)


def resample(image: Array, size: Size) -> Array:
    """Average by area when shrinking, and interpolate when enlarging."""
    width, height = size_of(image)
    if (width, height) == tuple(size):
        return image
    factor = min(width / size[0], height / size[1])
    # OpenCV halves many times quicker than it averages by any other factor.
    if factor >= 4 and width % 2 == height % 2 == 0:
        return resample(cv2.resize(image, (width // 2, height // 2), interpolation=cv2.INTER_AREA), size)
    if 2 < factor < 4:  # interpolation skips no pixel while it shrinks by less than two
        image = cv2.resize(image, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_LINEAR)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if factor >= 1 else cv2.INTER_LINEAR)


def unless_grey(chroma: Array) -> Array | None:
    return chroma if chroma.min() < NEUTRAL - TINT or chroma.max() > NEUTRAL + TINT else None


def with_chroma(grey: Array, chroma: Array | None) -> Array:
    """The RGB image of a grey one and its Cb and Cr."""
    if chroma is None:
        return cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    planes = resample(chroma, size_of(grey))
    return cv2.cvtColor(np.dstack([grey, planes[..., ::-1]]), cv2.COLOR_YCrCb2RGB)


# Times of day are counted in seconds and only shown in a zone, so daylight saving cannot bend them.


def local(seconds: float, zone: tzinfo | None = None) -> datetime:
    """Seconds since 1970, to the millisecond and in a zone, by default this machine's."""
    return (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=round(1000 * seconds))).astimezone(zone)


def later(start: datetime, seconds: float) -> datetime:
    """So much after `start`. An offset that was this machine's then follows its daylight saving."""
    ours = start.tzinfo is not None and start.tzinfo.utcoffset(None) == start.astimezone().utcoffset()
    return local(start.timestamp() + seconds, None if ours else start.tzinfo)


def written(moment: datetime | None) -> str | None:
    """ISO 8601, with its offset."""
    return None if moment is None else moment.isoformat(timespec="milliseconds")


def read_start(start: datetime | str) -> datetime:
    """A time that the user gave. Without an offset it is this machine's local time."""
    example = "write it as 2026-03-29T14:05:00, or with an offset as 2026-03-29T14:05:00+02:00"
    try:
        moment = start if isinstance(start, datetime) else datetime.fromisoformat(start.strip())
        folds = {moment.replace(fold=fold).timestamp() for fold in (0, 1)}
    except (ValueError, AttributeError, OverflowError, OSError):
        raise InputError(f"the start {start!r} is no time in ISO 8601; {example}") from None
    if not 1970 < moment.year < 9000:
        raise InputError(f"the start {start} is in the year {moment.year}; {example}")
    if moment.tzinfo is None and len(folds) > 1:
        raise InputError(f"the clocks change around {start}, so that is no single time; {example}")
    return moment if moment.tzinfo else moment.astimezone()


_BLOCK = 2**16  # bytes
_BUDGET = 2**26  # bytes read for one clip; a smaller clip is hashed whole


def hash_files(paths: Sequence[Path]) -> str | None:
    """Hash the files' content; None if one cannot be read.

    Of a large clip only evenly spread blocks are read, and the times of change stand in for the rest.
    """
    digest = hashlib.sha256()
    try:
        stats = [path.stat() for path in paths]
        lengths = [stat.st_size for stat in stats]
        stride = 1 + sum(lengths) // _BUDGET
        digest.update(repr([lengths, [stat.st_mtime_ns for stat in stats if stride > 1]]).encode())
        for index in range(0, len(paths), min(stride, len(paths))):
            with paths[index].open("rb") as file:
                for offset in range(0, lengths[index], _BLOCK * (stride if len(paths) == 1 else 1)):
                    file.seek(offset)
                    digest.update(file.read(_BLOCK))
    except OSError:
        return None
    return digest.hexdigest()[:32]


MAX_WARNINGS = 20  # for one clip, so that a ruined file does not bury other messages
PAUSE_SECONDS, PAUSE_FRAMES = 1.0, 5  # a gap between two frames that is longer than both is a pause


class PastTheEndError(InputError):
    """A range of frames begins after the clip's last."""


@dataclass(frozen=True)
class Frame:
    """One frame of a clip. A damaged one keeps its number and has no image."""

    number: int  # position in the clip, from 1
    time: float | None  # seconds since the first frame
    image: Array | None = field(repr=False)  # uint8, full range: grey (h, w) or RGB (h, w, 3)
    damaged: bool = False
    # uint8, full range: Cb and Cr at half the size, (⌈h/2⌉, ⌈w/2⌉, 2). None unless asked for, and if grey.
    chroma: Array | None = field(default=None, repr=False)
    resumed: bool = False  # the first after a pause, so nothing moves smoothly from the frame before

    @classmethod
    def of(cls, number: int, time: float | None, image: Array, form: Form) -> "Frame":
        """From a grey or RGB image of any size. Raises ValueError if its depth is unclear."""
        image = as_bytes(image)
        return cls(number, time, form.image_of(image), chroma=form.chroma_of(image))


@dataclass(frozen=True)
class Header:
    """What a clip tells of itself before it is read."""

    size: Size  # as a player shows it
    count: int | None = None  # of its frames; an estimate, as recorders get it wrong
    rate: float | None = None  # frames a second
    began: datetime | None = None  # the time of day at the first frame
    start: float | None = None  # seconds on the recorder's own clock at the first frame


class Clip(ABC):
    """A sequence of frames. Nothing is opened until it is needed, and no file stays open between reads.

    A new kind of clip gives `header` and `_read`, and `_content_hash` if its results may be reused.
    """

    repeatable = True  # False where the frames can be read only once
    is_feed = False  # True for a source of `watch`

    def __init__(self, name: str, source: str | None = None) -> None:
        self.name = name
        self.source = source  # an absolute path, or None for frames in memory
        self.length: int | None = None  # the true number of frames, once that is known
        self.duration: float | None = None  # its seconds, known with `length` if it has times
        self.fps: float | None = None  # given by the user; it overrides the rate that the clip states
        self.began: datetime | None = None  # given by the user: the time of day at the first frame
        self.stretched: Size | None = None  # its size, once checked to be the scene's view stretched
        self.detections: BoxFile | None = None  # from the user's own detector
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Clip {self.name!r} from {self.source or 'memory'}>"

    @property
    @abstractmethod
    def header(self) -> Header:
        """Raises InputError if the clip does not open."""

    @abstractmethod
    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        """Yield the range's frames, and set `length` on reaching the clip's end."""

    def _content_hash(self) -> str | None:
        return None

    @property
    def size(self) -> Size:
        """Width and height, as a player shows the clip."""
        return self.header.size

    @property
    def sent_size(self) -> Size:
        """That of the frames to come, before they are resampled. A camera may return with another."""
        return self.size

    @property
    def rate(self) -> float | None:
        """Frames a second, if known."""
        return self.fps or self.header.rate

    @property
    def count(self) -> int | None:
        """An estimate of the number of frames, good for progress bars only."""
        with suppress(InputError):  # reading the clip reports it
            return self.length or (self.header.count if self.repeatable else None)
        return None

    @property
    def recipe(self) -> dict[str, Any]:
        """What `reopen` needs beside the source, to read the clip in the same way."""
        boxes = {"detections": self.detections.recipe} if self.detections else {}
        return ({"fps": self.fps} if self.fps else {}) | boxes

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """When a frame that has been read was taken, if that is known."""
        began = self.began or self.header.began
        return None if began is None or time is None else later(began, time)

    def fingerprint(self) -> str | None:
        """A quick hash of the content and how it is read, or None where taking it would use the frames up."""
        content = self._content_hash()
        content = f"{content}+{self.detections.stamp}" if content and self.detections else content
        return f"{content}@{self.fps!r}" if content and self.fps else content

    def check_detections(self) -> None:
        """Warn if they seem to be of other footage."""
        for doubt in self.detections.doubts(self.size, self.length) if self.detections else ():
            self._warn(doubt)

    def frames(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        size: Size | None = None,
        colour: bool = False,
        chroma: bool = False,
    ) -> Iterator[Frame]:
        """Stream frames `first` to `last`, both included, resampled to `size` (width, height) if given.

        `colour` asks for RGB images. `chroma` adds the chroma planes, which cost far less.
        """
        if first < 1 or (last is not None and last < first):
            raise InputError(
                f"frames {first}:{'' if last is None else last} are no range; "
                "frames count from 1, and the last cannot come before the first"
            )
        return self.frames_as(Form(size or self.size, colour, chroma), first, last)

    def frames_as(self, form: Form, first: int, last: int | None) -> Iterator[Frame]:
        """The frames of a valid range, with pauses marked, and timed by `fps` if that is given."""
        rate = self.header.rate
        longest_gap = max(PAUSE_SECONDS, PAUSE_FRAMES / rate) if rate else math.inf
        frame, before, resumed = None, None, False
        for frame in self._read(first, last, form):
            gap = 0 if before is None or frame.time is None else frame.time - before
            before, resumed = frame.time, resumed or frame.resumed or gap > longest_gap
            if resumed:  # the mark waits for a frame that has a picture
                frame, resumed = replace(frame, resumed=not frame.damaged), frame.damaged
            yield replace(frame, time=(frame.number - 1) / self.fps) if self.fps else frame
        if frame is None:
            message = f"{self._where} has only {self.length} frames, so no range can begin at {first}"
            raise PastTheEndError(message)

    @property
    def _where(self) -> str:
        """What messages call it."""
        return self.source or f"clip {self.name}"

    def _warn(self, message: str) -> None:
        """Warn once, however often the clip is read."""
        if message not in self._warned and len(self._warned) <= MAX_WARNINGS:
            self._warned.add(message)
            rest = "there are more faults, which are not listed"
            log.warning("%s: %s", self._where, rest if len(self._warned) > MAX_WARNINGS else message)


class UnreadableClip(Clip):
    """Stands in for a source that cannot be used, so that it fails alone and the other clips go on."""

    def __init__(self, name: str, source: str | None, reason: str) -> None:
        super().__init__(name, source)
        self.reason = reason

    @property
    def header(self) -> Header:
        raise InputError(self.reason)

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        raise InputError(self.reason)


Span = tuple[int, int | None]

ASPECT_SLACK = 0.02  # rounding to even sides changes the proportions by less


def read_span(text: str) -> Span:
    """The frames that FIRST:[LAST] names."""
    match = re.fullmatch(r"([0-9]{1,15}):([0-9]{0,15})", text.strip())
    if not match or int(match[1]) < 1 or int(match[2] or match[1]) < int(match[1]):
        raise InputError(
            f"{text or 'an empty text'} is no range of frames; "
            "write FIRST:LAST or FIRST:, as in 1:300, counting from 1"
        )
    return int(match[1]), int(match[2]) if match[2] else None


def checked_rate(rate: object) -> float | None:
    """A frame rate that the user gave, if any."""
    if rate is None:
        return None
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0.001 <= float(rate) <= 10_000:
        raise InputError(f"{rate!r} is no frame rate; give frames a second, from 0.001 to 10000")
    return float(rate)


def same_proportions(one: Size, other: Size) -> bool:
    return abs(math.log(one[0] * other[1] / (one[1] * other[0]))) <= ASPECT_SLACK


def check_proportions(clip: Clip, size: Size, other: str = "the scene") -> None:
    """Refuse a clip that is not the same view as one of `size` at another resolution."""
    (width, height), (wide, high) = clip.size, size
    if not same_proportions(clip.size, size):
        raise InputError(
            f"clip {clip.name} is {width}x{height}, but {other} is {wide}x{high}, which has other "
            "proportions; give clips of one camera, or fit a scene for this one"
        )


def scaled(size: Size, factor: float) -> Size:
    return max(1, round(size[0] * factor)), max(1, round(size[1] * factor))
