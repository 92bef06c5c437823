"""Frames from a camera, a device or a pipe, and connecting again when they cease."""

import os
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import av

from vparse.errors import InputError
from vparse.types import PathLike
from vparse.video.clip import Frame, log
from vparse.video.container.streams import Geometry, stated_rate
from vparse.video.container.timeline import Timed, Timeline
from vparse.video.extent import checked_rate
from vparse.video.finding import find_clips
from vparse.video.images import Form, Size
from vparse.video.live.address import Address, address_of
from vparse.video.live.connection import DENIED, POLL, Connection
from vparse.video.live.feed import Feed, Replay
from vparse.video.live.playlist import Playlist
from vparse.video.planes import render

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
        lost, first = next(((n, each) for n, each in enumerate(frames) if each.picture), (0, None))
        if first is None or first.picture is None:
            return False
        self._geometry = Geometry.of(first.picture, opened[1], self._where)
        if self._size is None:
            self._size, self._rate = self._geometry.shown, connection.source.rate or rate
            self._started = datetime.now(UTC).isoformat(timespec="seconds")
        # The time that the camera was away is on no clock but ours.
        away = max(first.clock - self._received, 1 / (self._rate or 25))
        resumes = self._time + away if self._number else 0.0
        shift = 0.0 if connection.finite and not self._number else resumes - (first.time or 0.0)
        missing = repeat(first._replace(time=None, picture=None), lost if connection.finite else 0)
        timed = (
            each if each.time is None else each._replace(time=each.time + shift)
            for each in chain([first], frames)
        )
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
