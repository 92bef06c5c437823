"""An HLS playlist as one stream of bytes, in which each segment comes once.

FFmpeg's own reader reports a failed reload, a time-out and the end tag alike as the end of the file. It
forgets its place when it is opened again, and passes no certificate options on to the segments.
"""

import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote, urljoin, urlsplit

from vparse.errors import InputError

FIRST_SEGMENTS = 3  # from the end of a live playlist, at which reading begins
RELOADS = 4  # in the time of one segment
RELOAD_SECONDS = 0.1, 1.0  # the least and the most between two
MAX_PLAYLIST_BYTES, MAX_SEGMENT_BYTES = 2**24, 2**28
GONE = 404, 410


class EncryptedError(InputError):
    """Only FFmpeg can read this playlist."""


@dataclass(frozen=True)
class Segment:
    number: int
    url: str
    span: tuple[int, int] | None = None  # its first byte and its length, in a file that holds several
    header: "Segment | None" = None  # what fragmented MP4 needs first

    @property
    def identity(self) -> tuple[object, ...]:
        """Without folders and query, in which a token may change with every reload."""
        return urlsplit(self.url).path.rpartition("/")[2], self.span


@dataclass(frozen=True)
class Listing:
    """A playlist at one moment."""

    segments: list[Segment]
    variants: list[str]  # other playlists, of which it only offers the choice
    seconds: float  # of the longest segment
    ended: bool


def parse(text: str, url: str) -> Listing:
    lines = [line.strip() for line in text.lstrip("\ufeff").splitlines()]
    if lines[:1] != ["#EXTM3U"]:
        raise InputError("it is no HLS playlist")
    try:
        return _listing(lines, url)
    except EncryptedError:
        raise
    except (ValueError, KeyError):  # its text may quote a token
        raise InputError("its playlist is damaged") from None


def _listing(lines: list[str], url: str) -> Listing:
    segments, variants = list[Segment](), list[str]()
    number, seconds, header, span, before, end = 0, 1.0, None, None, "", 0
    for line in filter(None, lines):
        tag, _, value = line.partition(":")
        named = {key: own.strip('"') for key, own in re.findall(r'([A-Z-]+)=("[^"]*"|[^,]*)', value)}
        if tag == "#EXT-X-KEY" and named.get("METHOD") != "NONE":
            raise EncryptedError("its segments are encrypted, and their certificates cannot be checked")
        if tag == "#EXT-X-MEDIA-SEQUENCE":
            number = int(value)
        elif tag == "#EXT-X-TARGETDURATION":
            seconds = min(max(0.1, float(value)), 600)
        elif tag == "#EXT-X-MAP":
            header = Segment(-1, urljoin(url, named["URI"]), _span(named.get("BYTERANGE"), 0))
        elif tag == "#EXT-X-BYTERANGE":
            span = _span(value, end)
        elif tag in ("#EXT-X-STREAM-INF", "#EXT-X-GAP"):
            before = tag
        elif not line.startswith("#"):
            if before == "#EXT-X-STREAM-INF":
                variants.append(urljoin(url, line))
            elif before != "#EXT-X-GAP":
                segments.append(Segment(number, urljoin(url, line), span, header))
            number, before, end, span = number + 1, "", sum(span or ()), None
    return Listing(segments, variants, seconds, "#EXT-X-ENDLIST" in lines)


def _span(text: str | None, end: int) -> tuple[int, int] | None:
    if text is None:
        return None
    length, _, first = text.partition("@")
    return int(first or end), int(length)


