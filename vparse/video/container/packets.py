"""A video's packets in decoding order, with the holes between them, on a clock that never restarts."""

import heapq
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer

from vparse.video.container.decoding import MAX_REORDER
from vparse.video.container.holes import CHECKS
from vparse.video.container.streams import demuxed, is_raw, is_stamped

_WRAPPED = 2**32  # ticks of MPEG-TS, 13 hours; FFmpeg turns a long step back into a longer one ahead

Marked = tuple[av.Packet, bool]  # and whether data was lost after it


class Packets:
    """Reads a file's packets, or takes those of a live source, in which no hole can be seen."""

    def __init__(
        self,
        container: InputContainer,
        stream: av.VideoStream,
        period: float | None,
        live: Iterable[av.Packet] | None = None,
    ) -> None:
        self._container, self._stream, self._live = container, stream, live
        self._step = round((period or 0) / (stream.time_base or 1)) or 1  # ticks
        self._counted = not is_stamped(container) and not is_raw(container)  # as AVI's frames are
        self.stamps: list[int] = []  # if so, a heap of those read and not yet taken
        self.shift = 0  # ticks that are added to the container's timestamps
        self.room = 0.0  # the most packets of the usual size that fit between two that were found
        self.ended = False
        self.last_stamp: int | None = None  # then the last packet's, as stored; None if it is corrupt
        self.error: str | None = None  # why reading stopped early
        self.uncounted = False  # whether frames were lost, and the file does not tell how many

    def __iter__(self) -> Iterator[Marked]:
        packets = self._demuxed() if self._live is None else self._live
        if self._container.format.name == "mpegts":
            packets = _excused(self._in_place(packets))
        restarts = av.format.Flags.ts_discont in av.format.Flags(self._container.format.flags)
        if not self._counted and (restarts or self._live is not None):
            packets = self._running_on(packets)
        held, total = None, 0
        with Path(self._container.name).open("rb") if self._live is None else nullcontext() as file:
            for count, packet in enumerate(packets, 1):
                total, hole = total + packet.size, False
                if file and held is not None and held.pos and packet.pos and held.pos < packet.pos:
                    hole = self._is_hole(file, held.pos, packet.pos)
                    self.room = max(self.room, (packet.pos - held.pos - held.size) * count / total)
                if self._counted:
                    self._count(packet, hole)
                if held is not None:
                    yield held, hole
                held = packet
        if held is not None:
            self.ended = True
            self.last_stamp = None if held.pts is None or held.is_corrupt else held.pts - self.shift
            yield held, False

    def _demuxed(self) -> Iterator[av.Packet]:
        try:
            yield from demuxed(self._stream, self._container)
        except av.FFmpegError as error:
            self.error = error.strerror

    def _in_place(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
        """If MPEG-TS gives its video another number, the last packet under the old one comes too late."""
        reached = 0
        for packet in packets:
            if self._live is None and packet.pos is not None and packet.pos < reached:
                self.uncounted = True
            else:
                reached = packet.pos or reached
                yield packet

    def _running_on(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
        """Where the clock starts again at a key frame, that frame follows the one before without a gap."""
        before, recent = None, deque[int](maxlen=MAX_REORDER)
        longest = _WRAPPED if self._container.format.name == "mpegts" else float("inf")
        for packet in packets:
            if packet.pts is not None:
                stamp = packet.pts if packet.dts is None else packet.dts
                if packet.is_keyframe and before is not None and not 0 < stamp - before < longest:
                    self.shift = max(recent) + self._step - packet.pts
                before, packet.pts = stamp, packet.pts + self.shift
                recent.append(packet.pts)
            yield packet

    def _is_hole(self, file: BinaryIO, start: int, end: int) -> bool:
        is_whole = CHECKS.get(self._container.format.name)
        return is_whole is not None and not is_whole(file, start, end)

    def _count(self, packet: av.Packet, after_hole: bool) -> None:
        """An AVI file's frames have no timestamps; only its index tells how many a hole swallowed."""
        if after_hole:
            index = getattr(self._stream, "index_entries", ())
            chunk = (packet.pos or 0) - 8
            place = bisect_left(index, chunk, key=lambda entry: entry.pos)
            # The reader appends what it finds to the index, so the last entry proves nothing.
            if place < len(index) - 1 and index[place].pos == chunk and packet.dts is not None:
                self.shift = index[place].timestamp - packet.dts
            else:
                self.uncounted = True
        if packet.dts is not None:
            heapq.heappush(self.stamps, packet.dts + self.shift)


def _excused(packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """Leave the verdict on a group's last frames to the decoder.

    Where two MPEG-TS files meet, the count of cells breaks, and FFmpeg blames the last packet but one.
    """
    held: list[av.Packet] = []
    for packet in packets:
        if len(held) == 2:
            held[0].is_corrupt = not packet.is_keyframe
            yield held.pop(0)
            if not held[0].is_corrupt:
                yield held.pop()
        if held or packet.is_corrupt:
            held.append(packet)
        else:
            yield packet
    yield from held
