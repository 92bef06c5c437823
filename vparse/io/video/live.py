"""A clip that is watched: frames as they arrive, over one connection after another."""

import atexit
import os
import re
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import av
import httpx
from av.container import InputContainer

from vparse.errors import InputError
from vparse.io.video import sources
from vparse.io.video.clip import Clip, Form, Frame, Size, checked_rate, local, log
from vparse.io.video.decoding import Timed, Timeline
from vparse.io.video.finding import find_clips
from vparse.io.video.sources import THREAD, Address, HopelessError, Playlist, address_of
from vparse.io.video.streams import Geometry, render, stated_rate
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
        self._away = 0.0  # seconds of silence that have been counted as outages
        self._in_flight: deque[tuple[float, float, float]] = deque(maxlen=MAX_IN_FLIGHT)
        self._taken = time.monotonic(), time.time(), 0.0

    def begins_burst(self, arrival: Arrival) -> bool:
        return self.latest is None or arrival.clock - self.latest.clock > SILENCE

    def add(self, arrival: Arrival, later: Iterable[Arrival] | None, burst: float) -> None:
        """`later` are the packets that have come since; None for a recording, which is not live."""
        if later is not None and self.begins_burst(arrival):
            self._end = arrival
            for following in later:
                if following.clock > arrival.clock + SETTLE:
                    break
                self._end = following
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
    """One connection to a live source. A thread receives its packets, so no read can block the caller.

    It opens at once, in the background. The container stays open until `close`.
    """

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
                later = None if self.finite else (queued for _, queued in self._queue)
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
        period = 1 / (stated_rate(container, stream) or DEFAULT_RATE)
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


MAX_PENDING = 2**16  # frames that may have been read and not yet scored


class Feed(Clip):
    """A clip that is watched: read once, a connection at a time, until it ends or someone stops it.

    `frames` gives those of the connection that `connect` has made. Their numbers and times run on.
    """

    repeatable = False

    def __init__(self, name: str, source: str | None, stop: threading.Event) -> None:
        super().__init__(name, source)
        self.still_size: Size | None = None  # set it, to have `still` keep frames at this size
        self.skipped = 0  # frames that were not decoded, for lack of time
        self.lost = False  # whether a connection has broken, and no other is made yet
        self.idle: Callable[[], None] = lambda: None  # called now and then, while it is lost
        self._stop = stop
        self._taken: deque[tuple[int, float]] = deque(maxlen=MAX_PENDING)  # frames, with seconds since 1970
        self._stills: deque[Frame] = deque()

    @abstractmethod
    def connect(self) -> bool:
        """Wait until there are frames to read. False once there will be no more."""

    def close(self) -> None:
        """Let go of the source."""

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """Frames before it are forgotten."""
        while len(self._taken) > 1 and self._taken[1][0] <= number:
            self._taken.popleft()
        return local(self._taken[0][1]) if self._taken else None

    def still(self, number: int) -> Frame | None:
        """A frame that was read, with its chroma. Those before it are forgotten."""
        while self._stills and self._stills[0].number < number:
            self._stills.popleft()
        return self._stills[0] if self._stills and self._stills[0].number == number else None


class Replay(Feed):
    """A recording on disk, watched as if it were a pipe."""

    def __init__(self, clip: Clip, stop: threading.Event) -> None:
        super().__init__(clip.name, clip.source, stop)
        self._clip, self._begun = clip, False

    @property
    def size(self) -> Size:
        return self._clip.size

    @property
    def _stated_rate(self) -> float | None:
        return self._clip.rate

    def time_of_day(self, number: int, time: float | None) -> datetime | None:
        """The recording's own or, if it has none, when the frame was read."""
        read = super().time_of_day(number, time)
        return self._clip.time_of_day(number, time) or read

    def _content_hash(self) -> str | None:
        return self._clip.fingerprint()

    def connect(self) -> bool:
        begun, self._begun = self._begun, True
        return not (begun or self._stop.is_set())

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        frames = self._clip.frames(first, last, size=form.size, colour=form.colour, chroma=form.chroma)
        size = self.still_size
        stills = self._clip.frames(first, last, size=size, chroma=True) if size else repeat(None)
        for frame, still in zip(frames, stills, strict=False):
            if still:
                self._stills.append(still)
            self._taken.append((frame.number, time.time()))
            yield frame
            if self._stop.is_set():
                return
        self.length = self._clip.length


