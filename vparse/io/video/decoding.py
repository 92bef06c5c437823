"""Decoding a video so that every frame keeps its place, whatever the container has lost."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from math import inf
from pathlib import Path
from typing import BinaryIO

import av

from vparse.io.video.streams import Timed, container_of, demuxed, is_raw, is_stamped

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

Marked = tuple[av.Packet, bool]  # and whether data was lost after it


@dataclass
class Group:
    """The packets from one key frame to the next."""

    fault: float = inf  # index of the first packet that failed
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

    def belongs_before(self, other: "Slot") -> bool:
        """The decoder orders sound frames, whatever their timestamps; those place the damaged ones."""
        earlier = self.stamp is not None and other.stamp is not None and self.stamp < other.stamp
        return earlier and (self.spoilt or other.spoilt)


class Decoder:
    """Turns a stream's packets into slots in display order. A damaged slot has no frame."""

    def __init__(self, stream: av.VideoStream) -> None:
        self._codec, self._stamped = stream.codec_context, is_stamped(stream)
        self._resting = True
        self._pending: dict[int, Slot] = {}  # sent to the codec, not yet returned
        self._shown: deque[Slot] = deque()  # in display order, and waiting for the verdict on others
        self.fillers = 0  # packets so far that held no frame of their own

    def slots(self, packets: Iterable[Marked]) -> Iterator[Slot]:
        group = Group(fault=0)  # nothing before the first key frame can be trusted
        for index, (packet, before_hole) in enumerate(packets):
            stamp = packet.pts if self._stamped else None
            if packet.is_keyframe:
                group.previous = None
                group = Group(start=stamp, previous=group if index else None)
            slot = Slot(index, stamp, group, packet.is_discard)
            group.holed |= before_hole
            if packet.is_corrupt or before_hole:  # a hole begins within the last packet that is found
                slot.fail()
            if not (skipped := slot.spoilt):
                self._pending[index], self._resting = slot, False
                packet.pts = index  # the codec hands this back, which ties each frame to its packet
                if not self._decode(packet):
                    slot.fail()
            if group.fault <= index:
                self._rest(damage=True)
            if skipped:
                self._show(slot)
            self._give_up(before=index - MAX_REORDER)
            yield from self._settled(index)
        self._rest(damage=False)
        yield from self._settled(inf)

    def _decode(self, packet: av.Packet | None) -> bool:
        """Take the frames that the codec returns, and tell whether it met no fault. None drains it."""
        try:
            frames = self._codec.decode(packet)
        except av.FFmpegError:
            return False
        for frame in frames:
            # Packed B-frames come out under another packet's mark; the oldest open one takes its place.
            index = frame.pts if frame.pts in self._pending else min(self._pending, default=None)
            if index is not None:
                slot = self._pending.pop(index)
                slot.frame = frame
                if frame.is_corrupt:
                    slot.fail()
                self._show(slot)
        return True

    def _rest(self, damage: bool) -> None:
        """Take the frames that the codec still holds, and make it forget them."""
        if self._resting:
            return
        for slot in self._pending.values():
            if damage and slot.stamp is None and not slot.hidden:
                slot.fail()  # nothing tells where it belongs among the frames that were lost
        damage |= not self._decode(None)
        self._codec.flush_buffers()
        self._resting = True
        for slot in self._pending.values():
            if damage and not slot.hidden:
                slot.fail()
        self._give_up(before=inf)

    def _give_up(self, before: float) -> None:
        """Stop waiting for frames. Away from damage, a packet without one was a second field or a filler."""
        for slot in [self._pending.pop(index) for index in list(self._pending) if index < before]:
            if slot.spoilt:
                self._show(slot)
            elif not slot.hidden:
                self.fillers += 1

    def _show(self, slot: Slot) -> None:
        place = len(self._shown)
        while place and slot.belongs_before(self._shown[place - 1]):
            place -= 1
        if not slot.hidden:
            self._shown.insert(place, slot)

    def _settled(self, index: float) -> Iterator[Slot]:
        """The slots whose place and verdict no later packet can change."""
        oldest = min((slot.index for slot in self._pending.values() if not slot.hidden), default=index + 1)
        while self._shown and (slot := self._shown[0]).index < oldest:
            if (self._resting or slot.spoilt) and slot.index > index - MAX_REORDER:
                return
            if slot.spoilt:
                slot.frame = None
            yield self._shown.popleft()


