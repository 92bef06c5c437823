"""Clips that are video files: one, or the segments of one recording.

Every frame keeps its number, whatever the container has lost, and however late the reading begins.
"""

import hashlib
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import chain, islice, pairwise
from math import inf
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np

from vparse.errors import InputError
from vparse.io.video import clip, streams
from vparse.io.video.clip import Clip, Form, Frame, Header, PastTheEndError, UnreadableClip
from vparse.io.video.pictures import natural_key
from vparse.io.video.streams import MAX_REORDER, Geometry, Marked, Timed, container_of, demuxed, is_stamped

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


DROPOUT = 10  # seconds that a hole may swallow beyond what its bytes could hold; a longer jump is a pause
_TAIL = 8  # frames by which a whole file's last packet may precede its end, given reordering
# A late frame is reached by counting packets, which is far quicker than decoding them. In these codecs,
# progressive video has one frame in each packet. MPEG-4 part 2 and VP8 have packets without a frame.
_COUNTABLE = ("h264", "hevc", "vp9", "av1", "mjpeg", "mpeg2video", "ffv1")
TRIAL = 32  # frames that must decode one to a packet, at the start and after a seek, for the seek to count
_MOST_HELD = 2**27  # bytes of one group of pictures


class FileTimeline(streams.Timeline):
    """The frames of a file, with a place for each frame that was lost. `frames` can be read once."""

    def __init__(self, stream: av.VideoStream, path: Path, rate: float | None) -> None:
        super().__init__(stream, rate)
        self._path, self._duration = path, _stated_duration(stream)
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
    def ends_early(self) -> bool:
        """Whether the frames so far end before the stated duration, by the container's own clock."""
        end = self.end - (float(self._shift * self._tick) if is_stamped(self._stream) else 0)
        return bool(self._duration and self._period and end < self._duration - 1.5 * self._period)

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


_SEEKS = 3  # tries, each further back, before decoding from the start
_RATE_SAMPLE = 100  # packets
EARLIEST_YEAR = 1990  # of a file's own time; a recorder without a clock writes 1904 or 1970
CLOCK_SLACK = 2.0  # seconds by which two segments' stated times, in whole seconds, may be off


@dataclass(frozen=True, kw_only=True)
class _VideoHeader(Header):
    geometry: Geometry
    origin: int | None  # the first frame's timestamp


