"""`--keep`: holding what `watch` wrote in a folder to an age or a size."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.io.text import read_rows
from vparse.io.writing import atomic
from vparse.results.folder import RECEIPT, RunFolder
from vparse.results.reader import INDEX
from vparse.results.writer import TABLES

PARTS = 24  # into which the limit is cut; results go one part at a time
MAX_PART_BYTES = 2**26  # so that thinning one holds the camera up for a second at most
MIN_BYTES = 100_000
MARGIN_FRAMES = 50  # around an event, whose objects stay with it
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_BYTES = {
    f"{prefix}{i}b": base**n for n, prefix in enumerate("kmgt", 1) for i, base in (("", 1000), ("i", 1024))
}
_EVENT_FILE = re.compile(r"frame\d{6,}\.(mp4|jpg)")


@dataclass(frozen=True)
class Limit:
    """An age or a size; the other is infinite."""

    seconds: float = np.inf
    bytes: float = np.inf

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
        self._bytes = 0
        for name, receipt in run.watched().items():
            self.add(run.directory / name, receipt["written"])

    def add(self, folder: Path, ended: float) -> None:
        """Take note of a part that is finished."""
        self._parts.append(_Part(folder, ended, _bytes_in(folder)))
        self._count()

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

    def _count(self) -> None:
        self._bytes = sum(part.bytes for part in self._parts)
        if (index := self._run.directory / INDEX).exists():
            self._bytes += 2 * index.stat().st_size  # it is there twice while it is replaced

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
        tables = [path for path in _written_files(part.folder) if path.name in ("objects.csv", "tracks.txt")]
        for path in tables:
            with atomic(path) as new, path.open("rb") as old:
                new.writelines(
                    line for line in old if line.partition(b",")[0] in kept and line.endswith(b"\n")
                )
        part.bytes, part.thinned = _bytes_in(part.folder), True
        self._count()
        return True

    def _delete(self, part: _Part) -> None:
        # On a full disk, the new index needs the room of the files that no reader opens.
        for path in _written_files(part.folder):
            if path.name == "tracks.txt" or _EVENT_FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)
        self._run.forget(part.folder.name)
        for path in _written_files(part.folder):
            path.unlink(missing_ok=True)
        for folder in part.folder / "events", part.folder:
            with suppress(OSError):  # it holds something of the user's
                folder.rmdir()
        self._parts.remove(part)
        self._count()


def _bytes_in(folder: Path) -> int:
    """The bytes that `watch` wrote in a clip's folder."""
    return sum(path.stat().st_size for path in _written_files(folder))


def _written_files(folder: Path) -> list[Path]:
    """The files that `watch` wrote. The receipt is last, so a deletion that is cut off can be resumed."""
    events = folder / "events"
    places = [place for place in (folder, events) if place.is_dir() and not place.is_symlink()]
    listed = (path for place in places for path in place.iterdir())

    def is_ours(path: Path) -> bool:
        known = _EVENT_FILE.fullmatch(path.name) if path.parent == events else path.name in (*TABLES, RECEIPT)
        return bool(known) and path.is_file() and not path.is_symlink()

    return sorted(filter(is_ours, listed), key=lambda path: path.name == RECEIPT)
