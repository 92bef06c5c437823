"""A clip that is watched: frames as they arrive, over one connection after another."""

import atexit
import os
import re
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, islice, repeat, takewhile
from pathlib import Path
from typing import Any, NamedTuple, cast

import av
import httpx

from vparse.errors import InputError
from vparse.io.video import sources
from vparse.io.video.clip import Clip, Form, Frame, Header, Size, checked_rate, local, log
from vparse.io.video.finding import find_clips
from vparse.io.video.sources import THREAD, Address, HopelessError, Playlist, address_of
from vparse.io.video.streams import Geometry, Timed, Timeline, stated_rate
from vparse.io.video.writing import DEFAULT_RATE
from vparse.types import PathLike

# When a live frame was taken is judged by when its packet arrives.
# Video comes in bursts: a segment of a playlist, or the backlog after a hiccup. A burst's last packet is
# about as new as the video gets, and the others lie before it by their timestamps.

SILENCE = 1.0  # seconds without a packet, after which a new burst begins
SETTLE = 0.3  # seconds in which a burst arrives
TOLERANCE = 2.0  # seconds by which the video may fall behind the clock before that counts as an outage
MAX_STEP = 3600.0  # seconds between two timestamps, past which the sender's clock has been set
MAX_IN_FLIGHT = 20  # packets that a decoder may hold
LAG = 5.0  # seconds that a live packet may wait, beyond those that came with it, before frames are skipped
UNDECODED = 60.0  # seconds of packets without a picture; cameras may send a key frame only twice a minute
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


class Arrival(NamedTuple):
    packet: av.Packet
    clock: float  # when it came, by the monotonic clock
    video: float  # seconds of video since the connection's first packet


