"""The clips that `watch` writes: they can be read while they grow, and `--keep` holds them to a limit."""

import os
import re
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from math import inf
from pathlib import Path

from vparse.errors import InputError
from vparse.io.text import read_rows
from vparse.io.video.clip import Clip
from vparse.io.writing import atomic
from vparse.results.folder import RECEIPT, RunFolder, sync
from vparse.results.reader import INDEX, KEPT_SCENE
from vparse.results.writer import TABLES, ClipWriter
from vparse.scoring.events import FrameResult

CHECKPOINT = 2.0  # seconds between updates of the index
MAX_SHARE = 0.02  # of the time that those may take, where the index is long or the disk slow
_TAIL_BYTES = 2**16  # in which a table's last whole row ends


class GrowingClip(ClipWriter):
    """Results that are in place from the start, under a name that follows all earlier ones.

    Rows reach the tables at once. Now and then the index is told how far they are safe on the disk.
    """

    def __init__(self, run: RunFolder, clip: Clip, terms: Sequence[str]) -> None:
        pattern = re.compile(rf"{re.escape(clip.name)}(?:_(\d{{1,9}}))?", re.I)
        matches = (pattern.fullmatch(path.name) for path in run.directory.iterdir())
        number = 1 + max((int(match[1] or 1) for match in matches if match), default=0)
        name = f"{clip.name}_{number}" if number > 1 else clip.name
        super().__init__(run.directory / name, terms, False, run.scene)
        self.folder.mkdir()
        self._run, self._clip = run, clip
        self.begun = self._due = time.monotonic()  # the latter is the next checkpoint
        self.is_listed = False

    @property
    def bytes(self) -> int:
        """In the tables."""
        return sum(os.fstat(file.fileno()).st_size for file in self._files.values())

    @property
    def has_open_event(self) -> bool:
        return bool(self._finder.alarm or self._finder.open)

    def add(self, result: FrameResult) -> None:
        super().add(result)
        self.flush()
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self, growing: bool = True) -> None:
        began, name = time.monotonic(), self.folder.name
        sync(self.folder / table for table in self._files)
        facts = {"threshold": self._run.scene.get("threshold"), "growing": growing}  # the scene may change
        # On Windows a reader of the index keeps it from being replaced. The next checkpoint tries again.
        with suppress(PermissionError):
            # No file is on the receipt, so that none is ever replaced, and any size is whole.
            entry = self._run.seal(self, self._clip, facts, files={}, name=name, written=time.time())
            self._run.enter(name, entry)
            self.is_listed = True
        self._due = began + max(CHECKPOINT, (time.monotonic() - began) / MAX_SHARE)

    def abandon(self) -> None:
        """After a failed write: leave what the index lists readable, with no need of room on the disk."""
        with suppress(OSError):
            self.close()
        if not self.is_listed:
            shutil.rmtree(self.folder, ignore_errors=True)
        for table in self._files:
            with suppress(OSError), (self.folder / table).open("r+b") as file:
                start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
                file.truncate(start + file.read().rfind(b"\n") + 1)


PARTS = 24  # into which the limit is cut; results go one part at a time
MAX_PART_BYTES = 2**26  # so that thinning one holds the camera up for a second at most
MIN_BYTES = 100_000
MARGIN_FRAMES = 50  # around an event, whose objects stay with it
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_BYTES = {f"{k}{i}b": base**n for n, k in enumerate("kmgt", 1) for i, base in (("", 1000), ("i", 1024))}
_EVENT_FILE = re.compile(r"frame\d{6,}(\.mp4|(-\d+)?\.jpg)")  # a second picture of one frame has an id


@dataclass(frozen=True)
class Limit:
    """An age or a size; the other is infinite."""

    seconds: float = inf
    bytes: float = inf

    @classmethod
    def of(cls, keep: str | timedelta) -> "Limit":
        text = f"{keep.total_seconds():f}s" if isinstance(keep, timedelta) else str(keep).strip()
        match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?) ?([a-zA-Z]+)", text)
        amount, unit = (float(match[1]), match[2]) if match else (0, "")
        if amount and unit != "M" and unit.lower() in _SECONDS:  # M may be minutes, months or megabytes
            return cls(seconds=amount * _SECONDS[unit.lower()])
        if amount * _BYTES.get(unit.lower(), 0) >= MIN_BYTES:
            return cls(bytes=amount * _BYTES[unit.lower()])
        raise InputError(
            f"cannot keep {text!r}; give an age such as 90min, 12h or 7d, "
            "or a size from 100kB, such as 500MB or 10GB"
        )

    @property
    def part_bytes(self) -> float:
        return min(self.bytes / PARTS, MAX_PART_BYTES)


