"""From a video's packets to its frames and their times, with a place for each frame that was lost."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer

from vparse.video.decoding import Slot, decode
from vparse.video.holes import CHECKS

MAX_LOST = 100_000  # frames in one hole; a longer jump is a damaged timestamp
_TAIL = 8  # frames by which a whole file's last packet may precede its end, given reordering


def is_raw(container: InputContainer) -> bool:
    """Whether the file is a codec's bare stream, which has no timestamps."""
    return av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)


class Timeline:
    """Reads the packets of a video stream, and gives the decoded frames their times."""

    def __init__(
        self, container: InputContainer, stream: av.VideoStream, rate: float | None, duration: float | None
    ) -> None:
        self._container, self._stream, self._duration = container, stream, duration
        self._ragged = False  # whether the file has ended early, perhaps without frames that precede its last
        self._tick = stream.time_base or Fraction(0)  # seconds
        self._period = 1 / rate if rate else None
        self._raw = is_raw(container)
        self._stamped = not self._raw and container.format.name != "avi"
        # MP4 and MOV files list every frame. Where no check for holes exists either, any damage may be one.
        self._unchecked = container.format.name not in CHECKS and "mp4" not in container.format.name
        self.error: str | None = None  # why reading stopped early
        self.uncounted = False  # whether frames were lost, and the file does not tell how many
        self.end = 0.0  # seconds from the first frame to the end of the latest
        self._stamps: list[int] = []  # a heap of those read and not yet given out, if not `_stamped`
        self._shift = 0  # ticks that the reader's own count of frames has missed
        self._origin: int | None = None

    def _packets(self) -> Iterator[tuple[av.Packet, bool]]:
        """Each packet of the stream, and whether data was lost after it."""
        held, offset = None, None
        with Path(self._container.name).open("rb") as file:
            for packet in self._demuxed():
                hole = self._is_hole(file, offset, packet.pos)
                if hole and not self._stamped:
                    self._recount(packet)
                if not self._stamped and packet.dts is not None:
                    heapq.heappush(self._stamps, packet.dts + self._shift)
                if held is not None:
                    yield held, hole
                held, offset = packet, packet.pos
        if held is not None:
            self._ragged = self._stamped and self._stream.codec_context.has_b_frames and self._is_early(held)
            yield held, False

    def _is_early(self, last: av.Packet) -> bool:
        if self._duration is None or self._period is None or last.pts is None:
            return True
        time = float((last.pts - (self._stream.start_time or 0)) * self._tick)
        return last.is_corrupt or time < self._duration - _TAIL * self._period

    def _demuxed(self) -> Iterator[av.Packet]:
        try:
            yield from (packet for packet in self._container.demux(self._stream) if packet.size)
        except av.FFmpegError as error:
            self.error = error.strerror
        except IndexError:  # PyAV's answer to a stream that appears in the middle of a damaged file
            return

    def _is_hole(self, file: BinaryIO, start: int | None, end: int | None) -> bool:
        is_whole = CHECKS.get(self._container.format.name)
        return bool(is_whole and start and end and start < end and not is_whole(file, start, end))

    def _recount(self, packet: av.Packet) -> None:
        """An AVI file's frames have no timestamps; only its index tells how many a hole swallowed."""
        index = getattr(self._stream, "index_entries", ())
        chunk = (packet.pos or 0) - 8
        place = bisect_left(index, chunk, key=lambda entry: entry.pos)
        # The reader appends what it finds to the index, so the last entry proves nothing.
        if place < len(index) - 1 and index[place].pos == chunk and packet.dts is not None:
            self._shift = index[place].timestamp - packet.dts
        else:
            self.uncounted = True

    def frames(self) -> Iterator[tuple[float | None, av.VideoFrame | None]]:
        """Each frame's time and picture. A damaged frame has no picture, nor has one that was lost whole."""
        before, adrift, near_hole = None, 0, False
        for count, slot in enumerate(decode(self._packets(), self._stream.codec_context, self._stamped)):
            time = self._time_of(slot, count)
            holed = slot.group.holed or self._ragged or (self._unchecked and slot.spoilt)
            self.uncounted |= holed and (time is None or self._raw)
            near_hole |= holed
            if near_hole and before is not None and time is not None and self._period:
                if holed and slot.frame is None:
                    adrift += 1  # its timestamp may be damaged too, so the next sound one counts them
                    continue
                steps = round((time - before) / self._period)
                lost = steps - 1 if 0 < steps <= MAX_LOST else adrift
                for step in range(1, lost + 1):
                    yield before + max(time - before, 0) * step / (lost + 1), None
                adrift = 0
            before, near_hole = before if time is None else time, holed
            self.end = (before or 0) + (self._period or 0)
            yield time, slot.frame
        for _ in range(adrift):
            yield self.end, None
            self.end += self._period or 0

    def _time_of(self, slot: Slot, count: int) -> float | None:
        if self._raw:
            return count * self._period if self._period else None
        stamp = slot.stamp if self._stamped or not self._stamps else heapq.heappop(self._stamps)
        if stamp is None or not self._tick:
            return None
        if self._origin is None:
            self._origin = stamp
        return float((stamp - self._origin) * self._tick)