class Connection:
    """One connection to a live source. A thread receives its packets, so no read can block the caller.

    It opens at once, in the background. The container stays open until `close`.
    """

    def __init__(
        self, address: Address, playlist: Playlist, stop: threading.Event, warn: Callable[[str], None]
    ) -> None:
        self._pipe, self._stop, self._warn = address.pipe, stop, warn
        self._changed = threading.Condition()  # guards the queue, its counts and its end
        self._queue: deque[Arrival] = deque()
        self._held = self._keys = 0  # bytes and key frames in the queue
        self._ended, self._closed = False, threading.Event()
        self.source = sources.Source(address, playlist, self._closed, warn)
        self.stream: av.VideoStream  # known with the first frame
        self.taken = 0.0  # when the latest frame was taken, by the monotonic clock
        self.skipped = 0  # frames that were not decoded for lack of time, since the owner last set it to 0
        self.fault: str | None = None  # why it ended, unless the source simply did
        self.hopeless = False  # whether trying again would not help
        self.remedy = "check the address and the password, and that a player opens it"
        self._thread = threading.Thread(target=self._run, name=THREAD, daemon=True)
        if address.pipe:
            self.remedy = "send a format that streams, such as MPEG-TS or Matroska; most MP4 files do not"
        else:  # a pipe has no time-out, and so no call back
            _reading.add(self)
        self._thread.start()

    def frames(self) -> Iterator[Timed]:
        """The decoded frames. Their times include the outages that the timestamps leave out."""
        if not self._has_packet():
            return
        self.stream = cast(av.VideoStream, self._queue[0].packet.stream)
        in_flight = deque[tuple[float, float]](maxlen=MAX_IN_FLIGHT)
        failing, away = None, 0.0
        timeline = Timeline(self.stream, stated_rate(self.stream))
        for seconds, picture in timeline.live(self._packets(in_flight)):
            failing = None if picture else failing or time.monotonic()
            if failing and not self.source.finite and time.monotonic() - failing > UNDECODED:
                self.fault = f"nothing of it could be decoded for {UNDECODED:g} s"
                return
            self.taken, away = in_flight.popleft() if in_flight else (self.taken, away)
            yield None if seconds is None else seconds + away, picture

    def _packets(self, in_flight: deque[tuple[float, float]]) -> Iterator[av.Packet]:
        """Notes for each when it was taken, and the seconds of outages so far.

        Those that are skipped come marked as corrupt, so that their frames keep their places.
        """
        latest = end = None  # the packet before, and the last of the latest burst
        behind = away = 0.0  # seconds of silence that no video has made up for, and that count as outages
        skipping = False
        while self._has_packet():
            arrival, is_live = self._queue[0], not self.source.finite
            if is_live and (latest is None or arrival.clock - latest.clock > SILENCE):
                end = self._end_of_burst(arrival)
                if latest:
                    behind = max(0.0, behind + (end.clock - latest.clock) - (end.video - latest.video))
                if behind > TOLERANCE + self.source.burst / sources.FIRST_SEGMENTS:
                    away, behind = away + behind, 0.0
            newest = end if end and end.clock >= arrival.clock else arrival
            in_flight.append((newest.clock - max(0.0, newest.video - arrival.video), away))
            with self._changed:
                latest = self._queue.popleft()
                self._count(arrival.packet, -1)
            late = is_live and time.monotonic() - arrival.clock > LAG + self.source.burst
            # Decoding can go on only at a key frame, so skipping leads to the newest.
            if skipping := (skipping or late) and self._keys > 0:
                arrival.packet.is_corrupt = True
                self.skipped += 1
            yield arrival.packet

    def _end_of_burst(self, first: Arrival) -> Arrival:
        """Give the burst that this packet begins the time to arrive."""
        settled = first.clock + SETTLE
        with self._changed:
            self._changed.wait_for(lambda: self._ended, settled - time.monotonic())
            return list(takewhile(lambda arrival: arrival.clock <= settled, self._queue))[-1]

    def _has_packet(self) -> bool:
        """Wait for one. False at the end, after too long a silence, and on the wish to stop."""
        began = time.monotonic()
        with self._changed:
            while not (self._stop.is_set() or self._queue or self._ended):
                if time.monotonic() - began > (limit := self.source.patience):
                    if not self._pipe:
                        self.fault = f"it sent no video for {limit:g} s"
                        return False
                    self._warn(f"nothing has come for {limit:g} s; waiting for as long as the pipe is open")
                self._changed.wait(POLL)
        return bool(self._queue) and not self._stop.is_set()

    def _count(self, packet: av.Packet, sign: int) -> None:
        """A packet has joined the queue, or left it."""
        self._held += sign * (packet.size + _OVERHEAD)
        self._keys += sign * packet.is_keyframe
        self._changed.notify_all()

    def close(self, seconds: float = 0.5) -> None:
        """By default, wait just long enough to take leave of a server. A read that hangs has a time-out."""
        with self._changed:
            self._closed.set()
            self._queue.clear()
            self._changed.notify_all()
        self._thread.join(seconds)

    def _run(self) -> None:
        try:
            self._receive()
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

    def _receive(self) -> None:
        video, before = 0.0, None
        for packet in self.source.packets():
            ticks = packet.pts if packet.dts is None else packet.dts
            stamp = None if ticks is None else float(ticks * (packet.stream.time_base or 0))
            # Where timestamps are missing or start again, a packet lasts the usual time.
            step = MAX_STEP if stamp is None or before is None else stamp - before
            video += step if -SILENCE < step < MAX_STEP else 1 / (self.source.rate or DEFAULT_RATE)
            before = stamp
            with self._changed:
                self._changed.wait_for(self._may_go_on)
                if self._closed.is_set():
                    return
                self._queue.append(Arrival(packet, time.monotonic(), video))
                self._count(packet, 1)

    def _may_go_on(self) -> bool:
        return self._closed.is_set() or self._held < (_READ_AHEAD if self.source.finite else _MOST_HELD)


def _cause(error: Exception) -> str:
    """In words that never quote the URL. A remedy may follow, after a semicolon."""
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


MAX_PENDING = 2**16  # frames that may have been read and not yet scored


class Feed(Clip):
    """A clip that is watched: read once, a connection at a time, until it ends or someone stops it.

    `frames` gives those of the connection that `connect` has made. Their numbers and times run on.
    """

    repeatable, is_feed = False, True

    def __init__(self, name: str, source: str | None, stop: threading.Event) -> None:
        super().__init__(name, source)
        self.still_form: Form | None = None  # set it, to have `still` keep frames in this form
        self.skipped = 0  # frames that were not decoded, for lack of time
        self.lost = False  # whether a connection has broken, and no other is made yet
        self.idle: Callable[[], None] = lambda: None  # called now and then, while it is lost
        self._stop, self._connecting = stop, self._connections()
        self._taken: deque[tuple[int, float]] = deque(maxlen=MAX_PENDING)  # frames, with seconds since 1970
        self._stills: deque[Frame] = deque()

    @abstractmethod
    def _connections(self) -> Generator[bool, None, None]:
        """Yields True whenever there are frames to read, and goes on once they have been."""

    def connect(self) -> bool:
        """Wait until there are frames to read. False once there will be no more."""
        return next(self._connecting, False)

    def close(self) -> None:
        """Let go of the source."""
        self._connecting.close()

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """When a frame was read. Those before it are forgotten."""
        while len(self._taken) > 1 and self._taken[1][0] <= number:
            self._taken.popleft()
        return local(self._taken[0][1]) if self._taken else None

    def still(self, number: int) -> Frame | None:
        """A frame that was read, in `still_form`. Those before it are forgotten."""
        while self._stills and self._stills[0].number < number:
            self._stills.popleft()
        return self._stills[0] if self._stills and self._stills[0].number == number else None