class Playlist:
    """One address, through all its connections."""

    def __init__(self, url: str, ca: str | None, timeout: float) -> None:
        parts, self._timeout = urlsplit(url), timeout
        self._url = parts._replace(netloc=(host := parts.netloc.rpartition("@")[2])).geturl()
        context = ssl.create_default_context(cafile=ca)
        passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if ca is None:  # as FFmpeg does, and `watch` warns of
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if parts.username:
            passwords.add_password(
                None, f"{parts.scheme}://{host}/", unquote(parts.username), unquote(parts.password or "")
            )
        self._digest = urllib.request.HTTPDigestAuthHandler(passwords)
        # Only these handlers, so that no playlist can name a file or, under `ca`, a plain connection.
        self._opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.HTTPSHandler(context=context),
            urllib.request.ProxyHandler(),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPBasicAuthHandler(passwords),
            self._digest,
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            self._opener.add_handler(handler)
        if not ca:
            self._opener.add_handler(urllib.request.HTTPHandler())
        self._latest: Segment | None = None  # that was passed on
        self.listing: Listing | None = None  # as it was last seen
        self.recording = False  # whether it had its end tag when it was first seen
        self.complete = False  # whether all up to its end tag has been passed on

    @property
    def is_known(self) -> bool:
        """Whether the address is that of a playlist, by its name or by what has been read from it."""
        return self.listing is not None or urlsplit(self._url).path.endswith(".m3u8")

    def pieces(self, closed: threading.Event, patience: float) -> Iterator[bytes]:
        """The new segments, after their header if they have one. It waits for more until the end tag."""
        url, header, begun, fed = self._url, None, False, time.monotonic()
        while not closed.is_set():
            url = self._reload(url)
            assert self.listing
            for segment in self._new(self.listing):
                if begun and (segment.header and segment.header.identity) != header:
                    raise InputError("its encoding has changed")
                content = self._segment(segment)
                if content and not begun and (head := segment.header):
                    content = self._get(head.url, MAX_SEGMENT_BYTES, head.span)[0] + content
                if closed.is_set():
                    return
                self._latest = segment
                if content:
                    begun, header = True, segment.header and segment.header.identity
                    yield content
                    fed = time.monotonic()
            if self.listing.ended:
                self.complete = True
                return
            if time.monotonic() - fed > (limit := max(patience, 2 * self.listing.seconds)):
                raise InputError(f"it sent no video for {limit:g} s")
            closed.wait(min(max(self.listing.seconds / RELOADS, RELOAD_SECONDS[0]), RELOAD_SECONDS[1]))

    def _reload(self, url: str) -> str:
        """Read the listing, or its first variant's, and tell from where."""
        for _ in range(2):
            content, final = self._get(url, MAX_PLAYLIST_BYTES)
            if not (listing := parse(content.decode(errors="replace"), final)).variants:
                if self.listing is None:
                    self.recording = listing.ended
                self.listing = listing
                return url
            url = listing.variants[0]
        raise InputError("its playlists name no segments")

    def _new(self, listing: Listing) -> list[Segment]:
        segments, latest = listing.segments, self._latest
        if latest and segments:
            same = [each.identity == latest.identity for each in segments if each.number == latest.number]
            # A cache may lag by a segment or two. A camera that has started again counts from the beginning.
            if all(same) and segments[-1].number > latest.number - FIRST_SEGMENTS:
                return [each for each in segments if each.number > latest.number]
        return segments if listing.ended else segments[-FIRST_SEGMENTS:]

    def _segment(self, segment: Segment) -> bytes:
        """Its content; none if a live one has expired."""
        try:
            return self._get(segment.url, MAX_SEGMENT_BYTES, segment.span)[0]
        except urllib.error.HTTPError as error:
            if error.code not in GONE or self.recording:
                raise
            return b""

    def _get(self, url: str, most: int, span: tuple[int, int] | None = None) -> tuple[bytes, str]:
        """The content, and its address after redirections."""
        headers = {"Range": f"bytes={span[0]}-{sum(span) - 1}"} if span else {}
        # urllib counts each failed request as a refused password, and after six would never send it again.
        self._digest.reset_retry_count()
        with self._opener.open(urllib.request.Request(url, headers=headers), timeout=self._timeout) as answer:
            content = answer.read(most + 1)
            if len(content) > most:
                raise InputError("a part of it is too large")
            if answer.length:
                raise InputError("a download broke off")
            return content[span[0] : sum(span)] if span and answer.status == 200 else content, answer.url


class Reader:
    """Pieces as a file for FFmpeg. No error may pass through that, so one ends the file and is kept."""

    def __init__(self, first: bytes, rest: Iterator[bytes]) -> None:
        self._piece, self._rest = memoryview(first), rest
        self.error: Exception | None = None
        self._read = self._start = 0  # bytes so far, and before the latest piece
        self._came = self._came_before = time.monotonic()  # the latest piece, and the one before it

    def held(self, position: int | None) -> float:
        """Seconds since a packet's bytes came, if FFmpeg has kept it back to see the next piece."""
        if position is None or position >= self._start:
            return 0.0
        return time.monotonic() - self._came_before

    def read(self, size: int) -> bytes:
        if not self._piece:
            try:
                self._piece = memoryview(next(self._rest, b""))
            except Exception as error:
                self.error = error
            if self._start < self._read:
                self._start, self._came_before, self._came = self._read, self._came, time.monotonic()
        content, self._piece = self._piece[:size], self._piece[size:]
        self._read += len(content)
        return bytes(content)
