"""Opening a live source and reading its packets: from a stream, a playlist or snapshots."""

import errno
import io
import logging
import os
import re
import ssl
import threading
import time
from base64 import b64encode
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from itertools import chain, count, islice
from pathlib import Path
from urllib.request import getproxies, proxy_bypass

import av
import certifi
import httpx
import m3u8
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from vparse.errors import InputError
from vparse.io.video import streams
from vparse.io.video.finding import concealed, is_url, safe_name

STALL = 10.0  # seconds without video after which a connection is given up
PLAYLIST_STALL = 30.0  # the same for HLS, which delivers seconds of video at a time
_OPTIONS = {"rtsp_flags": "prefer_tcp", "analyzeduration": "1000000"}
_DEVICE = re.compile(r"(v4l2|avfoundation|dshow):(.+)")


class HopelessError(InputError):
    """Trying again would not help."""


@dataclass(frozen=True)
class Address:
    """What the SOURCE of `watch` names, and whose certificates are trusted."""

    target: str = field(repr=False)  # for connecting alone, since it may hold a password
    shown: str
    name: str  # of its results
    format: str | None = None
    pipe: bool = False
    fps: float | None = None  # that a device is asked for, or at which a picture is polled
    ca: str | None = None  # the file of the certificates that are trusted, in place of the system's
    insecure: bool = False  # whether any certificate will do

    @property
    def encrypted(self) -> bool:
        return self.target.lower().startswith(("rtsps://", "https://", "rtmps://", "tls://"))

    @property
    def authorities(self) -> str:
        """The file of trusted certificates. PyAV's FFmpeg looks for the system's where Red Hat has them."""
        return self.ca or ssl.get_default_verify_paths().cafile or certifi.where()

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.authorities)
        except OSError as error:
            cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
            message = f"cannot read certificates from {self.authorities}: {cause}; give a PEM file"
            raise InputError(message) from error
        # The default flags differ between Pythons. These trust whatever the file holds, as FFmpeg does.
        context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
        if self.insecure:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context


def _untrusted(url: httpx.URL, cause: str) -> HopelessError:
    host = url.netloc.decode() + ("" if url.port else ":322" if url.scheme == "rtsps" else ":443")
    return HopelessError(
        f"the certificate of {host} is not trusted ({cause}); it must name that host, and be vouched for by "
        f"--ca or the system. Save a camera's own with `openssl s_client -connect {host} </dev/null | "
        "openssl x509 >camera.pem` on a network that you trust, and give --ca camera.pem. "
        "--insecure accepts any"
    )


def address_of(source: str) -> Address | None:
    """None for a recording on disk."""
    if source == "-":
        if os.isatty(0):
            raise InputError("standard input is a terminal; pipe a video into it")
        return Address("fd:", "standard input", "stdin", pipe=True)
    if device := _DEVICE.fullmatch(source):
        return Address(device[2], concealed(source), "camera", device[1])
    if is_url(source):
        if "://" not in source:
            raise InputError(f"{concealed(source)} is no URL; begin it with its scheme, such as rtsp://")
        with suppress(httpx.InvalidURL):  # its text may quote the password
            if "%5B" not in httpx.URL(source).host.upper():  # as httpx writes a bracket that is not closed
                return Address(source, concealed(source), "camera")
        raise InputError(f"{concealed(source)} is no URL; check its host, and escape its password")
    path = Path(source).absolute()
    if path.is_fifo():
        return Address(f"file:{path}", source, safe_name(path.stem), pipe=True)
    return Address(str(path), source, safe_name(path.stem), "v4l2") if path.is_char_device() else None


# HTTP goes through httpx, since FFmpeg's own client cannot be told where a password may go.

THREAD = "vparse-source"  # the name of the threads that read live sources
MAX_BYTES = 2**28  # of a picture, a playlist or a segment
_CHALLENGE = re.compile(r'[\w-]+(?:[\s,]+[\w-]+\s*=\s*(?:"(?:\\.|[^"\\])*"|[^\s,]*))*')  # RFC 9110, 11.6.1
# The Digest challenges that httpx can answer, the strongest first.
_DIGESTS = r"algorithm\W+SHA-(256|512)(?!-256)", r"algorithm\W+MD5", r"^(?!.*algorithm)"

# httpx logs every URL, and a path or a query may hold a secret.
logging.getLogger("httpx").addFilter(lambda _: threading.current_thread().name != THREAD)