class VideoClip(Clip):
    """Frames are counted as they are read; what the header says of their number is never relied on."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem, str(path))
        self._path = path

    def _content_hash(self) -> str | None:
        return clip.hash_files([self._path]) if self._path.is_file() else None

    @contextmanager
    def _opened(self) -> Iterator[av.VideoStream]:
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._path} is a device or a pipe; record it to a file, or use vparse watch")
        try:
            container = streams.open_file(self._path)
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}; check the file") from error
        except av.FFmpegError as error:
            raise InputError(
                f"cannot read {self._path}: it is no video, its start is damaged, or its recording "
                "or copying was cut off before its index was written; check that a player opens it"
            ) from error
        with container:
            if container.format.name in streams.PLAYLISTS:
                raise InputError(f"{self._path} holds no video, but a playlist; name the videos themselves")
            yield streams.video_stream(container, self._path, self._warn)

    @cached_property
    def header(self) -> _VideoHeader:
        with self._opened() as stream:
            rate = _running_rate(stream)
        with self._opened() as stream, closing(FileTimeline(stream, self._path, rate)) as timeline:
            duration = _stated_duration(stream)
            picture = next((picture for _, picture in timeline.frames if picture), None)
            if picture is None:
                raise InputError(f"{self._path} has no frame that can be read; check that a player shows it")
            geometry, origin = Geometry.of(picture, stream, self._path), timeline.origin
            count = stream.frames or (round(duration * rate) if duration and rate else None)
            start = None if origin is None else float(origin * (stream.time_base or 0))
            began = _creation_time((stream.metadata | stream.container.metadata).get("creation_time", ""))
            return _VideoHeader(geometry.shown, count, rate, began, start, geometry=geometry, origin=origin)

    @contextmanager
    def _timeline(self) -> Iterator[FileTimeline]:
        rate = self.header.rate
        with self._opened() as stream, closing(FileTimeline(stream, self._path, rate)) as timeline:
            yield timeline

    @cached_property
    def _countable(self) -> bool:
        with self._timeline() as timeline:
            return timeline.is_countable()

    @contextmanager
    def _before(self, first: int) -> Iterator[tuple[FileTimeline, int]]:
        """A timeline that stands somewhere before `first`, and the number of frames that it has passed."""
        most = first - 1 - 2 * TRIAL
        for _ in range(_SEEKS):
            if most < TRIAL or not self._countable:
                break
            with self._timeline() as timeline:
                passed, is_trusted = timeline.skip(most, self.header.origin)
                if is_trusted:
                    yield timeline, passed
                    return
            most = min(most, passed - TRIAL) - TRIAL
        with self._timeline() as timeline:
            yield timeline, 0

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        damaged = range(0)  # the latest run of such frames, until it has its warning
        with self._before(first) as (timeline, number):
            for timed in timeline.frames:
                if timeline.uncounted:
                    self._warn("damage may have taken whole frames, so later frame numbers may be too low")
                if (number := number + 1) < first:
                    continue
                frame = self.header.geometry.frame(timed, number, form, self._warn)
                if frame.damaged:
                    damaged = range(damaged.start or number, number + 1)
                if not frame.damaged or number == last:
                    self._warn_of_damage(damaged)
                    damaged = range(0)
                yield frame
                if number == last:
                    return
            self.length, self.duration = number, timeline.end if self.header.rate else None
            self._warn_if_cut_short(timeline, number)
            self._warn_of_damage(damaged)

    def _warn_of_damage(self, numbers: range) -> None:
        if len(numbers) == 1:
            self._warn(f"frame {numbers[0]} is damaged")
        elif numbers:
            self._warn(f"frames {numbers[0]} to {numbers[-1]} are damaged, or depend on a damaged frame")

    def _warn_if_cut_short(self, timeline: FileTimeline, length: int) -> None:
        if timeline.error:
            self._warn(f"it cannot be read past frame {length} ({timeline.error})")
        elif timeline.ends_early and 0 < length < (self.header.count or 0):
            self._warn(
                f"it ends at frame {length} though its header promises about {self.header.count}; "
                "the file may be cut short"
            )


def _running_rate(stream: av.VideoStream) -> float | None:
    """The rate while the recorder ran; the stated one is an average over its pauses too. Reads packets."""
    stated, stamps = streams.stated_rate(stream), set[int]()
    if not (stated and stream.time_base and is_stamped(stream)):
        return stated
    with suppress(av.FFmpegError):
        sample = islice(demuxed(stream), _RATE_SAMPLE)
        stamps.update(packet.pts for packet in sample if packet.pts is not None)
    steps = np.diff(sorted(stamps)) * float(stream.time_base)
    even = steps[np.abs(steps / np.median(steps) - 1) < 0.25] if len(steps) else steps
    if len(even) < max(5, 0.8 * len(steps)):  # the rate varies
        return stated
    factor = 1 / even.mean() / stated
    by_fields = abs(factor - 2) < 0.01  # interlaced video may have a packet for each
    return round(float(factor * stated), 3) if factor > 1.01 and not by_fields else stated


def _stated_duration(stream: av.VideoStream) -> float | None:
    """In seconds."""
    container, tick = container_of(stream), stream.time_base or 0
    # FFmpeg shortens the duration of a truncated AVI, but not its count, which has a frame to the tick.
    ticks = stream.frames if container.format.name == "avi" and stream.frames else stream.duration
    if ticks and tick:
        return float(ticks * tick)
    start = float((stream.start_time or 0) * tick)
    with suppress(KeyError, ValueError):
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))  # Matroska's tag
        return 3600 * hours + 60 * minutes + seconds - start
    # The container's duration is that of its longest stream, which may be the sound.
    alone = len(container.streams) == 1
    return container.duration / av.time_base - start if container.duration and alone else None


def _creation_time(text: str) -> datetime | None:
    """None if it is not credible. Without a zone, as in AVI, it is local."""
    with suppress(InputError):
        moment = clip.read_start(text).astimezone()
        return moment if moment.year >= EARLIEST_YEAR else None
    return None


class JoinedClip(Clip):
    """The segments of one recording, under the name and source of the first. Numbers and times run on."""

    def __init__(self, parts: Sequence[Clip]) -> None:
        super().__init__(parts[0].name, parts[0].source)
        self._parts = parts
        self._firsts: dict[int, tuple[Clip, float]] = {}  # each segment and its time, by its first frame
        self.repeatable = all(part.repeatable for part in parts)

    @cached_property
    def _readable(self) -> list[Clip]:
        """The segments that open."""
        parts, faults = [], []
        for part in self._parts:
            try:
                _ = part.header
                parts.append(part)
            except InputError as error:
                if isinstance(part, UnreadableClip):  # a slip in the command, and no fault of the recorder's
                    raise
                faults.append(error)
        if not parts:
            raise faults[0]
        for part in parts:
            clip.check_proportions(part, parts[0].size, "the first segment")
        for fault in faults:
            self._warn(f"a segment is left out, and its frames are not counted: {fault}")
        return parts

    @cached_property
    def header(self) -> Header:
        first, count = self._readable[0], sum(part.count or 0 for part in self._readable)
        return Header(first.size, count or None, first.rate)

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"join": [part.source for part in self._parts]}

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """By each segment's own time, if it has one and the user gave none."""
        first = max((start for start in self._firsts if start <= number), default=None)
        if self.began or first is None or time is None:
            return super().time_of_day(number, time)
        part, offset = self._firsts[first]
        stated = part.time_of_day(number - first + 1, time - ((first - 1) / self.fps if self.fps else offset))
        return stated or self._readable[0].time_of_day(number, time)

    def _content_hash(self) -> str | None:
        hashes = [part.fingerprint() for part in self._parts]
        return None if None in hashes else hashlib.sha256(repr(hashes).encode()).hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        count, before, gap = 0, None, False  # of the frames in earlier segments, and the latest of those
        offset: float | None = 0.0  # seconds at which the segment begins
        for part in self._readable:
            if before is not None:
                gap = self._parts[self._parts.index(part) - 1] is not before or _paused(before, part)
                offset = None if offset is None or before.duration is None else offset + _stride(before, part)
            self._firsts[count + 1] = part, offset or 0.0
            frames = part.frames_as(form, max(1, first - count), last and last - count)
            with suppress(PastTheEndError):  # a segment before the range, whose length was not known
                for frame in frames if part.length is None or first <= count + part.length else ():
                    time = None if offset is None or frame.time is None else offset + frame.time
                    resumed = frame.resumed or (gap and frame.number == 1)
                    yield replace(frame, number=count + frame.number, time=time, resumed=resumed)
                    if count + frame.number == last:
                        return
            count, before = count + (part.length or 0), part
        self.length = count


