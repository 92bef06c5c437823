"""One connection to a live source. A thread receives its packets, so no read can hold the caller for good."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

import av
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.container import streams
from vparse.video.live.address import Address

STALL = 10.0  # seconds without video after which a connection is given up
PLAYLIST_STALL = 30.0  # the same for HLS and DASH, which deliver seconds of video at a time
LAG = 5.0  # seconds that a live packet may wait before frames are skipped
POLL = 0.05  # seconds between looks at the wish to stop
_MOST_HELD = 2**25  # bytes of packets; then the sender has to wait
_READ_AHEAD = 2**18  # the same for a recording, which loses nothing by waiting
_OVERHEAD = 1024  # bytes of a packet beside its content
_OPTIONS = streams.OPTIONS | {"rtsp_flags": "prefer_tcp", "analyzeduration": "1000000"}
_HOPELESS = (av.ProtocolNotFoundError, av.HTTPUnauthorizedError, av.HTTPForbiddenError, PermissionError)


class Connection:
    """Opens at once, in the background. The container stays open until `close`."""

    def __init__(self, address: Address, stop: threading.Event, warn: Callable[[str], None]) -> None:
        self._address, self._stop, self._warn = address, stop, warn
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[av.Packet, float]] = deque()  # with the time of arrival
        self._held = self._keys = 0  # bytes and key frames in the queue
        self._opened: tuple[InputContainer, av.VideoStream] | None = None
        self._ended = self._closed = False
        self._patience = STALL
        self.finite = address.pipe  # a recording, which is read whole and has an end
        self.fault: str | None = None  # why it ended, unless the source simply did
        self.hopeless = False  # whether trying again would not help
        self.skipped = 0
        self._thread = threading.Thread(target=self._run, name="vparse-source", daemon=True)
        self._thread.start()

    def opened(self) -> tuple[InputContainer, av.VideoStream] | None:
        with self._changed:
            self._wait(lambda: self._opened is not None, 1.5 * STALL)
            return self._opened

    def packets(self) -> Iterator[av.Packet]:
        """Those that are skipped come marked as corrupt, so that their frames keep their places."""
        skipping = False
        while True:
            with self._changed:
                if not self._wait(lambda: bool(self._queue), self._patience):
                    return
                packet, arrival = self._queue.popleft()
                self._held -= packet.size + _OVERHEAD
                self._keys -= packet.is_keyframe
                late = not self.finite and time.monotonic() - arrival > LAG
                # Decoding can go on only at a key frame, so skipping leads to the newest.
                skipping = (skipping or late) and self._keys > 0
                self._changed.notify_all()
            if skipping:
                packet.is_corrupt = True
                self.skipped += 1
            yield packet

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._queue.clear()
            self._changed.notify_all()
        self._thread.join(0.5)  # enough to take leave of a server; a read that hangs ends by its own timeout

    def _wait(self, ready: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (self._stop.is_set() or ready() or self._ended):
            if time.monotonic() > deadline:
                if not self._address.pipe:
                    self.fault = f"it sent no video for {seconds:g} s"
                    return False
                self._warn(f"nothing has come for {seconds:g} s; waiting for as long as the pipe is open")
            self._changed.wait(POLL)
        return ready() and not self._stop.is_set()

    def _run(self) -> None:
        address, container = self._address, None
        try:
            container = av.open(
                address.target,
                format=address.format,
                options=_OPTIONS,
                metadata_errors="ignore",
                timeout=None if address.pipe else (STALL, PLAYLIST_STALL),
            )
            self._receive(container, streams.video_stream(container, "it", self._warn))
        except Exception as error:  # its text may quote the URL, so it must not leave this thread
            self.fault, self.hopeless = _cause(error), isinstance(error, _HOPELESS)
        with self._changed:
            self._ended = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._closed)
        if container is not None:
            with suppress(av.FFmpegError):
                container.close()

    def _receive(self, container: InputContainer, stream: av.VideoStream) -> None:
        sized = (container.size or 0) > 0
        listed = container.format.name in streams.PLAYLISTS
        # A live MP4 states the duration of its first fragment, but no size.
        self.finite |= bool(container.duration) if listed or "rtsp" in container.format.name else sized
        self._patience = PLAYLIST_STALL if listed else STALL
        with self._changed:
            self._opened = container, stream
            self._changed.notify_all()
        most = _READ_AHEAD if self.finite else _MOST_HELD
        with suppress(IndexError):  # PyAV's answer, at the end, to a stream that appeared in the middle
            for packet in container.demux():  # of all streams, or sound alone would keep this from ending
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._held < most)
                    if self._closed:
                        return
                    if packet.size and packet.stream_index == stream.index:
                        self._queue.append((packet, time.monotonic()))
                        self._held += packet.size + _OVERHEAD
                        self._keys += packet.is_keyframe
                        self._changed.notify_all()


def _cause(error: Exception) -> str:
    if isinstance(error, av.ExitError):
        return "it does not answer"
    if isinstance(error, InputError):
        return str(error).partition(";")[0]
    return getattr(error, "strerror", None) or f"FFmpeg cannot open it here ({type(error).__name__})"
