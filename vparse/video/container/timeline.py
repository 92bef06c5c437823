"""From a video's packets to its frames and their times, with a place for each frame that was lost."""

import heapq
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
from av.container import InputContainer

from vparse.video.container.decoding import Slot, decode
from vparse.video.container.holes import CHECKS
from vparse.video.container.packets import Packets
from vparse.video.container.seeking import jump, skim
from vparse.video.container.streams import is_raw, is_stamped

DROPOUT = 10  # seconds that a hole may swallow beyond what its bytes could hold; a longer jump is a pause
_TAIL = 8  # frames by which a whole file's last packet may precede its end, given reordering

Timed = tuple[float | None, av.VideoFrame | None]


class Timeline:
    """Decodes a video stream. `live` stands in for the packets of a container that is no file."""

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
        self.checked = container.format.name in CHECKS or "mp4" in container.format.name
        self.packets = Packets(container, stream, self._period, live)
        self._marked = iter(self.packets)
        self._uncounted = False
        self.origin: int | None = None  # the first frame's timestamp
        self.end = 0.0  # seconds from the first frame to the end of the latest
        self.fillers = 0  # packets so far that held no frame of their own

    @property
    def uncounted(self) -> bool:
        """Whether frames were lost, and the file does not tell how many."""
        return self._uncounted or self.packets.uncounted

    @property
    def stated_end(self) -> float:
        """`end` by the container's own clock."""
        return self.end - (float(self.packets.shift * self._tick) if self._stamped else 0)

    def skip(self, most: int, origin: int | None) -> int | None:
        """Pass over at most so many frames without decoding them, and tell how many; None if that fails."""
        jumped = jump(self._container, self._stream, most)
        if jumped is None:
            return None
        skimmed, self._marked = skim(self._marked, most - jumped, self._stamped)
        for _ in range(min(skimmed, len(self.packets.stamps))):
            heapq.heappop(self.packets.stamps)
        self.origin = origin
        return jumped + skimmed

    def frames(self) -> Iterator[Timed]:
        """Each frame's time and picture. A damaged frame has no picture, nor has one that was lost whole."""
        before, adrift, near_hole = None, 0, False
        for count, slot in enumerate(decode(self._marked, self._stream.codec_context, self._stamped)):
            time, self.fillers = self._time_of(slot, count), slot.fillers
            holed = self._file and (slot.group.holed or self._ragged or (slot.spoilt and not self.checked))
            self._uncounted |= holed and (time is None or self._raw)
            near_hole |= holed
            if near_hole and before is not None and time is not None and self._period:
                if holed and slot.frame is None:
                    adrift += 1  # its timestamp may be damaged too, so the next sound one counts them
                    continue
                for lost in self._lost(before, time, adrift, self._period):
                    yield lost, None
                adrift = 0
            before, near_hole = before if time is None else time, holed
            self.end = (before or 0) + (self._period or 0)
            yield time, slot.frame
        for _ in range(adrift):
            yield self.end, None
            self.end += self._period or 0

    def _lost(self, before: float, after: float, found: int, period: float) -> list[float]:
        """The times of the frames between two sound ones, of which `found` have left a packet."""
        count = round((after - before) / period) - 1
        if count > found + 2 * self.packets.room + DROPOUT / period:
            self._uncounted |= not self._ragged
            return [before + period * step for step in range(1, found + 1)]
        count = found if count < 0 else count
        return [before + max(after - before, 0) * step / (count + 1) for step in range(1, count + 1)]

    @property
    def _ragged(self) -> bool:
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
