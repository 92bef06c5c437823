"""A video stream, of a file or live: choosing it, decoding it to timed pictures, and those as arrays."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any, cast

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Interpolation

from vparse.errors import InputError
from vparse.io.video.clip import MAX_PIXELS, NEUTRAL, Form, Frame, Size, check_size, resample, unless_grey
from vparse.types import Array

_OPTIONS = {"max_pixels": str(MAX_PIXELS), "merge_pmt_versions": "1"}  # the latter, for joined MPEG-TS files
PLAYLISTS = ("hls", "dash", "concat", "sdp")
_TEXTS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg "plays" these too
_COVER_SAMPLE = 500  # packets of all video streams, among which a video has more than one

Timed = tuple[float | None, av.VideoFrame | None]  # seconds from the first frame; no picture if it is damaged


def video_stream(container: InputContainer, where: object, warn: Callable[[str], None]) -> av.VideoStream:
    """The first video stream that is no cover picture, with a decoder that reports damage."""
    cover = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams or container.format.name in _TEXTS:
        raise InputError(f"{where} holds no video; check that it is the right one")
    if len(streams) > 1 and isinstance(where, Path):
        # Matroska stores a cover as an ordinary stream, which only its single packet tells from a video.
        counts: Counter[int] = Counter()
        with suppress(av.FFmpegError, IndexError), open_file(where) as again:  # reading will report damage
            sample = islice(again.demux(again.streams.video), _COVER_SAMPLE)
            counts.update(packet.stream.index for packet in sample if packet.size)
        streams = [stream for stream in streams if counts[stream.index] > 1] or streams
    if len(streams) > 1:
        warn(f"it holds {len(streams)} video streams, and only the first is read")
    stream = streams[0]
    if stream.codec_context is None:
        raise InputError(f"{where} is in a codec that FFmpeg cannot decode; convert it to H.264")
    check_size((stream.width, stream.height), where)
    make_strict(stream.codec_context)
    return stream


def make_strict(decoder: av.CodecContext) -> None:
    """Have a decoder raise on damage, in the call that meets it, and refuse frames past the limit."""
    decoder.thread_count = 1
    decoder.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}


def open_container(target: object, options: dict[str, str], **settings: Any) -> InputContainer:
    """Open a path, a URL or a binary file for reading, with these options beside the usual ones."""
    return av.open(target, mode="r", options=_OPTIONS | options, metadata_errors="ignore", **settings)


def open_file(path: Path) -> InputContainer:
    """Open a video on disk. If it is a playlist, FFmpeg may follow it to files, and never to a host."""
    return open_container(str(path), {"protocol_whitelist": "file"})


def container_of(stream: av.VideoStream) -> InputContainer:
    return cast(InputContainer, stream.container)


def demuxed(stream: av.VideoStream) -> Iterator[av.Packet]:
    """Its packets that have content, in decoding order."""
    with suppress(IndexError):  # PyAV's answer to a stream that appears in the middle of a damaged file
        yield from (packet for packet in container_of(stream).demux(stream) if packet.size)


def is_raw(stream: av.VideoStream) -> bool:
    """Whether it is a codec's bare stream, which has no timestamps."""
    return av.format.Flags.no_timestamps in av.format.Flags(stream.container.format.flags)


def is_stamped(stream: av.VideoStream) -> bool:
    """Whether timestamps follow display order, which those of AVI files and raw streams do not."""
    return not is_raw(stream) and stream.container.format.name != "avi"


def stated_rate(stream: av.VideoStream) -> float | None:
    # FFmpeg gives every raw stream 25 frames a second; only the codec's own header may know better.
    rate = stream.codec_context.framerate if is_raw(stream) else stream.average_rate or stream.guessed_rate
    return float(rate) if rate else None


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


# From decoded pictures to arrays.

# Formats whose first plane is 8-bit luma, which is the grey image and needs no conversion.
_LUMA_FIRST = {"gray", "nv12", "nv21"} | {
    f"{family}{layout}p" for family in ("yuv", "yuvj", "yuva") for layout in (410, 411, 420, 422, 440, 444)
}
_TO_FULL_RANGE = np.clip(np.rint((np.arange(256) - 16) * 255 / 219), 0, 255).astype(np.uint8)
_CHROMA_LEVELS = (np.arange(256) - NEUTRAL) * 255 / 224 + NEUTRAL
_CHROMA_TO_FULL_RANGE = np.clip(np.rint(_CHROMA_LEVELS), 0, 255).astype(np.uint8)
# Without these flags the converter rounds down, and colours come out two levels dark.
_ROUNDING = Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
ACCURATE = Interpolation.BILINEAR | _ROUNDING
_AVERAGING = Interpolation.AREA | _ROUNDING
# The colour matrices of ITU-T H.273 that FFmpeg converts. BT.2020 stands in for the others, but for YCgCo.
_CONVERTED, _YCGCO, _BT2020 = (0, 1, 2, 4, 5, 6, 7, 9), 8, 9
_YCGCO_TO_RGB = np.array([[1, -1, 1, 0], [1, 1, 0, -NEUTRAL], [1, -1, -1, 2 * NEUTRAL]], np.float32)