FIRST_DELAY, LONGEST_DELAY = 0.5, 30.0  # seconds between tries, which double
DENIED_DELAY = 600.0  # seconds after a password was refused; cameras lock an account after a few attempts
FIRST_CONTACT = 5.0  # seconds of trying a source that has never answered, and is probably mistyped
STEADY = 10.0  # seconds of a connection after which the delay starts afresh
UNDECODED = 60.0  # seconds of packets without a picture; cameras may send a key frame only twice a minute
_REMINDER = 60.0  # seconds between warnings of skipped frames


class _Taken(NamedTuple):
    """A frame as it comes from the decoder."""

    time: float | None  # seconds of video
    picture: av.VideoFrame | None  # None if it is damaged
    clock: float  # when it was taken, by the monotonic clock
    wall: float  # the same in seconds since 1970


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


class LiveFeed(Feed):
    """Frames from a camera, a device or a pipe. It connects again when they cease."""

    def __init__(self, address: Address, stop: threading.Event) -> None:
        super().__init__(address.name, None, stop)
        self._address = address
        self._connection: Connection | None = None
        self._playlist = Playlist()
        self._frames: Iterator[_Taken] = iter(())
        self._geometry: Geometry | None = None  # of the latest connection
        self._size: Size | None = None  # of the first
        self._rate: float | None = None
        self._delay = FIRST_DELAY
        self._started = ""
        self._number, self._time = 0, 0.0  # of the latest frame
        self._connected = self._received = 0.0  # by the monotonic clock
        self._wall = 0.0  # the latest frame's seconds since 1970
        self._logged: tuple[str, float] | None = None  # the cause and the delay of the latest warning
        self._reminded = -float("inf")

    @property
    def size(self) -> Size:
        if self._size is None:
            raise InputError(f"{self._where} has sent no picture yet")
        return self._size

    @property
    def sent_size(self) -> Size:
        return self._geometry.shown if self._geometry else self.size

    @property
    def _stated_rate(self) -> float | None:
        return self._rate

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"watched": self._address.shown, "started": self._started}

    @property
    def _where(self) -> str:
        return self._address.shown

    def connect(self) -> bool:
        began, before = time.monotonic(), self._connection
        if before and before.finite and before.fault and not self._address.pipe:
            raise InputError(f"{self._where} broke off at frame {self._number} ({before.fault}); try again")
        if before and before.finite:
            return False
        while not (self._stop.is_set() or self._playlist.complete):
            if self._connection:
                self._pause(self._connection.fault or "it has ended")
            if self._stop.is_set():
                break
            self._connection = connection = Connection(self._address, self._playlist, self._stop, self._warn)
            if self._begin(connection):
                self.lost, self._logged = False, None
                self._connected = time.monotonic()
                return True
            late = time.monotonic() - began > FIRST_CONTACT
            final = late or connection.finite or connection.hopeless or self._playlist.complete
            if self._size is None and (final or self._address.format) and not self._stop.is_set():
                cause = connection.fault or "it has no frame that can be read"
                raise InputError(f"cannot read {self._where}: {cause}; {connection.remedy}")
        return False

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _pause(self, cause: str) -> None:
        self.close()
        self.idle()
        if self._playlist.seconds and cause.startswith("it sent no video"):
            self._delay = FIRST_DELAY  # it answers, and its new segments must not expire unseen
        if cause.endswith(DENIED) and re.search("@|pass|pwd", self._address.target, re.I):
            self._delay = DENIED_DELAY
        if self._logged != (cause, self._delay):
            log.warning("%s: %s; connecting again in %g s", self._where, cause, self._delay)
        self._logged = cause, self._delay
        until = time.monotonic() + self._delay
        self._delay = min(2 * self._delay, LONGEST_DELAY)
        while time.monotonic() < until and not self._stop.is_set():
            time.sleep(POLL)  # waiting on the event would hold a lock that a signal handler needs

    def _begin(self, connection: Connection) -> bool:
        """Read up to the first picture. A camera's frames count from there, a recording's from its start."""
        if (opened := connection.opened()) is None:
            return False
        rate = stated_rate(*opened)
        frames = self._decodable(Timeline(*opened, rate, live=connection.packets()).frames(), connection)
        lost, first = next(((n, taken) for n, taken in enumerate(frames) if taken.picture), (0, None))
        if first is None or first.picture is None:
            return False
        self._geometry = Geometry.of(first.picture, opened[1], self._where)
        if self._size is None:
            self._size, self._rate = self._geometry.shown, connection.source.rate or rate
            self._started = datetime.now(UTC).isoformat(timespec="seconds")
        # A new connection's timestamps start afresh, so the outage is measured on this machine's clock.
        away = max(first.clock - self._received, 1 / (self._rate or DEFAULT_RATE))
        resumes = self._time + away if self._number else 0.0
        shift = 0.0 if connection.finite and not self._number else resumes - (first.time or 0.0)
        missing = repeat(first._replace(time=None, picture=None), lost if connection.finite else 0)
        frames = chain([first], frames)
        timed = (taken if taken.time is None else taken._replace(time=taken.time + shift) for taken in frames)
        self._frames = chain(missing, timed)
        return True

    @staticmethod
    def _decodable(frames: Iterator[Timed], connection: Connection) -> Iterator[_Taken]:
        failing = None
        for at, frame in frames:
            failing = None if frame else failing or time.monotonic()
            if failing and not connection.finite and time.monotonic() - failing > UNDECODED:
                connection.fault = f"nothing of it could be decoded for {UNDECODED:g} s"
                return
            clock, wall, away = connection.arrivals.take()
            yield _Taken(None if at is None else at + away, frame, clock, wall)

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        connection, geometry = self._connection, self._geometry
        if connection is None or geometry is None:
            return
        self.length = None
        skipped_before = self.skipped
        resumed, sound = self._number > 0, True
        for at, frame, received, wall in self._frames:
            # Times of day never run backwards, unless the clock itself is set back.
            self._wall = max(wall, self._wall) if self._wall <= time.time() else wall
            self._number, self._received = self._number + 1, received
            self._taken.append((self._number, self._wall))
            self._time = self._time if at is None else at
            behind = skipped_before + connection.skipped > self.skipped
            self.skipped = skipped_before + connection.skipped
            if behind:
                self._remind()
            if frame is None:
                if sound and not behind:
                    self._warn(f"frame {self._number} is damaged, as are those that depend on it")
                yield Frame(self._number, at, None, damaged=True)
            else:
                if (frame.width, frame.height) != geometry.stored:
                    self._warn(f"its size changes to {frame.width}x{frame.height}; frames are scaled to fit")
                if self.still_size:
                    image, chroma = render(frame, geometry.orientation, Form(self.still_size, chroma=True))
                    self._stills.append(Frame(self._number, at, image, chroma=chroma))
                image, chroma = render(frame, geometry.orientation, form, self._where)
                yield Frame(self._number, at, image, chroma=chroma, resumed=resumed)
            resumed, sound = False, frame is not None
        self.length = self._number
        self.lost = not (connection.finite or self._stop.is_set() or self._playlist.complete)
        if self._received - self._connected > STEADY:
            self._delay = FIRST_DELAY
        if connection.fault and self._address.pipe:
            self._warn(f"it cannot be read past frame {self._number} ({connection.fault})")

    def _remind(self) -> None:
        if time.monotonic() - self._reminded > _REMINDER:
            self._reminded = time.monotonic()
            log.warning(
                "%s: scoring has fallen behind at frame %d, so frames are skipped (%d so far); "
                "lower the camera's rate or resolution, or give vparse a core of its own",
                *(self._where, self._number, self.skipped),
            )
