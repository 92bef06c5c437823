"""Decoding a video so that every frame keeps its place, whatever the container has lost."""

import heapq
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer

from vparse.io.video.streams import demuxed, is_raw, is_stamped

# FFmpeg's readers of AVI, Matroska and MPEG-TS files step over damage in silence. In a sound file, the
# container's own elements lead without a break from one video packet to the next.

_MOST_ELEMENTS = 1_000_000  # between two frames
_AVI_LISTS = (b"RIFF", b"LIST")
_BLOCKS = (0xA1, 0xA3)
_ENTERED = (0x18538067, 0x1F43B675, 0xA0)  # Segment, Cluster, BlockGroup
_SKIPPED = {
    *(0x1A45DFA3, 0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367),
    *(0xEC, 0xBF, 0xE7, 0xA7, 0xAB, 0xAF, 0x5854, 0x9B, 0xFA, 0xFB, 0xFD, 0xA2, 0xA4, 0x8E, 0x75A1, 0x75A2),
}  # Matroska's top-level elements, and the other children of clusters and block groups
_TS_SYNC = 0x47


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(max(offset, 0))
    return file.read(count).ljust(count, b"\0")


def _avi_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    offset, stream = start - 8, _read(file, start - 8, 2)
    for step in range(_MOST_ELEMENTS):
        if offset >= end - 8:
            break
        head = _read(file, offset, 8)
        name, size = head[:4], int.from_bytes(head[4:], "little")
        skipped_frame = step and size and name in (stream + b"dc", stream + b"db")
        if skipped_frame or not name.replace(b" ", b"").isalnum():
            # Some writers do not pad odd chunks.
            return offset == end - 7
        offset += 12 if name in _AVI_LISTS else 8 + size + size % 2
    return offset in (end - 8, end - 7)


def _variable(head: bytes) -> tuple[int, int]:
    """The length and the value of the EBML number at the start; the length is 9 if there is none."""
    length = 9 - head[0].bit_length()
    return length, int.from_bytes(head[:length]) & ((1 << 7 * length) - 1)


def _matroska_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    # A packet's offset is that of its block's content. The size before it may take one to eight bytes.
    before = _read(file, start - 9, 10)
    for width in range(1, 9):
        length, size = _variable(before[9 - width : 9])
        if length == width and before[8 - width] in _BLOCKS and _leads(file, start + size, end, before[9]):
            return True
    return False


def _leads(file: BinaryIO, offset: int, end: int, track: int) -> bool:
    for _ in range(_MOST_ELEMENTS):
        head = _read(file, offset, 20)
        name_length = _variable(head)[0]
        size_length, size = _variable(head[name_length:])
        name = int.from_bytes(head[:name_length])
        offset += name_length + size_length
        if offset >= end:
            break
        if name not in _ENTERED:
            other_track = name in _BLOCKS and head[name_length + size_length] != track
            if not other_track and name not in _SKIPPED:
                return False
            offset += size
    return offset == end


def _transport_is_whole(file: BinaryIO, start: int, end: int) -> bool:
    """Every cell begins with the sync byte, and the stream's own cells count up modulo 16."""
    content = _read(file, start, min(end - start + 10, 2**26))
    for length, lead in (188, 0), (192, 4), (204, 0):
        heads = [content[at : at + 6] for at in range(lead, len(content) - 5, length)]
        if all(head[0] == _TS_SYNC for head in heads):
            stream = int.from_bytes(heads[0][1:3]) & 0x1FFF
            cells = [h for h in heads if int.from_bytes(h[1:3]) & 0x1FFF == stream and h[3] & 16]
            breaks = [n for n, (a, b) in enumerate(pairwise(cells), 2) if (b[3] - a[3]) % 16 > 1]
            return not breaks or (breaks == [len(cells)] and _is_joint(*cells[-2:]))
    return False