class Replay(Feed):
    """A recording on disk, watched as if it were a pipe."""

    def __init__(self, clip: Clip, stop: threading.Event) -> None:
        super().__init__(clip.name, clip.source, stop)
        self._clip = clip

    @property
    def header(self) -> Header:
        return self._clip.header

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """The recording's own or, if it has none, when the frame was read."""
        read = super().time_of_day(number, time)
        return self._clip.time_of_day(number, time) or read

    def _content_hash(self) -> str | None:
        return self._clip.fingerprint()

    def _connections(self) -> Generator[bool, None, None]:
        yield not self._stop.is_set()

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        stills = self._clip.frames_as(self.still_form, first, last) if self.still_form else iter(())
        for frame in self._clip.frames_as(form, first, last):
            self._stills.extend(islice(stills, 1))
            self._taken.append((frame.number, time.time()))
            yield frame
            if self._stop.is_set():
                return
        self.length = self._clip.length


FIRST_DELAY, LONGEST_DELAY = 0.5, 30.0  # seconds between tries, which double
DENIED_DELAY = 600.0  # seconds after a password was refused; cameras lock an account after a few attempts
FIRST_CONTACT = 5.0  # seconds of trying a source that has never answered, and is probably mistyped
STEADY = 10.0  # seconds of a connection after which the delay starts afresh
_REMINDER = 60.0  # seconds between warnings of skipped frames