@dataclass(frozen=True)
class Orientation:
    """How stored pixels are turned for display: first the transposition, then the flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False

    @classmethod
    def of_video(cls, frame: av.VideoFrame) -> "Orientation":
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return cls()
        # The matrix takes (x, y) to (a x + c y, b x + d y).
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    @classmethod
    def of_exif(cls, code: object) -> "Orientation":
        return cls(code in (5, 6, 7, 8), code in (2, 3, 6, 7), code in (3, 4, 7, 8))

    def turn_size(self, size: Size) -> Size:
        return (size[1], size[0]) if self.transpose else size

    def turn(self, image: Array) -> Array:
        if self.transpose:
            image = image.swapaxes(0, 1)
        return np.ascontiguousarray(image[:: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1])


Planes = tuple[Array, Array | None]  # an image, and its chroma if that was asked for


def render(frame: av.VideoFrame, orientation: Orientation, form: Form, where: object) -> Planes:
    """The frame's image and chroma, the right way up."""
    stored = replace(form, size=orientation.turn_size(form.size))  # resampled first, so less is turned
    try:
        image = orientation.turn(_to_image(frame, stored))
        chroma = _to_chroma(frame, stored) if form.chroma else None
    except av.FFmpegError as error:
        raise InputError(
            f"cannot convert the {frame.format.name} pixels of {where} ({error.strerror}); "
            "encode it as yuv420p"
        ) from error
    return image, None if chroma is None else orientation.turn(chroma)


def _to_chroma(frame: av.VideoFrame, form: Form) -> Array | None:
    layout, size = frame.format.name, form.chroma_size
    if layout.startswith("gray"):
        return None
    if layout not in _LUMA_FIRST:
        return form.chroma_of(_to_image(frame, Form(size, colour=True)))
    if layout.startswith("nv"):  # one plane of pairs
        pairs = _rows(frame, 1, 2).reshape(frame.planes[1].height, -1, 2)
        chroma = resample(pairs, size)[..., :: -1 if layout == "nv21" else 1].copy()
    else:
        chroma = np.dstack([resample(_rows(frame, index), size) for index in (1, 2)])
    return unless_grey(cv2.LUT(chroma, _CHROMA_TO_FULL_RANGE) if _is_limited(frame) else chroma)


def _rows(frame: av.VideoFrame, index: int, depth: int = 1) -> Array:
    """A view of a plane that has `depth` bytes a pixel."""
    plane = frame.planes[index]
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[:, : plane.width * depth]


def _to_image(frame: av.VideoFrame, form: Form) -> Array:
    """The frame as full-range uint8 in the given form."""
    limited, size = _is_limited(frame), form.size
    if frame.format.name == "gray" or (frame.format.name in _LUMA_FIRST and not form.colour):
        image = form.image_of(_rows(frame, 0))
        # The decoder may still predict from its buffer, so callers never get a view of it.
        return cv2.LUT(image, _TO_FULL_RANGE) if limited else image.copy()
    # Converting costs by the pixel, so a large frame is shrunk in the same pass.
    large = frame.width >= 2 * size[0] and frame.height >= 2 * size[1]
    tag = frame.colorspace
    frame.colorspace = tag if tag in _CONVERTED else _BT2020
    converted = frame.reformat(
        *(size if large else (frame.width, frame.height)),
        format="yuv444p" if tag == _YCGCO else "rgb24",
        src_color_range=ColorRange.MPEG if limited else ColorRange.JPEG,
        dst_color_range=ColorRange.JPEG,
        interpolation=_AVERAGING if large else ACCURATE,
        threads=1,
    ).to_ndarray()
    frame.colorspace = tag
    if tag == _YCGCO:
        return form.image_of(cv2.transform(cv2.merge(list(converted)), _YCGCO_TO_RGB))
    return form.image_of(converted)


def _is_limited(frame: av.VideoFrame) -> bool:
    if frame.color_range != ColorRange.UNSPECIFIED:
        return frame.color_range == ColorRange.MPEG
    return not (frame.format.is_rgb or frame.format.name.startswith(("yuvj", "gray", "pal", "mono")))


@dataclass(frozen=True)
class Geometry:
    """A stream's size as it is coded, and as a player shows it: turned, and with square pixels."""

    stored: Size
    shown: Size
    orientation: Orientation
    where: object  # what errors call the stream

    @classmethod
    def of(cls, frame: av.VideoFrame, stream: av.VideoStream, where: object) -> "Geometry":
        orientation, aspect = Orientation.of_video(frame), float(stream.sample_aspect_ratio or 1)
        shown = orientation.turn_size((max(1, round(frame.width * aspect)), frame.height))
        return cls((frame.width, frame.height), check_size(shown, where), orientation, where)

    def frame(self, timed: Timed, number: int, form: Form, warn: Callable[[str], None]) -> Frame:
        """A decoded picture of the stream, or the lack of one, as a clip's frame."""
        time, picture = timed
        if picture is None:
            return Frame(number, time, None, damaged=True)
        if (picture.width, picture.height) != self.stored:
            warn(f"its size changes to {picture.width}x{picture.height}; those frames are scaled to fit")
        image, chroma = render(picture, self.orientation, form, self.where)
        return Frame(number, time, image, chroma=chroma)