def _is_joint(before: bytes, after: bytes) -> bool:
    """Whether a new file may begin with the later cell: its count starts afresh, or a key frame does.

    Only a packet's last cell is padded, which shows that the packet before is whole.
    """
    padded, key = before[3] & 32, after[3] & 32 and after[4] and after[5] & 64
    return bool(padded and key) or (bool(padded or key) and after[3] & 15 == 0)


# By container: whether the file is whole from the packet at one offset to the packet at a later one.
_CHECKS: dict[str, Callable[[BinaryIO, int, int], bool]] = {
    "avi": _avi_is_whole,
    "matroska,webm": _matroska_is_whole,
    "mpegts": _transport_is_whole,
}


# A decoder drops or patches up a damaged frame, and then predicts later frames from the patch. So a frame is
# sound only if its own packet and all packets back to the last key frame decoded without fault. After a fault
# the decoder rests until the next key frame, and the packets between only hold their frames' places.

MAX_REORDER = 32  # frames; twice what H.264 and HEVC allow between decoding a frame and showing it


@dataclass
class Group:
    """The packets from one key frame to the next."""

    fault: float = float("inf")  # index of the first packet that failed
    start: int | None = None  # the key frame's timestamp
    previous: "Group | None" = None
    holed: bool = False  # the container lost some of its packets, or some that followed it


@dataclass
class Slot:
    """One frame's place in the video."""

    index: int  # in decoding order
    stamp: int | None  # in the stream's time base
    group: Group
    hidden: bool = False  # decoded for others to refer to, but cut by an edit list
    frame: av.VideoFrame | None = None
    fillers: int = 0  # packets up to here that held no frame

    @property
    def spoilt(self) -> bool:
        group = self.group
        if self.index >= group.fault:
            return True
        # A frame that is shown before its key frame also refers to the group before.
        leading = self.stamp is not None and group.start is not None and self.stamp < group.start
        return leading and group.previous is not None and group.previous.fault < self.index

    def fail(self) -> None:
        self.group.fault = min(self.group.fault, self.index)

    def follows(self, other: "Slot") -> bool:
        return self.stamp is not None and other.stamp is not None and self.stamp > other.stamp


def decode(
    packets: Iterable[tuple[av.Packet, bool]], decoder: av.VideoCodecContext, stamped: bool
) -> Iterator[Slot]:
    """Slots in display order; a damaged one has no frame.

    Each packet comes with whether data was lost after it. `stamped` says that timestamps follow display
    order, which those of AVI files and raw streams do not.
    """
    queue = _Queue(decoder)
    group = Group(fault=0)  # nothing before the first key frame can be trusted
    for index, (packet, before_hole) in enumerate(packets):
        stamp = packet.pts if stamped else None
        if packet.is_keyframe:
            group.previous = None
            group = Group(start=stamp, previous=group if index else None)
        slot = Slot(index, stamp, group, packet.is_discard)
        group.holed |= before_hole
        if packet.is_corrupt or before_hole:  # a hole begins within the last packet that is found
            slot.fail()
        queue.feed(slot, packet)
        yield from queue.settled(index)
    queue.rest(damage=False)
    yield from queue.settled(float("inf"))


