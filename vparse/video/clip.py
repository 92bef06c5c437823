"""What every kind of clip has in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

from vparse.errors import InputError
from vparse.types import Array
from vparse.video.images import Size

log = logging.getLogger("vparse")

MAX_WARNINGS = 20  # for one clip, so that a ruined file does not bury other messages


@dataclass(frozen=True)
class Frame:
    """One frame of a clip. A damaged one keeps its number and has no image."""

    number: int  # position in the clip, from 1
    time: float | None  # seconds since the first frame
    image: Array | None = field(repr=False)  # uint8, full range: grey (h, w) or RGB (h, w, 3)
    damaged: bool = False


class Clip(ABC):
    """A sequence of frames. Nothing is opened until it is needed, and no file stays open between reads."""

    repeatable = True  # False where the frames can be read only once

    def __init__(self, name: str, source: str | None = None) -> None:
        self.name = name
        self.source = source  # an absolute path, or None for frames in memory
        self.length: int | None = None  # the true number of frames, once that is known
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Clip {self.name!r} from {self.source or 'memory'}>"

    @property
    @abstractmethod
    def size(self) -> Size:
        """Width and height, as a player shows the clip."""

    @property
    def rate(self) -> float | None:
        """Frames a second, if known."""
        return None

    @property
    def count(self) -> int | None:
        """An estimate of the number of frames, good for progress bars only."""
        return self.length

    @abstractmethod
    def fingerprint(self) -> str | None:
        """A quick hash of the content, or None where taking it would use the frames up."""

    def frames(
        self, first: int = 1, last: int | None = None, *, size: Size | None = None, colour: bool = False
    ) -> Iterator[Frame]:
        """Stream frames `first` to `last`, both included, resampled to `size` (width, height) if given."""
        if first < 1 or (last is not None and last < first):
            raise InputError(
                f"frames {first}:{'' if last is None else last} are no range; "
                "frames count from 1, and the last cannot come before the first"
            )
        return self._within(first, last, size or self.size, colour)

    def _within(self, first: int, last: int | None, size: Size, colour: bool) -> Iterator[Frame]:
        empty = True
        for frame in self._read(first, last, size, colour):
            empty = False
            yield frame
        if empty:
            raise InputError(f"{self._where} has only {self.length} frames, so no range can begin at {first}")

    @abstractmethod
    def _read(self, first: int, last: int | None, size: Size, colour: bool) -> Iterator[Frame]:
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

    def fingerprint(self) -> None:
        return None

    def _read(self, first: int, last: int | None, size: Size, colour: bool) -> Iterator[Frame]:
        raise InputError(self.reason)
