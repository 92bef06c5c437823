"""What every kind of clip has in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from vparse.box_files import BoxFile
from vparse.errors import InputError
from vparse.types import Array
from vparse.video.clock import later
from vparse.video.images import Form, Size, chroma_of, conform

log = logging.getLogger("vparse")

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
        """From a grey or RGB uint8 image of any size."""
        chroma = chroma_of(image, form.chroma_size) if form.chroma else None
        return cls(number, time, conform(image, form.size, form.colour), chroma=chroma)


class Clip(ABC):
    """A sequence of frames. Nothing is opened until it is needed, and no file stays open between reads."""

    repeatable = True  # False where the frames can be read only once

    def __init__(self, name: str, source: str | None = None) -> None:
        self.name = name
        self.source = source  # an absolute path, or None for frames in memory
        self.length: int | None = None  # the true number of frames, once that is known
        self.duration: float | None = None  # its seconds, known with `length` if it has times
        self.fps: float | None = None  # the user's word on the rate, which overrides the clip's own
        self.began: datetime | None = None  # the user's word on the time of its first frame
        self.stretched: Size | None = None  # a size of other proportions at which it has shown a scene's view
        self.detections: BoxFile | None = None  # from the user's own detector
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Clip {self.name!r} from {self.source or 'memory'}>"

    @property
    @abstractmethod
    def size(self) -> Size:
        """Width and height, as a player shows the clip."""

    @property
    def sent_size(self) -> Size:
        """That of the frames to come, before they are resampled. A camera may return with another."""
        return self.size

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """When a frame that has been read was taken, if that is known."""
        began = self.began or self.stated_began
        return None if began is None or time is None else later(began, time)

    @property
    def stated_began(self) -> datetime | None:
        """The time of day at the first frame, if the clip states one."""
        return None

    @property
    def rate(self) -> float | None:
        """Frames a second, if known."""
        return self.fps or self._stated_rate

    @property
    def _stated_rate(self) -> float | None:
        return None

    @property
    def start(self) -> float | None:
        """Seconds on the recorder's clock at the first frame, if it has one."""
        return None

    @property
    def recipe(self) -> dict[str, Any]:
        """What `reopen` needs beside the source, to read the clip in the same way."""
        boxes = {"detections": self.detections.recipe} if self.detections else {}
        return ({"fps": self.fps} if self.fps else {}) | boxes

    @property
    def count(self) -> int | None:
        """An estimate of the number of frames, good for progress bars only."""
        return self.length

    def fingerprint(self) -> str | None:
        """A quick hash of the content and how it is read, or None where taking it would use the frames up."""
        content = self._content_hash()
        content = f"{content}+{self.detections.stamp}" if content and self.detections else content
        return f"{content}@{self.fps!r}" if content and self.fps else content

    def check_detections(self) -> None:
        """Warn if they seem to be of other footage."""
        for doubt in self.detections.doubts(self.size, self.length) if self.detections else ():
            self._warn(doubt)

    def _content_hash(self) -> str | None:
        return None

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
        return self._within(first, last, Form(size or self.size, colour, chroma))

    def _within(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        empty, before, resumed = True, None, False
        for frame in self._read(first, last, form):
            resumed |= frame.resumed or self._is_pause(before, frame.time)
            empty, before = False, frame.time
            if resumed:  # the mark waits for a frame that has a picture
                frame, resumed = replace(frame, resumed=not frame.damaged), frame.damaged
            yield replace(frame, time=(frame.number - 1) / self.fps) if self.fps else frame
        if empty:
            raise PastTheEndError(
                f"{self._where} has only {self.length} frames, so no range can begin at {first}"
            )

    def _is_pause(self, before: float | None, after: float | None) -> bool:
        if before is None or after is None or after - before <= PAUSE_SECONDS:
            return False
        rate = self._stated_rate
        return rate is not None and (after - before) * rate > PAUSE_FRAMES

    @abstractmethod
    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        """Yield the range's frames, and set `length` on reaching the clip's end."""

    @property
    def _where(self) -> str:
        return self.source or f"clip {self.name}"

    def _warn(self, message: str) -> None:
        """Warn once, however often the clip is read."""
        if message in self._warned or len(self._warned) > MAX_WARNINGS:
            return
        self._warned.add(message)
        if len(self._warned) > MAX_WARNINGS:
            message = "there are more faults, which are not listed"
        log.warning("%s: %s", self._where, message)


class UnreadableClip(Clip):
    """Stands in for a source that cannot be used, so that it fails alone and the other clips go on."""

    def __init__(self, name: str, source: str | None, reason: str) -> None:
        super().__init__(name, source)
        self.reason = reason

    @property
    def size(self) -> Size:
        raise InputError(self.reason)

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        raise InputError(self.reason)