_WRAPPED = 2**32  # ticks of MPEG-TS, 13 hours; FFmpeg turns a long step back into a longer one ahead


class Timeline:
    """Gives a video stream's frames their times, on a clock that never restarts.

    This class serves live sources, in which no hole can be seen.
    """

    def __init__(self, stream: av.VideoStream, rate: float | None) -> None:
        self._stream, self._format = stream, stream.container.format.name
        self._tick = stream.time_base or 0  # seconds
        self._period = 1 / rate if rate else 0.0  # seconds; 0 if unknown
        self._raw, self._decoder = is_raw(stream), Decoder(stream)
        self._shift = 0  # ticks that are added to the container's timestamps
        self._counts: deque[int] = deque()  # AVI's frames have a count and no timestamp: those not yet shown
        self.origin: int | None = None  # the first frame's timestamp

    def live(self, packets: Iterable[av.Packet]) -> Iterator[Timed]:
        """The frames of these packets."""
        marked = ((packet, False) for packet in self._continuous(self._unblamed_at_joints(packets)))
        return ((time, slot.frame) for time, slot in self._timed(marked))

    def _timed(self, packets: Iterable[Marked]) -> Iterator[tuple[float | None, Slot]]:
        for count, slot in enumerate(self._decoder.slots(map(self._note_count, packets))):
            stamp = self._counts.popleft() if self._counts else slot.stamp
            self.origin = stamp if self.origin is None else self.origin
            if self._raw:
                yield count * self._period if self._period else None, slot
            elif stamp is None or self.origin is None or not self._tick:
                yield None, slot
            else:
                yield float((stamp - self.origin) * self._tick), slot

    def _note_count(self, marked: Marked) -> Marked:
        if self._format == "avi" and marked[0].dts is not None:
            self._counts.append(marked[0].dts)
        return marked

    def _continuous(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
        """Where the clock starts again at a key frame, that frame follows the one before without a gap."""
        before, recent = None, deque[int](maxlen=MAX_REORDER)
        longest = _WRAPPED if self._format == "mpegts" else inf
        step = round(self._period / (self._tick or 1)) or 1
        for packet in packets:
            if packet.pts is not None:
                stamp = packet.pts if packet.dts is None else packet.dts
                if packet.is_keyframe and before is not None and not 0 < stamp - before < longest:
                    self._shift = max(recent) + step - packet.pts
                before, packet.pts = stamp, packet.pts + self._shift
                recent.append(packet.pts)
            yield packet

    def _unblamed_at_joints(self, packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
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
            if held or (packet.is_corrupt and self._format == "mpegts"):
                held.append(packet)
            else:
                yield packet
        yield from held


DROPOUT = 10  # seconds that a hole may swallow beyond what its bytes could hold; a longer jump is a pause
_TAIL = 8  # frames by which a whole file's last packet may precede its end, given reordering
# A late frame is reached by counting packets, which is far quicker than decoding them. In these codecs,
# progressive video has one frame in each packet. MPEG-4 part 2 and VP8 have packets without a frame.
_COUNTABLE = ("h264", "hevc", "vp9", "av1", "mjpeg", "mpeg2video", "ffv1")
TRIAL = 32  # frames that must decode one to a packet, at the start and after a seek, for the seek to count
_MOST_HELD = 2**27  # bytes of one group of pictures


class FileTimeline(Timeline):
    """The frames of a file, with a place for each frame that was lost. `frames` can be read once."""

    def __init__(
        self, stream: av.VideoStream, path: Path, rate: float | None, duration: float | None
    ) -> None:
        super().__init__(stream, rate)
        self._path, self._duration = path, duration
        # MP4 and MOV files list every frame. Where no check for holes exists either, any damage may be one.
        self._checked = self._format in _CHECKS or "mp4" in self._format
        self._room = 0.0  # the most packets of the usual size that fit between two that were found
        self._truncated = False  # whether it has ended early, perhaps without frames that precede its last
        self._packets = self._marked()
        self.frames = self._with_lost_frames()
        self.end = 0.0  # seconds from the first frame to the end of the latest
        self.error: str | None = None  # why reading stopped early
        self.uncounted = False  # whether frames were lost, and the file does not tell how many

    def close(self) -> None:
        """Let go of the file and of the decoder's pictures now, and not at some later garbage collection."""
        self.frames, self._packets = iter(()), iter(())

    @property
    def stated_end(self) -> float:
        """`end` by the container's own clock."""
        return self.end - (float(self._shift * self._tick) if is_stamped(self._stream) else 0)

    def _demuxed(self) -> Iterator[av.Packet]:
        reached = 0  # bytes
        try:
            for packet in demuxed(self._stream):
                # If MPEG-TS gives its video another number, the last packet under the old one comes too late.
                if self._format == "mpegts" and packet.pos is not None and packet.pos < reached:
                    self.uncounted = True
                else:
                    reached = packet.pos or reached
                    yield packet
        except av.FFmpegError as error:
            self.error = error.strerror

    def _marked(self) -> Iterator[Marked]:
        """Each packet is held back until the next shows whether a hole follows it."""
        packets = self._unblamed_at_joints(self._demuxed())
        if av.format.Flags.ts_discont in av.format.Flags(self._stream.container.format.flags):
            packets = self._continuous(packets)
        is_whole, held, total = _CHECKS.get(self._format), None, 0
        with self._path.open("rb") as file:
            for count, packet in enumerate(packets, 1):
                total, hole = total + packet.size, False
                if held is not None and held.pos and packet.pos and held.pos < packet.pos:
                    hole = is_whole is not None and not is_whole(file, held.pos, packet.pos)
                    self._room = max(self._room, (packet.pos - held.pos - held.size) * count / total)
                if self._format == "avi":
                    self._recount(packet, hole)
                if held is not None:
                    yield held, hole
                held = packet
        if held is not None:
            self._truncated = self._lacks_frames_before(held)
            yield held, False

    def _recount(self, packet: av.Packet, after_hole: bool) -> None:
        """Only an AVI file's index tells how many frames a hole swallowed."""
        if after_hole:
            index, chunk = self._stream.index_entries, (packet.pos or 0) - 8
            place = bisect_left(index, chunk, key=lambda entry: entry.pos)
            # The reader appends what it finds to the index, so the last entry proves nothing.
            if place < len(index) - 1 and index[place].pos == chunk and packet.dts is not None:
                self._shift = index[place].timestamp - packet.dts
            else:
                self.uncounted = True
        if packet.dts is not None:
            packet.dts += self._shift

    def _lacks_frames_before(self, final: av.Packet) -> bool:
        """Whether the file may end before B-frames that would be shown ahead of its final packet."""
        if not (is_stamped(self._stream) and self._stream.codec_context.has_b_frames):
            return False
        if self._duration is None or not self._period or final.pts is None or final.is_corrupt:
            return True
        time = (final.pts - self._shift - (self._stream.start_time or 0)) * self._tick
        return float(time) < self._duration - _TAIL * self._period

    def _with_lost_frames(self) -> Iterator[Timed]:
        before, unplaced, near_hole = None, 0, False
        for time, slot in self._timed(self._packets):
            holed = slot.group.holed or self._truncated or (slot.spoilt and not self._checked)
            self.uncounted |= holed and (time is None or self._raw)
            near_hole |= holed
            if near_hole and before is not None and time is not None and self._period:
                if holed and slot.frame is None:
                    unplaced += 1  # its timestamp may be damaged too, so the next sound one counts them
                    continue
                yield from ((lost, None) for lost in self._lost(before, time, unplaced))
                unplaced = 0
            before, near_hole = before if time is None else time, holed
            self.end = (before or 0) + self._period
            yield time, slot.frame
        for _ in range(unplaced):
            yield self.end, None
            self.end += self._period

    def _lost(self, before: float, after: float, damaged: int) -> list[float]:
        """The times of the frames between two sound ones, of which `damaged` have left a packet."""
        count = round((after - before) / self._period) - 1
        if count > damaged + 2 * self._room + DROPOUT / self._period:
            self.uncounted |= not self._truncated
            return [before + self._period * step for step in range(1, damaged + 1)]
        count = damaged if count < 0 else count
        return [before + max(after - before, 0) * step / (count + 1) for step in range(1, count + 1)]

    def is_countable(self) -> bool:
        """Whether each packet is one frame, and a lost packet would be noticed. It uses frames up."""
        if not (self._checked and self._stream.codec_context.codec.canonical_name in _COUNTABLE):
            return False
        fields = any(frame and frame.interlaced_frame for _, frame in islice(self.frames, TRIAL))
        return not (fields or self._decoder.fillers)

    def skip(self, most: int, origin: int | None) -> tuple[int, bool]:
        """Pass over at most so many frames without decoding them, and then decode `TRIAL` more.

        Returns the number of frames that are gone, and whether that number can be trusted.
        """
        if (jumped := self._jump(most)) is None:
            return 0, False
        skipped, self.origin = jumped + self._skim(most - jumped), origin
        sound = [frame is not None for _, frame in islice(self.frames, TRIAL)]
        return skipped + len(sound), any(sound) and all(sound) and not self._decoder.fillers

    def _jump(self, most: int) -> int | None:
        """Move an MP4 or MOV file to a key frame that at most so many frames precede, and tell how many do.

        None if the file is not as its index says, and its place is lost.
        """
        stream, index = self._stream, self._stream.index_entries
        if "mp4" not in self._format or len(index) != stream.frames:
            return 0
        before: dict[int | None, int] = {}  # the number of frames, by a key frame's offset in the file
        count = target = 0
        for entry in index:
            if count > most:
                break
            if entry.is_keyframe:
                before[entry.pos], target = count, entry.timestamp
            count += bool(entry.size and not entry.is_discard)
        if not any(before.values()):
            return 0
        with suppress(av.FFmpegError, StopIteration):
            container_of(stream).seek(target, stream=stream)  # which may choose an earlier key frame
            reached = next(demuxed(stream)).pos
            container_of(stream).seek(target, stream=stream)
            return before.get(reached)
        return None

    def _skim(self, most: int) -> int:
        """Drop at most so many frames, up to a key frame and not past a fault, and tell how many."""
        held: list[Marked] = []
        count = dropped = size = 0
        for packet, before_hole in self._packets:
            if packet.is_keyframe and not packet.is_discard:
                held, dropped, size = [], count, 0
            held.append((packet, before_hole))
            count, size = count + (not packet.is_discard), size + packet.size
            if count > most or before_hole or packet.is_corrupt or size > _MOST_HELD:
                break
        held += islice(self._packets, MAX_REORDER)
        if is_stamped(self._stream) and held and (start := held[0][0].pts) is not None:
            # Frames that are shown before their key frame refer to what was dropped, so they go with it.
            while len(held) > 1 and (stamp := held[1][0].pts) is not None and stamp < start:
                dropped += not held.pop(1)[0].is_discard
        self._packets = chain(held, self._packets)
        return dropped
