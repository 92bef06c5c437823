"""Decoding a video so that every frame keeps its place, and damage is known for what it is.

A decoder drops or patches up a damaged frame, and then predicts later frames from the patch. So a frame is
sound only if its own packet and all packets back to the last key frame decoded without fault.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av

MAX_REORDER = 32  # frames; twice what H.264 and HEVC allow between decoding a frame and showing it


@dataclass
class _Group:
    """The packets from one key frame to the next."""

    fault: float = float("inf")  # index of the first packet that failed
    start: int | None = None  # the key frame's timestamp
    previous: "_Group | None" = None


@dataclass
class Slot:
    """One frame's place in the video."""

    index: int  # in decoding order
    stamp: int | None  # in the stream's time base
    group: _Group
    hidden: bool = False  # decoded for others to refer to, but cut by an edit list
    after_hole: bool = False  # the container lost data just before this packet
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


def decode(
    packets: Iterable[tuple[av.Packet, bool]], decoder: av.VideoCodecContext, stamped: bool
) -> Iterator[Slot]:
    """Slots in display order; a damaged one has no frame.

    Each packet comes with whether data was lost before it. `stamped` says that timestamps follow display
    order, which those of AVI files and raw streams do not.
    """
    pending: dict[int, Slot] = {}  # sent to the decoder, not yet returned
    shown: deque[Slot] = deque()  # returned, and waiting for the verdict on frames they may refer to
    group = _Group(fault=0)  # nothing before the first key frame can be trusted
    for index, (packet, after_hole) in enumerate(packets):
        stamp = packet.pts if stamped else None
        if packet.is_keyframe:
            group.previous = None
            group = _Group(start=stamp, previous=group if index else None)
        slot = pending[index] = Slot(index, stamp, group, packet.is_discard, after_hole)
        if packet.is_corrupt or (after_hole and not packet.is_keyframe):
            slot.fail()
        packet.pts = index  # the decoder hands this back, which ties each frame to its packet
        try:
            _collect(decoder.decode(packet), pending, shown)
        except av.FFmpegError:
            slot.fail()
        _give_up([s for s in pending.values() if s.index < index - MAX_REORDER], pending, shown)
        oldest = min((s.index for s in pending.values() if not s.hidden), default=index + 1)
        while shown and shown[0].index < oldest:
            yield _judged(shown.popleft())
    try:
        _collect(decoder.decode(None), pending, shown)
    except av.FFmpegError:
        for slot in pending.values():
            slot.fail()
    _give_up(list(pending.values()), pending, shown)
    yield from map(_judged, shown)


def _collect(frames: list[av.VideoFrame], pending: dict[int, Slot], shown: deque[Slot]) -> None:
    for frame in frames:
        slot = pending.pop(-1 if frame.pts is None else frame.pts, None)
        if slot is None:
            # Packed B-frames come out under another packet's mark; the oldest open one takes its place.
            if not pending:
                continue
            slot = pending.pop(min(pending))
        slot.frame = frame
        if frame.is_corrupt:
            slot.fail()
        _give_up([s for s in pending.values() if _precedes(s, slot)], pending, shown)
        if not slot.hidden:
            shown.append(slot)


def _precedes(one: Slot, other: Slot) -> bool:
    if one.stamp is not None and other.stamp is not None:
        return one.stamp < other.stamp
    return one.index < other.index and one.spoilt and (one.group is not other.group or not other.spoilt)


def _give_up(slots: list[Slot], pending: dict[int, Slot], shown: deque[Slot]) -> None:
    """Stop waiting for frames. Away from damage, a packet without one was a second field or a filler."""
    for slot in sorted(slots, key=lambda s: s.index if s.stamp is None else s.stamp):
        del pending[slot.index]
        if slot.spoilt and not slot.hidden:
            shown.append(slot)


def _judged(slot: Slot) -> Slot:
    if slot.spoilt:
        slot.frame = None
    return slot
