"""Opening a live source, and reading its packets: from a stream, a playlist, or a picture that is polled."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import count

import av
from av.container import InputContainer

from vparse.video.container import streams
from vparse.video.live.address import Address
from vparse.video.live.playlist import FIRST_SEGMENTS, EncryptedError, Playlist, Reader

STALL = 10.0  # seconds without video after which a connection is given up
PLAYLIST_STALL = 30.0  # the same for HLS, which delivers seconds of video at a time
POLL_RATE = 2.0  # pictures a second that are asked of a snapshot's address, without --fps
RETRY = 0.005  # seconds after which a device that had no frame is asked again
_OPTIONS = streams.OPTIONS | {"rtsp_flags": "prefer_tcp", "analyzeduration": "1000000"}


class Source:
    """One connection's container. The reading thread alone opens it, reads it and closes it."""

    def __init__(self, address: Address, playlist: Playlist | None, closed: threading.Event) -> None:
        self._address, self._playlist, self._closed = address, playlist, closed
        self._reader: Reader | None = None
        self.container: InputContainer | None = None
        self.finite = address.pipe  # a recording, which is read whole and has an end
        self.patience = STALL  # seconds for which it may be silent
        self.burst = 0.0  # seconds of video that may come at once
        self.rate: float | None = None  # frames a second, if they are polled

    def open(self, warn: Callable[[str], None]) -> av.VideoStream | None:
        """Its video; None if a playlist has ended without any more."""
        if not (self._playlist and self._playlist.is_known):
            self.container = self._open_unless_playlist()
        if self._playlist and self.container is None:
            self._open_playlist(self._playlist)
        if (container := self.container) is None:
            return None
        if container.format.name in streams.PLAYLISTS:
            self.patience = self.burst = PLAYLIST_STALL
        if container.format.name in streams.PLAYLISTS or "rtsp" in container.format.name:
            self.finite |= bool(container.duration)
        elif not (self._reader or self._may_be_picture(container)):
            self.finite |= _has_size(container)  # a live MP4 states the duration of its first fragment
        return streams.video_stream(container, "it", warn)

    def packets(self, stream: av.VideoStream) -> Iterator[av.Packet]:
        """Of all streams, or sound alone would keep a reader from ever looking up."""
        assert self.container
        pictures, began = 0, time.monotonic()
        for packet in self._demuxed(self.container):
            pictures += bool(packet.size)
            yield packet
        if self._reader and self._reader.error:
            raise self._reader.error
        if self._may_be_picture(self.container) and pictures == 1:
            yield from self._polled(stream, began)
        elif self._may_be_picture(self.container):
            self.finite = _has_size(self.container)

    def held(self, packet: av.Packet) -> float:
        """Seconds for which a packet has lain in the demuxer."""
        return self._reader.held(packet.pos) if self._reader else 0.0

    def close(self) -> None:
        container, self.container = self.container, None
        if container is not None:
            container.close()

    def _open_unless_playlist(self) -> InputContainer | None:
        try:
            container = self._open(STALL)
        except av.ArgumentError:  # its format is not on the list
            if self._playlist and self._address.ca:
                return None
            raise
        if self._playlist and container.format.name == "hls":
            container.close()
            return None
        return container

    def _open(self, patience: float) -> InputContainer:
        address = self._address
        options = dict(_OPTIONS)
        if address.ca:  # FFmpeg would fetch a playlist's segments without checking their host
            direct = ",".join(av.formats_available - set(streams.PLAYLISTS))
            options |= {"tls_verify": "1", "ca_file": address.ca, "format_whitelist": direct}
        options |= {"framerate": f"{address.fps:g}"} if address.format and address.fps else {}
        timeout = None if address.pipe else (STALL, patience + 1)
        return av.open(
            address.target, format=address.format, options=options, metadata_errors="ignore", timeout=timeout
        )

    def _open_playlist(self, playlist: Playlist) -> None:
        pieces = playlist.pieces(self._closed, PLAYLIST_STALL)
        try:
            first = next(pieces, None)
        except EncryptedError:
            if self._address.ca:
                raise
            self.container = self._open(PLAYLIST_STALL)
            return
        if first is None or playlist.listing is None:
            return
        self.finite = playlist.recording
        self.burst = FIRST_SEGMENTS * playlist.listing.seconds
        self.patience = max(PLAYLIST_STALL, self.burst) + STALL  # the playlist gives up first
        form = "mp4" if first[4:8] in (b"ftyp", b"styp", b"moov") else "mpegts"
        self._reader = Reader(first, pieces)
        self.container = av.open(self._reader, "r", form, _OPTIONS, metadata_errors="ignore")

    def _demuxed(self, container: InputContainer) -> Iterator[av.Packet]:
        while not self._closed.is_set():
            try:
                yield from container.demux()
            except BlockingIOError:  # a Mac's camera between two frames
                self._closed.wait(RETRY)
            except IndexError:  # PyAV's answer, at the end, to a stream that appeared in the middle
                return
            else:
                return

    def _may_be_picture(self, container: InputContainer) -> bool:
        name = container.format.name
        return self._address.web and (name in ("image2", "mjpeg") or name.endswith("_pipe"))

    def _polled(self, stream: av.VideoStream, began: float) -> Iterator[av.Packet]:
        self.rate, due = self._address.fps or POLL_RATE, began
        self.patience += 1 / self.rate
        for number in count(1):
            due = max(due + 1 / self.rate, time.monotonic())
            if self._closed.wait(due - time.monotonic()):
                return
            with self._open(STALL) as container:
                packet = av.Packet(b"".join(bytes(each) for each in container.demux(video=0)))
            packet.stream, packet.is_keyframe = stream, True
            packet.pts = packet.dts = max(number, round((due - began) / (stream.time_base or 1)))
            yield packet


def _has_size(container: InputContainer) -> bool:
    return (container.size or 0) > 0
