"""One connection to a live source. A thread receives its packets, so no read can hold the caller for good."""

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

import av
import httpx
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.container import streams
from vparse.video.live import sources
from vparse.video.live.address import Address, HopelessError
from vparse.video.live.arrivals import SETTLE, Arrival, Arrivals
from vparse.video.live.playlist import Playlist
from vparse.video.live.web import THREAD

LAG = 5.0  # seconds that a live packet may wait, beyond those that came with it, before frames are skipped
DENIED = "401", "403"  # how a fault ends if the server has refused the login
POLL = 0.05  # seconds between looks at the wish to stop
_MOST_HELD = 2**26  # bytes of packets; then the sender has to wait
_READ_AHEAD = 2**18  # the same for a recording, which loses nothing by waiting
_OVERHEAD = 1024  # bytes of a packet beside its content
_HOPELESS = HopelessError, av.ProtocolNotFoundError, PermissionError

_reading: set["Connection"] = set()  # whose thread has not ended


def is_reading() -> bool:
    """Whether a thread is still inside FFmpeg, and would have to be waited for at the exit."""
    return bool(_reading)


@atexit.register
def _finish_reading() -> None:
    """FFmpeg calls Python back to ask for its time-out, which crashes once the interpreter is going down."""
    for connection in list(_reading):
        connection.close(sources.PLAYLIST_STALL + sources.STALL)


class Connection:
    """Opens at once, in the background. The container stays open until `close`."""

    def __init__(
        self, address: Address, playlist: Playlist, stop: threading.Event, warn: Callable[[str], None]
    ) -> None:
        self._address, self._stop, self._warn = address, stop, warn
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[av.Packet, Arrival]] = deque()
        self._held = self._keys = 0  # bytes and key frames in the queue
        self._opened: tuple[InputContainer, av.VideoStream] | None = None
        self._ended = False
        self._closed = threading.Event()
        self.source = sources.Source(address, playlist, self._closed)
        self.arrivals = Arrivals()
        self.fault: str | None = None  # why it ended, unless the source simply did
        self.hopeless = False  # whether trying again would not help
        self.remedy = "check the address and the password, and that a player opens it"
        if address.pipe:
            self.remedy = "send a format that streams, such as MPEG-TS or Matroska; most MP4 files do not"
        self.skipped = 0
        self._thread = threading.Thread(target=self._run, name=THREAD, daemon=True)
        if not address.pipe:  # which has no time-out, and so no call back
            _reading.add(self)
        self._thread.start()

    @property
    def finite(self) -> bool:
        return self.source.finite

    def opened(self) -> tuple[InputContainer, av.VideoStream] | None:
        with self._changed:
            self._wait(lambda: self._opened is not None, lambda: 1.5 * sources.STALL)
            return self._opened

    def packets(self) -> Iterator[av.Packet]:
        """Those that are skipped come marked as corrupt, so that their frames keep their places."""
        skipping = False
        while True:
            with self._changed:
                if not self._wait(lambda: bool(self._queue), lambda: self.source.patience):
                    return
                if not self.finite and self.arrivals.begins_burst(self._queue[0][1]):
                    self._wait(self._has_settled, lambda: 2 * SETTLE)
                packet, arrival = self._queue.popleft()
                later = None if self.finite else (each for _, each in self._queue)
                self.arrivals.add(arrival, later, self.source.burst)
                self._held -= packet.size + _OVERHEAD
                self._keys -= packet.is_keyframe
                waited = time.monotonic() - arrival.clock
                late = not self.finite and waited > LAG + self.source.burst
                # Decoding can go on only at a key frame, so skipping leads to the newest.
                skipping = (skipping or late) and self._keys > 0
                self._changed.notify_all()
            if skipping:
                packet.is_corrupt = True
                self.skipped += 1
            yield packet

    def close(self, seconds: float = 0.5) -> None:
        """By default, wait just long enough to take leave of a server. A read that hangs has a time-out."""
        with self._changed:
            self._closed.set()
            self._queue.clear()
            self._changed.notify_all()
        self._thread.join(seconds)

    def _has_settled(self) -> bool:
        """Whether the burst that the next packet begins has had the time to arrive."""
        return time.monotonic() > self._queue[0][1].clock + SETTLE

    def _wait(self, ready: Callable[[], bool], seconds: Callable[[], float]) -> bool:
        began = time.monotonic()
        while not (self._stop.is_set() or ready() or self._ended):
            if time.monotonic() - began > seconds():
                if not self._address.pipe:
                    self.fault = f"it sent no video for {seconds():g} s"
                    return False
                self._warn(f"nothing has come for {seconds():g} s; waiting for as long as the pipe is open")
            self._changed.wait(POLL)
        return ready() and not self._stop.is_set()

    def _run(self) -> None:
        try:
            if opened := self.source.open(self._warn):
                self._receive(*opened)
        except Exception as error:  # its text may quote the URL, so it must not leave this thread
            cause, _, remedy = _cause(error).partition("; ")
            self.fault, self.remedy = self.fault or cause, remedy or self.remedy
            self.hopeless = cause.endswith(DENIED) or isinstance(error, _HOPELESS)
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        self._closed.wait()
        with suppress(av.FFmpegError):
            self.source.close()
        _reading.discard(self)

    def _receive(self, container: InputContainer, stream: av.VideoStream) -> None:
        period = 1 / (streams.stated_rate(container, stream) or 25)
        with self._changed:
            self._opened = container, stream
            self._changed.notify_all()
        most = _READ_AHEAD if self.finite else _MOST_HELD
        for packet in self.source.packets(container, stream):
            with self._changed:
                self._changed.wait_for(lambda: self._closed.is_set() or self._held < most)
                if self._closed.is_set():
                    return
                if packet.size and packet.stream_index == stream.index:
                    stamp = packet.pts if packet.dts is None else packet.dts
                    seconds = None if stamp is None else float(stamp * (stream.time_base or 0))
                    before = self._queue[-1][1] if self._queue else self.arrivals.latest
                    self._queue.append((packet, Arrival.after(before, seconds, period)))
                    self._held += packet.size + _OVERHEAD
                    self._keys += packet.is_keyframe
                    self._changed.notify_all()


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"the server answers {error.response.status_code}"
    if isinstance(error, av.HTTPUnauthorizedError):
        return "the server answers 401; check the password, and that the camera's Digest is MD5, not SHA-256"
    if isinstance(error, av.HTTPForbiddenError):
        return "the server answers 403"
    if isinstance(error, av.ExitError | TimeoutError | httpx.TimeoutException):
        return "it does not answer"
    if isinstance(error, httpx.RemoteProtocolError):
        return "its answer is incomplete"
    if isinstance(error, InputError | httpx.NetworkError):
        return str(error)
    return getattr(error, "strerror", None) or f"it cannot be opened here ({type(error).__name__})"
