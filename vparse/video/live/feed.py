"""A clip that is watched: read once, a connection at a time, until it ends or someone stops it."""

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import repeat

from vparse.video.clip import Clip, Frame
from vparse.video.clock import local
from vparse.video.images import Form, Size

MAX_PENDING = 2**16  # frames that may have been read and not yet scored


class Feed(Clip):
    """`frames` gives those of the connection that `connect` has made. Their numbers and times run on."""

    repeatable = False

    def __init__(self, name: str, source: str | None, stop: threading.Event) -> None:
        super().__init__(name, source)
        self.still_size: Size | None = None  # set it, to have `still` keep frames at this size
        self.skipped = 0  # frames that were not decoded, for lack of time
        self.lost = False  # whether a connection has broken, and no other is made yet
        self.idle: Callable[[], None] = lambda: None  # called now and then, while it is lost
        self._stop = stop
        self._taken: deque[tuple[int, float]] = deque(maxlen=MAX_PENDING)  # frames, with seconds since 1970
        self._stills: deque[Frame] = deque()

    @abstractmethod
    def connect(self) -> bool:
        """Wait until there are frames to read. False once there will be no more."""

    def close(self) -> None:
        """Let go of the source."""

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """Frames before it are forgotten."""
        while len(self._taken) > 1 and self._taken[1][0] <= number:
            self._taken.popleft()
        return local(self._taken[0][1]) if self._taken else None

    def still(self, number: int) -> Frame | None:
        """A frame that was read, with its chroma. Those before it are forgotten."""
        while self._stills and self._stills[0].number < number:
            self._stills.popleft()
        return self._stills[0] if self._stills and self._stills[0].number == number else None


class Replay(Feed):
    """A recording on disk, watched as if it were a pipe."""

    def __init__(self, clip: Clip, stop: threading.Event) -> None:
        super().__init__(clip.name, clip.source, stop)
        self._clip, self._begun = clip, False

    @property
    def size(self) -> Size:
        return self._clip.size

    @property
    def _stated_rate(self) -> float | None:
        return self._clip.rate

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """The recording's own or, if it has none, when the frame was read."""
        read = super().time_of_day(number, time)
        return self._clip.time_of_day(number, time) or read

    def _content_hash(self) -> str | None:
        return self._clip.fingerprint()

    def connect(self) -> bool:
        begun, self._begun = self._begun, True
        return not (begun or self._stop.is_set())

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        frames = self._clip.frames(first, last, size=form.size, colour=form.colour, chroma=form.chroma)
        size = self.still_size
        stills = self._clip.frames(first, last, size=size, chroma=True) if size else repeat(None)
        for frame, still in zip(frames, stills, strict=False):
            if still:
                self._stills.append(still)
            self._taken.append((frame.number, time.time()))
            yield frame
            if self._stop.is_set():
                return
        self.length = self._clip.length
