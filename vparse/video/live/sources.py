"""Opening a live source, and reading its packets: from a stream, a playlist, or a picture that is polled."""

import errno
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count

import av
import httpx
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from vparse.errors import InputError
from vparse.video.container import streams
from vparse.video.live.address import Address, untrusted
from vparse.video.live.playlist import FIRST_SEGMENTS, Playlist
from vparse.video.live.web import Download, Web

STALL = 10.0  # seconds without video after which a connection is given up
PLAYLIST_STALL = 30.0  # the same for HLS, which delivers seconds of video at a time
POLL_RATE = 2.0  # pictures a second that are asked of a snapshot's address, without --fps
RETRY = 0.005  # seconds after which a device that had no frame is asked again
_OPTIONS = streams.OPTIONS | {"rtsp_flags": "prefer_tcp", "analyzeduration": "1000000"}
_UNCHECKED = "http,https,rtmpts,gophers,dtls"  # by these, FFmpeg could reach a host without our options
_PADDING = bytes(64)  # FFmpeg's parsers may read so far past the end


class Source(ExitStack):
    """One connection's container. The reading thread alone opens it, reads it and closes it."""

    def __init__(self, address: Address, playlist: Playlist, closed: threading.Event) -> None:
        super().__init__()
        self._address, self._playlist, self._closed = address, playlist, closed
        self._segments: Iterator[InputContainer] = iter(())  # after the first
        self._download: Download | None = None
        self.finite = address.pipe  # a recording, which is read whole and has an end
        self.patience = STALL  # seconds for which it may be silent
        self.burst = 0.0  # seconds of video that may come at once
        self.rate: float | None = None  # frames a second, if they are polled

    def open(self, warn: Callable[[str], None]) -> tuple[InputContainer, av.VideoStream] | None:
        """Its container and its video; None if a playlist has ended without any more."""
        is_web = self._address.target.lower().startswith(("http://", "https://"))
        container = self._open_web() if is_web else self._open_directly()
        if container is None:
            return None
        self.callback(container.close)
        return container, streams.video_stream(container, "it", warn)

    def packets(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
        """Of all streams, or sound alone would keep a reader from ever looking up."""
        pictures, began = 0, time.monotonic()
        for packet in self._demuxed(container):
            pictures += bool(packet.size)
            yield packet
        for segment in self._segments:
            with segment:
                yield from _continued(segment, stream)
        if self._download and self._download.error:
            raise self._download.error
        if self._download and _may_be_picture(container):
            self.finite = pictures != 1 and self._download.length > 0
            if pictures == 1:
                yield from self._polled(stream, began)

    def _open_directly(self) -> InputContainer:
        address, target = self._address, self._address.target
        if not address.insecure:  # to log in, FFmpeg would connect again and check no certificate
            target = re.sub(r"^rtmps://[^/?#]*@", "rtmps://", target)
        options = _OPTIONS | {"tls_verify": str(int(not address.insecure)), "ca_file": address.authorities}
        options |= {"protocol_blacklist": _UNCHECKED}
        options |= {"framerate": f"{address.fps:g}"} if address.format and address.fps else {}
        timeout = None if address.pipe else (STALL, STALL + 1)
        try:
            container = av.open(
                target, format=address.format, options=options, metadata_errors="ignore", timeout=timeout
            )
        except av.FFmpegError as error:
            if address.encrypted and not address.insecure and error.errno == errno.EIO:  # it tells no more
                raise untrusted(httpx.URL(target), "the handshake failed") from None
            raise
        # A live MP4 states the duration of its first fragment.
        states_end = container.format.name in ("rtsp", *streams.PLAYLISTS)
        self.finite |= bool(container.duration) if states_end else (container.size or 0) > 0
        return container

    def _open_web(self) -> InputContainer | None:
        self._web = web = self.enter_context(Web(self._address, STALL))
        playlist = self._playlist
        if not (playlist.seconds or httpx.URL(web.url).path.endswith(".m3u8")):
            download = Download(web)
            if b"#EXTM3U" not in download.ahead[:10]:
                self._download, options = download, _OPTIONS | {"protocol_whitelist": "rtp,udp"}  # for SDP
                container = av.open(download, "r", download.format, options, metadata_errors="ignore")
                self.finite = download.length > 0 and not _may_be_picture(container)
                return container
        self._segments = playlist.segments(web, self._closed, PLAYLIST_STALL)
        first = next(self._segments, None)
        self.finite, self.burst = playlist.recording, FIRST_SEGMENTS * playlist.seconds
        self.patience = max(PLAYLIST_STALL, self.burst) + STALL  # the playlist gives up first
        return first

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

    def _polled(self, stream: av.VideoStream, began: float) -> Iterator[av.Packet]:
        self.rate, due = self._address.fps or POLL_RATE, began
        self.patience += 1 / self.rate
        for number in count(1):
            due = max(due + 1 / self.rate, time.monotonic())
            if self._closed.wait(due - time.monotonic()):
                return
            packet = av.Packet(self._web.fetch(self._web.url)[0] + _PADDING)
            packet.stream, packet.is_keyframe = stream, True
            packet.pts = packet.dts = max(number, round((due - began) / (stream.time_base or 1)))
            yield packet


def _may_be_picture(container: InputContainer) -> bool:
    return container.format.name == "mjpeg" or container.format.name.endswith("_pipe")


def _continued(segment: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """A later segment's video, as packets of the first one's stream, whose decoder gets them all."""
    for video in segment.streams.video[:1]:
        if video.codec_context.name != stream.codec_context.name:
            raise InputError("its codec has changed")
        for packet in streams.demuxed(video, segment):
            if packet.is_keyframe and (parameters := video.codec_context.extradata):
                kind = packet_sidedata_type_from_literal("new_extradata")
                side_data = PacketSideData(kind, len(parameters + _PADDING))  # type: ignore[call-arg]
                side_data.update(parameters + _PADDING)
                packet.set_sidedata(side_data)
            packet.rescale_ts(av.AVRational(stream.time_base or 1))
            packet.stream = stream
            yield packet