class _Queue:
    """Slots on their way through the decoder."""

    def __init__(self, decoder: av.VideoCodecContext) -> None:
        self._decoder = decoder
        self._resting, self._fillers = True, 0
        self._pending: dict[int, Slot] = {}  # sent to the decoder, not yet returned
        self._shown: deque[Slot] = deque()  # in display order, and waiting for the verdict on others

    def feed(self, slot: Slot, packet: av.Packet) -> None:
        skipped = slot.spoilt
        if not skipped:
            self._pending[slot.index], self._resting = slot, False
            packet.pts = slot.index  # the decoder hands this back, which ties each frame to its packet
            try:
                self._collect(self._decoder.decode(packet))
            except av.FFmpegError:
                slot.fail()
        if slot.group.fault <= slot.index:
            self.rest(damage=True)
        if skipped:
            self._show(slot)
        self._give_up([s for s in self._pending.values() if s.index < slot.index - MAX_REORDER])

    def rest(self, damage: bool) -> None:
        """Take the frames that the decoder still holds, and make it forget them."""
        if self._resting:
            return
        for slot in self._pending.values():
            if damage and slot.stamp is None and not slot.hidden:
                slot.fail()  # nothing tells where it belongs among the frames that were lost
        try:
            self._collect(self._decoder.decode(None))
        except av.FFmpegError:
            damage = True
        self._decoder.flush_buffers()
        self._resting = True
        for slot in self._pending.values():
            if damage and not slot.hidden:
                slot.fail()
        self._give_up(list(self._pending.values()))

    def settled(self, index: float) -> Iterator[Slot]:
        """The slots whose place and verdict no later packet can change."""
        oldest = min((s.index for s in self._pending.values() if not s.hidden), default=index + 1)
        while self._shown and (slot := self._shown[0]).index < oldest:
            if (self._resting or slot.spoilt) and slot.index > index - MAX_REORDER:
                return
            if slot.spoilt:
                slot.frame = None
            slot.fillers = self._fillers
            yield self._shown.popleft()

    def _collect(self, frames: list[av.VideoFrame]) -> None:
        for frame in frames:
            slot = self._pending.pop(-1 if frame.pts is None else frame.pts, None)
            if slot is None:
                # Packed B-frames come out under another packet's mark; the oldest open one takes its place.
                if not self._pending:
                    continue
                slot = self._pending.pop(min(self._pending))
            slot.frame = frame
            if frame.is_corrupt:
                slot.fail()
            self._show(slot)

    def _give_up(self, slots: list[Slot]) -> None:
        """Stop waiting for frames. Away from damage, a packet without one was a second field or a filler."""
        for slot in slots:
            del self._pending[slot.index]
            if slot.spoilt:
                self._show(slot)
            elif not slot.hidden:
                self._fillers += 1

    def _show(self, slot: Slot) -> None:
        """The decoder orders sound frames, whatever their timestamps; those place the damaged ones."""
        place = len(self._shown)
        while place and self._shown[place - 1].follows(slot):
            if not (slot.spoilt or self._shown[place - 1].spoilt):
                break
            place -= 1
        if not slot.hidden:
            self._shown.insert(place, slot)


_WRAPPED = 2**32  # ticks of MPEG-TS, 13 hours; FFmpeg turns a long step back into a longer one ahead

Marked = tuple[av.Packet, bool]  # and whether data was lost after it


