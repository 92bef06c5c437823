"""Decoding a video so that every frame keeps its place, and damage is known for what it is.

A decoder drops or patches up a damaged frame, and then predicts later frames from the patch. So a frame is
sound only if its own packet and all packets back to the last key frame decoded without fault. After a fault
the decoder rests until the next key frame, and the packets between only hold their frames' places.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av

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
