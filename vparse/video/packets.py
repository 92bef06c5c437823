"""A video's packets, and the times of its frames."""

import heapq
from collections.abc import Iterator
from fractions import Fraction

import av
from av.container import InputContainer

from vparse.video.decoding import Slot

# Containers without a table of frames: their readers step over damage in silence. Between two packets they
# put a few dozen bytes of their own, so a longer stretch that belongs to no packet was lost.
_SEQUENTIAL = ("matroska,webm", "avi")
_OVERHEAD = 128  # bytes
MAX_LOST = 100_000  # frames in one hole; a longer jump is a damaged timestamp


class Timeline:
    """Reads the packets of a video stream, and gives the decoded frames their times."""

    def __init__(self, container: InputContainer, stream: av.VideoStream, rate: float | None) -> None:
        self._container, self._stream = container, stream
        self._tick = stream.time_base or Fraction(0)  # seconds
        self._period = 1 / rate if rate else None
        self._raw = bool(container.format.flags & av.format.Flags.no_timestamps.value)
        self.stamped = not self._raw and container.format.name != "avi"
        self.error: str | None = None  # why reading stopped early
        self.end = 0.0  # seconds from the first frame to the end of the latest
        self._stamps: list[int] = []  # a heap of those read and not yet given out, if not `stamped`
        self._origin: int | None = None
        self._time: float | None = None
        self._frames = 0
        self._in_hole = False

    def packets(self) -> Iterator[tuple[av.Packet, bool]]:
        """Each packet of the stream, and whether data was lost before it."""
        sequential = self._container.format.name in _SEQUENTIAL
        end, after_hole = None, False
        try:
            for packet in self._container.demux():
                if sequential and packet.pos is not None:
                    after_hole |= end is not None and packet.pos - end > _OVERHEAD and self._is_lost(end)
                    end = packet.pos + packet.size
                if packet.size and packet.stream.index == self._stream.index:
                    if not self.stamped and packet.dts is not None:
                        heapq.heappush(self._stamps, packet.dts)
                    yield packet, after_hole
                    after_hole = False
        except av.FFmpegError as error:
            self.error = error.strerror

    def _is_lost(self, offset: int) -> bool:
        return True

    def times(self, slot: Slot) -> list[float | None]:
        """The times of the frames that the container lost just before this one, and lastly its own."""
        before, time = self._time, self._time_of(slot)
        self._time, self._frames = time, self._frames + 1
        self._in_hole = slot.after_hole or (self._in_hole and slot.frame is None)
        if time is None or self._period is None:
            return [time]
        self.end = time + self._period
        steps = round((time - before) / self._period) if self._in_hole and before is not None else 1
        lost = range(steps - 1 if steps <= MAX_LOST else 0, 0, -1)
        return [*(time - step * self._period for step in lost), time]

    def _time_of(self, slot: Slot) -> float | None:
        if self._raw:
            return self._frames * self._period if self._period else None
        stamp = slot.stamp if self.stamped or not self._stamps else heapq.heappop(self._stamps)
        if stamp is None or not self._tick:
            return None
        if self._origin is None:
            self._origin = stamp
        return float((stamp - self._origin) * self._tick)