@dataclass
class _Part:
    """A clip folder that `watch` wrote, and writes no more."""

    folder: Path
    ended: float  # seconds since 1970
    bytes: int
    thinned: bool = False  # whether only its events have objects


class Keeper:
    """Deletes the oldest results. The index forgets a part before any file goes that a reader needs."""

    def __init__(self, run: RunFolder, limit: Limit) -> None:
        self._run, self.limit = run, limit
        self._parts: list[_Part] = []  # the oldest first
        if len(run.scene_file or b"") > limit.part_bytes:  # it would crowd out the events
            run.scene_file = b""
        for folder, written in run.watched.items():
            self.add(folder, written)

    def add(self, folder: Path, ended: float) -> None:
        """Take note of a part that is finished."""
        self._parts.append(_Part(folder, ended, _bytes_in(folder)))

    def prune(self, growing: int | None) -> None:
        """Make room for a part that has `growing` bytes so far. If none grows, the newest stays."""
        spared = 1 if growing is None else 0
        while len(self._parts) > spared and time.time() - self._parts[0].ended > self.limit.seconds:
            self._delete(self._parts[0])
        reserved = (growing or 0) + 2 * self.limit.part_bytes
        while len(self._parts) > spared and self._bytes + reserved > self.limit.bytes:
            older = self._parts[: len(self._parts) - spared]
            ordinary = next((part for part in older if not part.thinned), None)
            if ordinary is None or not self._thin(ordinary):
                self._delete(ordinary or self._parts[0])

    @property
    def _bytes(self) -> int:
        """Of the parts, the scene and the index, which is there twice while it is replaced."""
        files = filter(Path.exists, (self._run.directory / name for name in (KEPT_SCENE, INDEX, INDEX)))
        return sum(part.bytes for part in self._parts) + sum(path.stat().st_size for path in files)

    def _thin(self, part: _Part) -> bool:
        """Drop the objects of its ordinary frames. False if it has no event, or is half deleted."""
        try:
            rows = read_rows(part.folder / "events.csv", ("first", "last"))
            events = [(row.whole("first") - MARGIN_FRAMES, row.whole("last") + MARGIN_FRAMES) for row in rows]
        except InputError:
            return False
        if not (events and all((part.folder / name).is_file() for name in ("frames.csv", "objects.csv"))):
            return False
        kept = {b"frame", *(b"%d" % frame for first, last in events for frame in range(first, last + 1))}
        tables = [path for path in _watched_files(part.folder) if path.name in ("objects.csv", "tracks.txt")]
        for path in tables:
            with atomic(path) as new, path.open("rb") as old:
                new.writelines(row for row in old if row.partition(b",")[0] in kept and row.endswith(b"\n"))
        part.bytes, part.thinned = _bytes_in(part.folder), True
        return True

    def _delete(self, part: _Part) -> None:
        # On a full disk, the new index needs the room of the files that no reader opens.
        for path in _watched_files(part.folder):
            if path.name == "tracks.txt" or _EVENT_FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)
        self._run.forget(part.folder.name)
        for path in _watched_files(part.folder):
            path.unlink(missing_ok=True)
        for folder in part.folder / "events", part.folder:
            with suppress(OSError):  # it holds something of the user's
                folder.rmdir()
        self._parts.remove(part)


def _bytes_in(folder: Path) -> int:
    """The bytes that `watch` wrote in a clip's folder."""
    return sum(path.stat().st_size for path in _watched_files(folder))


def _watched_files(folder: Path) -> list[Path]:
    """The files that `watch` wrote. The receipt is last, so a deletion that is cut off can be resumed."""
    events = [path for path in folder.glob("events/*") if _EVENT_FILE.fullmatch(path.name)]
    paths = [*events, *(folder / name for name in (*TABLES, RECEIPT))]
    return [p for p in paths if p.is_file() and not any(link.is_symlink() for link in (p, p.parent, folder))]