class Packets:
    """A video's packets in decoding order, with the holes between them, on a clock that never restarts.

    It reads those of a file, or takes those of a live source, in which no hole can be seen.
    """

    def __init__(
        self,
        container: InputContainer,
        stream: av.VideoStream,
        period: float | None,
        live: Iterable[av.Packet] | None = None,
    ) -> None:
        self._container, self._stream, self._live = container, stream, live
        self._step = round((period or 0) / (stream.time_base or 1)) or 1  # ticks
        self._counted = container.format.name == "avi"  # whose frames have a count, and no timestamp
        self.stamps: list[int] = []  # in AVI, a heap of the counts that are read and not yet taken
        self.shift = 0  # ticks that are added to the container's timestamps
        self.room = 0.0  # the most packets of the usual size that fit between two that were found
        self.ended = False
        self.last_stamp: int | None = None  # of the final packet, as stored; None if it is corrupt
        self.error: str | None = None  # why reading stopped early
        self.uncounted = False  # whether frames were lost, and the file does not tell how many

    def __iter__(self) -> Iterator[Marked]:
        packets = self._demuxed() if self._live is None else self._live
        if self._container.format.name == "mpegts":
            packets = _unblamed_at_joints(self._in_place(packets))
        restarts = av.format.Flags.ts_discont in av.format.Flags(self._container.format.flags)
        if not self._counted and (restarts or self._live is not None):
            packets = self._continuous(packets)
        is_whole = _CHECKS.get(self._container.format.name)
        held, total = None, 0  # each packet is held back until the next shows whether a hole follows it
        with Path(self._container.name).open("rb") if self._live is None else nullcontext() as file:
            for count, packet in enumerate(packets, 1):
                total, hole = total + packet.size, False
                if file and held is not None and held.pos and packet.pos and held.pos < packet.pos:
                    hole = is_whole is not None and not is_whole(file, held.pos, packet.pos)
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

    def _continuous(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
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


def _unblamed_at_joints(packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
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


# A late frame is reached by counting packets, which is far quicker than decoding them. In these codecs,
# progressive video has one frame in each packet. MPEG-4 part 2 and VP8 have packets without a frame.
_COUNTABLE = ("h264", "hevc", "vp9", "av1", "mjpeg", "mpeg2video", "ffv1")
_MOST_HELD = 2**27  # bytes of one group of pictures


def _jump(container: InputContainer, stream: av.VideoStream, most: int) -> int | None:
    """Move an MP4 or MOV file to a key frame that at most so many frames precede, and tell how many do.

    None if the file is not as its index says, and its place is lost.
    """
    index = stream.index_entries
    if "mp4" not in container.format.name or len(index) != stream.frames:
        return 0
    before: dict[int, int] = {}  # by a key frame's place in the index
    count = 0
    for place, entry in enumerate(index):
        if count > most:
            break
        if entry.is_keyframe:
            before[place] = count
        count += bool(entry.size and not entry.is_discard)
    if not any(before.values()):
        return 0
    target = index[max(before)].timestamp
    with suppress(av.FFmpegError, StopIteration):
        container.seek(target, stream=stream)  # which may choose an earlier key frame
        packet = next(demuxed(stream, container))
        place = bisect_left(index, packet.pos or 0, key=lambda entry: entry.pos)
        if place in before and index[place].pos == packet.pos:
            container.seek(target, stream=stream)
            return before[place]
    return None


def _skim(packets: Iterator[Marked], most: int, stamped: bool) -> tuple[int, Iterator[Marked]]:
    """Drop the packets before a key frame: those of at most so many frames, and none past a fault.

    Returns the number of frames dropped, and the other packets.
    """
    held: list[Marked] = []
    count = dropped = size = 0
    for packet, before_hole in packets:
        if packet.is_keyframe and not packet.is_discard:
            held, dropped, size = [], count, 0
        held.append((packet, before_hole))
        count, size = count + (not packet.is_discard), size + packet.size
        if count > most or before_hole or packet.is_corrupt or size > _MOST_HELD:
            break
    held += islice(packets, MAX_REORDER)
    if stamped and held and (start := held[0][0].pts) is not None:
        # Frames that are shown before their key frame refer to what was dropped, so they go with it.
        while len(held) > 1 and (stamp := held[1][0].pts) is not None and stamp < start:
            dropped += not held.pop(1)[0].is_discard
    return dropped, chain(held, packets)


DROPOUT = 10  # seconds that a hole may swallow beyond what its bytes could hold; a longer jump is a pause
_TAIL = 8  # frames by which a whole file's last packet may precede its end, given reordering

Timed = tuple[float | None, av.VideoFrame | None]


class Timeline:
    """A video stream's frames and their times, with a place for each frame that was lost.

    `live` stands in for the packets of a container that is no file.
    """

    def __init__(
        self,
        container: InputContainer,
        stream: av.VideoStream,
        rate: float | None,
        duration: float | None = None,
        live: Iterable[av.Packet] | None = None,
    ) -> None:
        self._container, self._stream, self._duration, self._file = container, stream, duration, live is None
        self._tick = stream.time_base or Fraction(0)  # seconds
        self._period = 1 / rate if rate else None
        self._raw, self._stamped = is_raw(container), is_stamped(container)
        # MP4 and MOV files list every frame. Where no check for holes exists either, any damage may be one.
        self._checked = container.format.name in _CHECKS or "mp4" in container.format.name
        self.packets = Packets(container, stream, self._period, live)
        self._marked = iter(self.packets)
        self.origin: int | None = None  # the first frame's timestamp
        self.end = 0.0  # seconds from the first frame to the end of the latest
        self.fillers = 0  # packets so far that held no frame of their own

    @property
    def countable(self) -> bool:
        """Whether the codec has a frame in each packet, and a lost packet would be noticed."""
        return self._checked and self._stream.codec_context.codec.canonical_name in _COUNTABLE

    @property
    def stated_end(self) -> float:
        """`end` by the container's own clock."""
        return self.end - (float(self.packets.shift * self._tick) if self._stamped else 0)

    def skip(self, most: int, origin: int | None) -> int | None:
        """Pass over at most so many frames without decoding them, and tell how many; None if that fails."""
        jumped = _jump(self._container, self._stream, most)
        if jumped is None:
            return None
        skimmed, self._marked = _skim(self._marked, most - jumped, self._stamped)
        for _ in range(min(skimmed, len(self.packets.stamps))):
            heapq.heappop(self.packets.stamps)
        self.origin = origin
        return jumped + skimmed

    def frames(self) -> Iterator[Timed]:
        """Each frame's time and picture. A damaged frame has no picture, nor has one that was lost whole."""
        before, unplaced, near_hole = None, 0, False
        for count, slot in enumerate(decode(self._marked, self._stream.codec_context, self._stamped)):
            time, self.fillers = self._time_of(slot, count), slot.fillers
            may_hide_hole = slot.spoilt and not self._checked
            holed = self._file and (slot.group.holed or self._truncated or may_hide_hole)
            self.packets.uncounted |= holed and (time is None or self._raw)
            near_hole |= holed
            if near_hole and before is not None and time is not None and self._period:
                if holed and slot.frame is None:
                    unplaced += 1  # its timestamp may be damaged too, so the next sound one counts them
                    continue
                for lost in self._lost(before, time, unplaced, self._period):
                    yield lost, None
                unplaced = 0
            before, near_hole = before if time is None else time, holed
            self.end = (before or 0) + (self._period or 0)
            yield time, slot.frame
        for _ in range(unplaced):
            yield self.end, None
            self.end += self._period or 0

    def _lost(self, before: float, after: float, damaged: int, period: float) -> list[float]:
        """The times of the frames between two sound ones, of which `damaged` have left a packet."""
        count = round((after - before) / period) - 1
        if count > damaged + 2 * self.packets.room + DROPOUT / period:
            self.packets.uncounted |= not self._truncated
            return [before + period * step for step in range(1, damaged + 1)]
        count = damaged if count < 0 else count
        return [before + max(after - before, 0) * step / (count + 1) for step in range(1, count + 1)]

    @property
    def _truncated(self) -> bool:
        """Whether the file has ended early, perhaps without frames that precede its last."""
        if not self.packets.ended or not (self._stamped and self._stream.codec_context.has_b_frames):
            return False
        if self._duration is None or self._period is None or self.packets.last_stamp is None:
            return True
        time = float((self.packets.last_stamp - (self._stream.start_time or 0)) * self._tick)
        return time < self._duration - _TAIL * self._period

    def _time_of(self, slot: Slot, count: int) -> float | None:
        if self._raw:
            return count * self._period if self._period else None
        stamp = heapq.heappop(self.packets.stamps) if self.packets.stamps else slot.stamp
        if stamp is None or not self._tick:
            return None
        if self.origin is None:
            self.origin = stamp
        return float((stamp - self.origin) * self._tick)