def in_order(parts: Sequence[Clip]) -> Sequence[Clip]:
    """Segments by the times that they state, and otherwise by name. Those in memory stay as given."""
    if not all(part.source for part in parts):
        return parts
    by_name = sorted(parts, key=lambda part: _order(Path(part.source or "")))
    times, time, untimed = {}, -inf, []
    for part in by_name:
        with suppress(InputError):  # one that does not open is left out later
            if part.header.began:
                time = part.header.began.timestamp()
            else:
                untimed.append(part)
        times[part] = time
    by_time = sorted(by_name, key=times.__getitem__)
    if untimed and by_time != by_name:
        raise InputError(
            f"cannot join {untimed[0].source}: it states no time, and the other segments' names are not in "
            "the order of their times; leave it out, or rename them in order"
        )
    return by_time


def _order(path: Path) -> list[object]:
    return [natural_key(name) for name in (*path.parent.parts, f"{path.stem} {path.suffix}")]


def _paused(before: Clip, after: Clip) -> bool:
    """Whether the times that two segments state leave a pause between them."""
    if not (before.header.began and after.header.began and before.duration and after.rate):
        return False
    # Either segment may lie between the two times, as some recorders state when they closed the file.
    longer = max(before.duration, (after.count or 0) / after.rate)
    return (after.header.began - before.header.began).total_seconds() > longer + CLOCK_SLACK


def _stride(before: Clip, after: Clip) -> float:
    """Seconds from one segment's start to the next. If their clock runs on, it tells of a pause between."""
    earlier, later = before.header.start, after.header.start
    return max(before.duration or 0.0, 0.0 if earlier is None or later is None else later - earlier)
