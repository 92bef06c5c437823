"""When a live source's frames were taken, judged by when their packets arrive.

Video comes in bursts: a segment of a playlist, or the backlog after a hiccup. A burst's last packet is
about as new as the video gets, and the others lie before it by their timestamps.
"""

import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

SILENCE = 1.0  # seconds without a packet, after which a new burst begins
SETTLE = 0.3  # seconds in which a burst arrives
TOLERANCE = 2.0  # seconds by which the video may fall behind the clock before that counts as an outage
MAX_STEP = 3600.0  # seconds between two timestamps, past which the sender's clock has been set
MAX_IN_FLIGHT = 20  # packets that a decoder may hold


class Arrival(NamedTuple):
    """One packet."""

    clock: float  # monotonic
    wall: float  # seconds since 1970
    stamp: float | None  # in seconds, as the source has it
    video: float  # seconds of video since the connection's first packet

    @classmethod
    def after(cls, before: "Arrival | None", stamp: float | None, period: float) -> "Arrival":
        """A packet that has just come. Where timestamps are missing or start again, it lasts `period`."""
        step = stamp - before.stamp if before and before.stamp is not None and stamp is not None else period
        video = before.video + (step if -SILENCE < step < MAX_STEP else period) if before else 0.0
        return cls(time.monotonic(), time.time(), stamp, video)


class Arrivals:
    """Takes a connection's packets as they go to the decoder, and answers for the frames that come out."""

    def __init__(self) -> None:
        self.latest: Arrival | None = None
        self._end: Arrival | None = None  # of the latest burst
        self._behind = 0.0  # seconds of silence that no video has made up for
        self._away = 0.0  # those that have been counted as outages
        self._in_flight: deque[tuple[float, float, float]] = deque(maxlen=MAX_IN_FLIGHT)
        self._taken = time.monotonic(), time.time(), 0.0

    def begins_burst(self, arrival: Arrival) -> bool:
        return self.latest is None or arrival.clock - self.latest.clock > SILENCE

    def add(self, arrival: Arrival, later: Iterable[Arrival] | None, burst: float) -> None:
        """`later` are the packets that have come since; None for a recording, which is not live."""
        if later is not None and self.begins_burst(arrival):
            self._end = arrival
            for each in later:
                if each.clock > arrival.clock + SETTLE:
                    break
                self._end = each
            if self.latest:
                missing = (self._end.clock - self.latest.clock) - (self._end.video - self.latest.video)
                self._behind = max(0.0, self._behind + missing)
            if self._behind > TOLERANCE + burst / 3:
                self._away, self._behind = self._away + self._behind, 0.0
        end = self._end if self._end and self._end.clock >= arrival.clock else arrival
        early = max(0.0, end.video - arrival.video)
        self._in_flight.append((end.clock - early, end.wall - early, self._away))
        self.latest = arrival

    def take(self) -> tuple[float, float, float]:
        """For the next frame: the monotonic and the wall clock, and the outages that its timestamp omits."""
        self._taken = self._in_flight.popleft() if self._in_flight else self._taken
        return self._taken