class LiveFeed(Feed):
    """Frames from a camera, a device or a pipe. It connects again when they cease."""

    def __init__(self, address: Address, stop: threading.Event) -> None:
        super().__init__(address.name, None, stop)
        self._address, self._playlist = address, Playlist()
        self._header: Header | None = None  # as of the first connection
        self._started = ""
        # The latest connection, which `_begin` sets up.
        self._connection: Connection
        self._geometry: Geometry
        self._frames: Iterator[Timed] = iter(())
        # The latest frame: its number, its seconds of video, and when it was taken, by both clocks.
        self._number, self._time, self._monotonic, self._wall = 0, 0.0, 0.0, 0.0
        self._reminded = -float("inf")

    @property
    def header(self) -> Header:
        if self._header is None:
            raise InputError(f"{self._where} has sent no picture yet")
        return self._header

    @property
    def sent_size(self) -> Size:
        return self._geometry.shown

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"watched": self._address.shown, "started": self._started}

    @property
    def _where(self) -> str:
        return self._address.shown

    def _connections(self) -> Generator[bool, None, None]:
        address, playlist = self._address, self._playlist
        began, delay, logged = time.monotonic(), FIRST_DELAY, None
        while not self._stop.is_set():
            with closing(Connection(address, playlist, self._stop, self._warn)) as connection:
                if self._begin(connection):
                    self.lost, logged, connected = False, None, time.monotonic()
                    yield True
                    delay = FIRST_DELAY if self._monotonic - connected > STEADY else delay
                    if connection.source.finite and connection.fault and not address.pipe:
                        place = f"frame {self._number} ({connection.fault})"
                        raise InputError(f"{self._where} broke off at {place}; try again")
                elif not (self._header or self._stop.is_set()):
                    final = connection.source.finite or connection.hopeless or playlist.complete
                    if final or address.format or time.monotonic() - began > FIRST_CONTACT:
                        cause = connection.fault or "it has no frame that can be read"
                        raise InputError(f"cannot read {self._where}: {cause}; {connection.remedy}")
            if self._is_over():
                return
            self.idle()
            cause = connection.fault or "it has ended"
            if playlist.seconds and cause.startswith("it sent no video"):
                delay = FIRST_DELAY  # it answers, and its new segments must not expire unseen
            if cause.endswith(DENIED) and re.search("@|pass|pwd", address.target, re.I):
                delay = DENIED_DELAY
            if logged != (cause, delay):
                log.warning("%s: %s; connecting again in %g s", self._where, cause, delay)
            logged, until, delay = (cause, delay), time.monotonic() + delay, min(2 * delay, LONGEST_DELAY)
            while time.monotonic() < until and not self._stop.is_set():
                time.sleep(POLL)  # waiting on the event would hold a lock that a signal handler needs

    def _is_over(self) -> bool:
        """Whether the connection that has ended was the last."""
        is_recording = bool(self._header) and self._connection.source.finite
        return is_recording or self._playlist.complete or self._stop.is_set()

    def _begin(self, connection: Connection) -> bool:
        """Read up to the first picture. A camera's frames count from there, a recording's from its start."""
        frames, source = connection.frames(), connection.source
        damaged, (start, picture) = next(((n, f) for n, f in enumerate(frames) if f[1]), (0, (None, None)))
        if picture is None:
            return False
        self._connection, self._geometry = connection, Geometry.of(picture, connection.stream, self._where)
        if self._header is None:
            self._header = Header(self._geometry.shown, rate=source.rate)
            self._started = datetime.now(UTC).isoformat(timespec="seconds")
        # A new connection's timestamps start afresh, so the outage is measured on this machine's clock.
        away = max(connection.taken - self._monotonic, 1 / (self._header.rate or DEFAULT_RATE))
        resumes = self._time + away if self._number else 0.0
        shift = 0.0 if source.finite and not self._number else resumes - (start or 0.0)
        timed = ((None if at is None else at + shift, f) for at, f in chain([(start, picture)], frames))
        self._frames = chain(repeat((None, None), damaged if source.finite else 0), timed)
        return True

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        connection, self.length = self._connection, None
        resumed, sound = self._number > 0, True
        for timed in self._frames:
            self._number, self._monotonic = self._number + 1, connection.taken
            self._time = self._time if timed[0] is None else timed[0]
            # Times of day never run backwards, unless the clock itself is set back.
            wall = connection.taken - time.monotonic() + time.time()
            self._wall = max(wall, self._wall) if self._wall <= time.time() else wall
            self._taken.append((self._number, self._wall))
            frame = self._geometry.frame(timed, self._number, form, self._warn)
            if self.still_form:
                self._stills.append(self._geometry.frame(timed, self._number, self.still_form, self._warn))
            if connection.skipped:
                self._count_skipped()
            elif sound and frame.damaged:
                self._warn(f"frame {self._number} is damaged, as are those that depend on it")
            yield replace(frame, resumed=resumed)
            resumed, sound = False, not frame.damaged
        self.length, self.lost = self._number, not self._is_over()
        if connection.fault and self._address.pipe:
            self._warn(f"it cannot be read past frame {self._number} ({connection.fault})")

    def _count_skipped(self) -> None:
        self.skipped, self._connection.skipped = self.skipped + self._connection.skipped, 0
        if time.monotonic() - self._reminded > _REMINDER:
            self._reminded = time.monotonic()
            log.warning(
                "%s: scoring has fallen behind at frame %d, so frames are skipped (%d so far); "
                "lower the camera's rate or resolution, or give vparse a core of its own",
                *(self._where, self._number, self.skipped),
            )


def open_feed(
    source: PathLike,
    fps: float | None,
    stop: threading.Event,
    ca: PathLike | None = None,
    insecure: bool = False,
) -> Feed:
    """Nothing is opened before `connect`."""
    feed: Feed
    if variable := isinstance(source, str) and re.fullmatch(r"env:([\w.-]+)", source):
        source = os.environ.get(variable[1], "").strip()
        if not (source and (address_of(source) or Path(source).exists())):  # the message must not quote it
            raise InputError(
                f"{variable[0]} is unset, or holds no URL, device or file; export the source in it"
            )
    address, fps = address_of(str(source)), checked_rate(fps)
    if ca is not None and (insecure or not (address and address.encrypted)):
        cause = "--insecure accepts any" if insecure else "this source has none"
        raise InputError(f"--ca checks a certificate, and {cause}; give it alone, with an rtsps or https URL")
    if address:
        address = replace(address, fps=fps, ca=None if ca is None else str(ca), insecure=insecure)
        if ca is not None:
            address.tls_context()  # refuses a file that holds no certificates
        feed = LiveFeed(address, stop)
    elif len(clips := find_clips(source)) == 1:
        feed = Replay(clips[0], stop)
    else:
        raise InputError(f"watch takes one source, and {source} holds {len(clips)} clips; use detect")
    feed.fps = fps
    return feed