class _Login(httpx.Auth):
    """Answers the strongest challenge that a server offers, once."""

    def __init__(self, user: str, password: str) -> None:
        self._basic, self._digest = httpx.BasicAuth(user, password), httpx.DigestAuth(user, password)
        self._chosen: httpx.Auth | None = None

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        flow = (self._chosen or self._digest).auth_flow(request)  # Digest sends nothing before a challenge
        response = yield next(flow)
        if response.status_code != 401 or self._chosen is self._basic:
            return
        offers = _CHALLENGE.findall(response.headers.get("WWW-Authenticate", ""))
        digests = [offer for offer in offers if offer.lower().startswith("digest ")]
        if known := [offer for kind in _DIGESTS for offer in digests if re.search(kind, offer, re.I)]:
            self._chosen, response.headers["WWW-Authenticate"] = self._digest, known[0]
            yield flow.send(response)
        elif not (digests or self._chosen) and any(offer.lower().startswith("basic") for offer in offers):
            self._chosen = self._basic
            yield from self._basic.auth_flow(request)


class Web(httpx.Client):
    """The client of one connection to a source."""

    def __init__(self, address: Address) -> None:
        # Cameras close connections that they have promised to keep, and ranges count uncompressed bytes.
        headers = {"Connection": "close", "Accept-Encoding": "identity"}
        url = httpx.URL(address.target)
        # httpx would also heed ALL_PROXY, and fail on the usual socks:// in it.
        proxy = None if proxy_bypass(url.netloc.decode()) else getproxies().get(url.scheme)
        proxy = proxy if not proxy or "://" in proxy else f"http://{proxy}"
        context = address.tls_context()
        super().__init__(verify=context, timeout=STALL, headers=headers, proxy=proxy, trust_env=False)
        self.url, self._scheme = str(url.copy_with(userinfo=b"")), url.scheme
        # `netloc` leaves out a usual port, so the password may also go from port 80 to https on 443.
        origins = [(scheme, url.netloc) for scheme in ("http", "https") if url.userinfo]
        self._logins = {origin: _Login(url.username, url.password) for origin in origins}

    def open(self, url: str, span: str | None = None) -> httpx.Response:
        """The answer after all redirects, yet to be read. `span` is a range of bytes, such as "0-99"."""
        request = self.build_request("GET", url, headers={"Range": f"bytes={span}"} if span else None)
        for _ in range(self.max_redirects):
            response = self._send(request)
            if response.is_success:
                return response
            response.close()
            request = response.next_request or response.raise_for_status().request
            request.headers.pop("Authorization", None)
        raise InputError("it redirects without end")

    def fetch(self, url: str, byterange: str | None = None) -> tuple[bytes, str]:
        """The content, and its address after redirects. `byterange` is as in HLS: "LENGTH@OFFSET"."""
        length, first, *_ = map(int, f"{byterange or 0}@0".split("@"))
        with closing(self.open(url, f"{first}-{first + length - 1}" if length else None)) as response:
            content = bytearray()
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > MAX_BYTES:
                    raise InputError("a part of it is too large")
        ignored = length and response.status_code != httpx.codes.PARTIAL_CONTENT
        return bytes(content[first : first + length] if ignored else content), str(response.url)

    def _send(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        if url.scheme not in ("https", self._scheme):
            raise HopelessError(f"it leads from {self._scheme} to {url.scheme}; have it keep to https")
        login = self._logins.get((url.scheme, url.netloc), httpx.Auth())
        try:
            return self.send(request, auth=login, stream=True)
        except httpx.ConnectError as error:
            if failure := re.search(r"certificate verify failed[^(;]*[^(; ]", str(error)):
                raise _untrusted(url, failure[0]) from None
            raise


class Download:
    """A source's content as a file for FFmpeg. No error may pass through that, so one ends it and is kept."""

    def __init__(self, web: Web) -> None:
        self._web, self._response = web, web.open(web.url, "0-")
        headers = self._response.headers
        stated = headers.get("Content-Range", headers.get("Content-Length", "")).rpartition("/")[2]
        self.length = int(stated) if stated.isdigit() else 0  # 0 for a stream
        self.format = "mpjpeg" if "x-mixed-replace" in headers.get("Content-Type", "").lower() else None
        self._ranges = "Content-Range" in headers or headers.get("Accept-Ranges") == "bytes"
        self._chunks = self._response.iter_bytes()
        self.ahead, self._position = next(self._chunks, b""), 0  # what has come and is not read yet
        self.error: Exception | None = None

    def read(self, size: int) -> bytes:
        try:
            self.ahead = self.ahead or next(self._chunks, b"")
            if not self.ahead and self._ranges and self._position < self.length:
                self._response.close()
                self._response = self._web.open(self._web.url, f"{self._position}-")
                self._chunks = self._response.iter_bytes()
                self.ahead = next(self._chunks, b"")
        except Exception as error:
            self.error = error
        content, self.ahead = self.ahead[:size], self.ahead[size:]
        self._position += len(content)
        return content

    def seekable(self) -> bool:
        """An MP4 file may have its index at the end."""
        return self._ranges and self.length > 0

    def seek(self, offset: int, whence: int) -> int:
        self._position = offset + {os.SEEK_CUR: self._position, os.SEEK_END: self.length}.get(whence, 0)
        self.ahead, self._chunks = b"", iter(())
        return self._position

    def tell(self) -> int:
        return self._position


# FFmpeg's own HLS reader reports a failed reload, a time-out and the end tag alike as the end of the file. It
# forgets its place when it is opened again, and passes no certificate options on to the segments.

FIRST_SEGMENTS = 3  # from the end of a live playlist, at which reading begins
RELOADS = 4  # in the time of one segment
RELOAD_SECONDS = 0.1, 1.0  # the least and the most between two
GONE = 404, 410
# Cameras write these loosely, m3u8 is strict about them, and nothing here needs them.
_IGNORED = "#EXT-X-PROGRAM-DATE-TIME", "#EXT-X-TARGETDURATION", "#EXT-X-VERSION"


def parse(content: bytes, url: str) -> m3u8.M3U8:
    text = content.decode("utf-8-sig", errors="replace")
    if not text.startswith("#EXTM3U"):
        raise InputError("it is no HLS playlist")
    try:
        listing, end = m3u8.loads(text, url, lambda line, *_: line.startswith(_IGNORED)), 0
        listing.segments[:] = [segment for segment in listing.segments if segment.uri]
        for segment in listing.segments:  # a range without an offset follows the one before
            if segment.byterange:
                segment.byterange += f"@{end}" * ("@" not in segment.byterange)
                end = sum(map(int, segment.byterange.split("@")))
    except (ValueError, KeyError, TypeError):  # its text may quote a token
        raise InputError("its playlist is damaged") from None
    if len(listing.segments) + len(listing.playlists) < len(re.findall(r"^\s*[^#\s]", text, re.M)):
        raise InputError("its playlist names a segment without #EXTINF")  # which m3u8 drops in silence
    return listing


class Playlist:
    """Gives each segment of an HLS playlist once. It keeps its place from one connection to the next."""

    def __init__(self) -> None:
        self._recent: dict[int, tuple[str, int]] = {}  # by their numbers: segments' names and hashes
        self._renames = False  # whether a segment gets another name in each listing
        self.seconds = 0.0  # of the longest segment; 0 until a listing has been read
        self.recording = False  # whether it had its end tag when it was first seen
        self.complete = False  # whether all up to its end tag has been passed on

    def segments(self, web: Web, closed: threading.Event) -> Iterator[InputContainer]:
        """The new ones. Each is opened by itself, as any may have a new header or a new clock."""
        (url, listing), fed = _video_listing(web), time.monotonic()
        self.recording |= listing.is_endlist and not self.seconds
        while True:
            self.seconds = min(max([0.1, *(segment.duration or 0 for segment in listing.segments)]), 600)
            for segment in self._new(web, listing):
                content = _content(web, segment, needed=self.recording)
                if closed.is_set():
                    return
                self._recent[segment.media_sequence] = segment.uri, hash(content)
                self._recent = dict(list(self._recent.items())[-FIRST_SEGMENTS:])
                if content:
                    yield _opened(content)
                    fed = time.monotonic()
            self.complete = listing.is_endlist
            wait = min(max(self.seconds / RELOADS, RELOAD_SECONDS[0]), RELOAD_SECONDS[1])
            if self.complete or closed.wait(wait):
                return
            if time.monotonic() - fed > (limit := max(PLAYLIST_STALL, 2 * self.seconds)):
                raise InputError(f"it sent no video for {limit:g} s")
            listing = parse(*web.fetch(url))

    def _new(self, web: Web, listing: m3u8.M3U8) -> list[m3u8.Segment]:
        segments = listing.segments
        if self._recent and segments:
            latest = max(self._recent)
            goes_on = segments[-1].media_sequence >= latest
            if known := [segment for segment in segments if segment.media_sequence in self._recent]:
                name, digest = self._recent[known[-1].media_sequence]
                renamed = name != known[-1].uri
                if not goes_on or (renamed and not self._renames):
                    # Only the content tells a lagging cache, or a session id, from a camera that restarted.
                    goes_on = hash(_content(web, known[-1])) == digest
                    self._renames |= renamed and goes_on
            if goes_on:
                return [segment for segment in segments if segment.media_sequence > latest]
            self._recent = {}
        return segments if listing.is_endlist else segments[-FIRST_SEGMENTS:]


def _video_listing(web: Web) -> tuple[str, m3u8.M3U8]:
    """The source's own listing or that of its first variant with video, and where to reload it."""
    url, listing = web.url, parse(*web.fetch(web.url))
    variants = sorted(listing.playlists, key=lambda variant: not variant.stream_info.resolution)
    for variant in variants:
        listing = parse(*web.fetch(url := variant.absolute_uri))
        if variant.stream_info.resolution or variant is variants[-1] or not listing.segments:
            break
        with _opened(_content(web, listing.segments[-1], needed=True)) as sample:
            if sample.streams.video:
                break
    return url, listing


def _content(web: Web, segment: m3u8.Segment, needed: bool = False) -> bytes:
    """A segment, decrypted and after its header. It is empty for a gap, or if it has expired."""
    key, header = segment.key, segment.init_section
    if key and key.method not in ("NONE", "AES-128"):
        raise HopelessError(f"its segments are encrypted by {key.method}; have the server use AES-128")
    if segment.gap_tag:
        return b""
    try:
        head = web.fetch(header.absolute_uri, header.byterange)[0] if header else b""
        content = web.fetch(segment.absolute_uri, segment.byterange)[0]
    except httpx.HTTPStatusError as error:
        if needed or error.response.status_code not in GONE:
            raise
        return b""
    if key and key.method == "AES-128":
        vector = int(key.iv, 16) if key.iv else segment.media_sequence  # RFC 8216, 5.2
        secret = {"key": web.fetch(key.absolute_uri)[0].hex(), "iv": f"{vector:032x}"}
        content = _decrypted(content, secret)
        head = _decrypted(head, secret) if head and head[4:8] != b"ftyp" else head
    return head + content


def _decrypted(content: bytes, secret: dict[str, str]) -> bytes:
    """Python has no AES, and FFmpeg offers its own only as a protocol."""
    url = f"crypto:data:video/mp2t;base64,{b64encode(content).decode()}"
    with av.open(url, "r", "data", secret) as plain:
        return b"".join(map(bytes, plain.demux()))


def _opened(content: bytes) -> InputContainer:
    # A segment may itself be a playlist, and FFmpeg must not open what that names.
    return streams.open_container(io.BytesIO(content), _OPTIONS | {"protocol_whitelist": "none"})


POLL_RATE = 2.0  # pictures a second that are asked of a snapshot's address, without --fps
RETRY = 0.005  # seconds after which a device that had no frame is asked again
_UNCHECKED = "http,https,rtmpts,gophers,dtls"  # by these, FFmpeg could reach a host without our options
_PADDING = bytes(64)  # FFmpeg's parsers may read so far past the end


class Source(ExitStack):
    """One connection's video packets. The reading thread alone opens it, reads it and closes it.

    It stays open after its last packet, since the decoder belongs to it.
    """

    def __init__(
        self, address: Address, playlist: Playlist, closed: threading.Event, warn: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._address, self._playlist, self._closed, self._warn = address, playlist, closed, warn
        self.finite = address.pipe  # a recording, which is read whole and has an end
        self.patience = 1.5 * STALL  # seconds for which it may be silent; more while it opens
        self.burst = 0.0  # seconds of video that may come at once
        self.rate: float | None = None  # frames a second, as stated or as polled

    def packets(self) -> Iterator[av.Packet]:
        """Connect, in the way that the address and the server's first answer ask for."""
        if not self._address.target.lower().startswith(("http://", "https://")):
            return self._direct()
        web = self.enter_context(Web(self._address))
        if self._playlist.seconds or httpx.URL(web.url).path.endswith(".m3u8"):
            return self._listed(web)
        download = Download(web)
        return self._listed(web) if b"#EXTM3U" in download.ahead[:10] else self._downloaded(web, download)

    def _direct(self) -> Iterator[av.Packet]:
        """Whatever FFmpeg opens by itself: RTSP, a device, a pipe."""
        address, target = self._address, self._address.target
        if not address.insecure:  # to log in, FFmpeg would connect again and check no certificate
            target = re.sub(r"^rtmps://[^/?#]*@", "rtmps://", target)
        options = _OPTIONS | {"tls_verify": str(int(not address.insecure)), "ca_file": address.authorities}
        options |= {"protocol_blacklist": _UNCHECKED}
        options |= {"framerate": f"{address.fps:g}"} if address.format and address.fps else {}
        timeout = None if address.pipe else (STALL, STALL + 1)
        try:
            container = streams.open_container(target, options, format=address.format, timeout=timeout)
        except av.FFmpegError as error:
            if address.encrypted and not address.insecure and error.errno == errno.EIO:  # it tells no more
                raise _untrusted(httpx.URL(target), "the handshake failed") from None
            raise
        # A live MP4 states the duration of its first fragment.
        states_end = container.format.name in ("rtsp", *streams.PLAYLISTS)
        self.finite |= bool(container.duration) if states_end else (container.size or 0) > 0
        return self._demuxed(container, self._video(container, STALL))

    def _downloaded(self, web: Web, download: Download) -> Iterator[av.Packet]:
        """A stream or a recording over HTTP. If that holds one picture, it is a snapshot, and is polled."""
        options = _OPTIONS | {"protocol_whitelist": "rtp,udp"}  # for SDP
        container = streams.open_container(download, options, format=download.format)
        may_be_picture = container.format.name == "mjpeg" or container.format.name.endswith("_pipe")
        packets = self._demuxed(container, self._video(container, STALL))
        head = list(islice(packets, 2 if may_be_picture else 0))
        if len(head) == 1 and not download.error:
            yield from self._polled(web, head[0])
            return
        self.finite = download.length > 0 and (len(head) > 1 or not may_be_picture)
        yield from chain(head, packets)
        if download.error:
            raise download.error

    def _polled(self, web: Web, first: av.Packet) -> Iterator[av.Packet]:
        self.rate, stream = self._address.fps or POLL_RATE, first.stream
        self.patience += 1 / self.rate
        began = due = time.monotonic()
        yield first
        for number in count(1):
            due = max(due + 1 / self.rate, time.monotonic())
            if self._closed.wait(due - time.monotonic()):
                return
            packet = av.Packet(web.fetch(web.url)[0] + _PADDING)
            packet.stream, packet.is_keyframe = stream, True
            packet.pts = packet.dts = max(number, round((due - began) / (stream.time_base or 1)))
            yield packet

    def _listed(self, web: Web) -> Iterator[av.Packet]:
        """The segments of an HLS playlist. The first one's decoder gets them all."""
        segments = self._playlist.segments(web, self._closed)
        first = next(segments, None)
        self.finite, self.burst = self._playlist.recording, FIRST_SEGMENTS * self._playlist.seconds
        if first:
            # The playlist gives up before this patience ends.
            stream = self._video(first, max(PLAYLIST_STALL, self.burst) + STALL)
            yield from self._demuxed(first, stream)
            for segment in segments:
                with segment:
                    yield from _continued(segment, stream)

    def _video(self, container: InputContainer, patience: float) -> av.VideoStream:
        """Take a container that has just opened."""
        self.callback(container.close)
        stream = streams.video_stream(container, "it", self._warn)
        self.rate, self.patience = streams.stated_rate(stream), patience
        return stream

    def _demuxed(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
        while not self._closed.is_set():
            try:
                # Of all streams, or sound alone would keep it from ever looking up.
                for packet in container.demux():
                    if self._closed.is_set():
                        break
                    if packet.size and packet.stream_index == stream.index:
                        yield packet
                return
            except BlockingIOError:  # a Mac's camera between two frames
                self._closed.wait(RETRY)
            except IndexError:  # PyAV's answer, at the end, to a stream that appeared in the middle
                return


def _continued(segment: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """A later segment's video, as packets of the first one's stream."""
    for video in segment.streams.video[:1]:
        if video.codec_context.name != stream.codec_context.name:
            raise InputError("its codec has changed")
        for packet in streams.demuxed(video):
            if packet.is_keyframe and (parameters := video.codec_context.extradata):
                kind = packet_sidedata_type_from_literal("new_extradata")
                side_data = PacketSideData(kind, len(parameters + _PADDING))  # type: ignore[call-arg]
                side_data.update(parameters + _PADDING)
                packet.set_sidedata(side_data)
            packet.rescale_ts(av.AVRational(stream.time_base or 1))
            packet.stream = stream
            yield packet
