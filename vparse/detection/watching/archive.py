"""The files of `watch -o`. Whatever happens to the disk, watching goes on."""

import errno
import logging
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import av

from vparse.detection.watching.event_videos import EventVideos
from vparse.detection.zone import Zone
from vparse.errors import InputError
from vparse.results import RunFolder
from vparse.results.growing import GrowingClip
from vparse.results.keeping import PARTS, Keeper, Limit
from vparse.results.records import FrameResult
from vparse.scene.scene import Scene
from vparse.video.live.feed import Feed

log = logging.getLogger("vparse")

RETRY = 60.0  # seconds after a failed write at which a new clip is begun
HEALED = 3600.0  # seconds of writing after which another failure gets a warning again
# What is left free for the rest of the machine: this share of the disk, or these bytes if they are fewer.
SPARE_SHARE, SPARE_BYTES = 0.1, 10**9
_FAILURES = (OSError, av.FFmpegError, InputError)


class Archive:
    """One clip or, under a limit, one after another, so that the oldest can go."""

    def __init__(
        self, run: RunFolder, feed: Feed, scene: Scene, zone: Zone | None, limit: Limit | None
    ) -> None:
        self._run, self._feed, self._terms = run, feed, [term.name for term in scene.model.reasons]
        self._videos = EventVideos(feed, scene.threshold, zone)
        self._keeper = limit and Keeper(run, limit)
        self._part: GrowingClip | None = None
        self._begun = 0.0  # when that was, by the monotonic clock
        self._failed: float | None = None  # when a write last did
        self.fault: str | None = None  # why nothing is written just now

    def add(self, result: FrameResult) -> None:
        """Write the next frame."""
        self._videos.note(result)
        if self._part is None and self._failed is not None and time.monotonic() - self._failed < RETRY:
            return
        with self._guarded():
            if self._part and self._is_full(self._part):
                self._finish()
            self._require_room()
            if self._part is None:
                self._part, self._begun = self._run.growing(self._feed, self._terms), time.monotonic()
            self._part.add(result)
            self._videos.write(self._part.folder / "events")
            self._prune()
            self.fault = None

    def show(self, box: Sequence[float] | None) -> dict[str, str]:
        """The `video` and a new `picture` of an event that has just begun, if they can be written."""
        with self._guarded():
            files = self._videos.show(self._part.folder / "events", box) if self._part else {}
            self._prune()
            return files
        return {}

    def pause(self) -> None:
        """The camera is away: bring all to the disk, and let what is old go meanwhile."""
        with self._guarded():
            self._videos.close()
            if self._part and self._is_full(self._part):
                self._finish()
            elif self._part:
                self._part.checkpoint()
            self._prune()

    def close(self) -> None:
        with self._guarded():
            self._finish()
            self._prune()

    def _require_room(self) -> None:
        disk = shutil.disk_usage(self._run.directory)
        if disk.free < min(SPARE_SHARE * disk.total, SPARE_BYTES):
            self._finish()
            raise OSError(errno.ENOSPC, f"only {disk.free / 1e6:,.0f} MB are free on the disk")

    def _bytes(self, part: GrowingClip) -> int:
        return part.writer.bytes + self._videos.bytes

    def _is_full(self, part: GrowingClip) -> bool:
        """A part ends between events, unless one goes on for long."""
        if not self._keeper:
            return False
        limit = self._keeper.limit
        age = PARTS * (time.monotonic() - self._begun) / limit.seconds
        busy = self._videos.is_open or part.writer.has_open_event
        return max(self._bytes(part) / limit.part_bytes, age) > (PARTS / 4 if busy else 1)

    def _prune(self) -> None:
        if self._keeper and (self._part is None or self._part.is_listed):
            with suppress(PermissionError):  # a reader has a file open; the next frame tries again
                self._keeper.prune(self._bytes(self._part) if self._part else None)

    def _finish(self) -> None:
        self._videos.close()
        if self._part:
            self._part.close()
        self._retire()

    def _retire(self) -> None:
        part, self._part, self._videos.bytes = self._part, None, 0
        if part and part.is_listed and self._keeper:
            self._keeper.add(part.folder, time.time())

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            self.fault = str(getattr(error, "strerror", None) or error)
            if self._failed is None or time.monotonic() - self._failed > HEALED:
                log.warning(
                    "cannot write results to %s (%s). The notices go on, and so will the results once they "
                    "can; make room, or give --keep",
                    *(self._run.directory, self.fault),
                )
            self._failed = time.monotonic()
            with suppress(*_FAILURES):
                self._videos.close()
            with suppress(*_FAILURES):
                if self._part:
                    self._part.abandon()
                self._retire()
                self._prune()
