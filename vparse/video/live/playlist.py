"""The segments of an HLS playlist, each once.

FFmpeg's own reader reports a failed reload, a time-out and the end tag alike as the end of the file. It
forgets its place when it is opened again, and passes no certificate options on to the segments.
"""

import io
import re
import threading
import time
from base64 import b64encode
from collections.abc import Iterator

import av
import httpx
import m3u8
from av.container import InputContainer

from vparse.errors import InputError
from vparse.video.container import streams
from vparse.video.live.address import HopelessError
from vparse.video.live.web import Web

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
    """One address, through all its connections."""

    def __init__(self) -> None:
        self._recent: dict[int, tuple[str, int]] = {}  # by their numbers: segments' names and hashes
        self._renames = False  # whether a segment gets another name in each listing
        self.seconds = 0.0  # of the longest segment; 0 until a listing has been read
        self.recording = False  # whether it had its end tag when it was first seen
        self.complete = False  # whether all up to its end tag has been passed on

    def segments(self, web: Web, closed: threading.Event, patience: float) -> Iterator[InputContainer]:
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
            if time.monotonic() - fed > (limit := max(patience, 2 * self.seconds)):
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
    options = streams.OPTIONS | {"protocol_whitelist": "none", "analyzeduration": "1000000"}
    return av.open(io.BytesIO(content), "r", options=options, metadata_errors="ignore")
