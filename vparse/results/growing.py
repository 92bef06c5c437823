"""A clip's results that can be read while they grow, and after a kill."""

import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from vparse.results.records import FrameResult
from vparse.results.writer import TABLES, ClipWriter

CHECKPOINT = 2.0  # seconds between updates of the index
MAX_SHARE = 0.02  # of the time that those may take, where the index is long or the disk slow
_TAIL_BYTES = 2**16  # in which a table's last whole row ends


class GrowingClip:
    """Rows reach the tables at once. `listed` then tells the index how far they are safe on the disk."""

    def __init__(
        self,
        folder: Path,
        terms: Sequence[str],
        scene: Mapping[str, Any],
        listed: Callable[[ClipWriter, bool], None],
    ) -> None:
        folder.mkdir()
        self.folder, self._listed = folder, listed
        self._files = ExitStack()
        self._due = 0.0  # the next checkpoint, by the monotonic clock
        self.is_listed = False
        try:
            self.writer = ClipWriter(folder, terms, False, self._files, scene)
        except OSError:
            self.abandon()
            raise

    def add(self, result: FrameResult) -> None:
        self.writer.add(result)
        self.writer.flush()
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self, growing: bool = True) -> None:
        began = time.monotonic()
        for table in self._tables():
            with table.open("r+b") as file:
                os.fsync(file.fileno())
        # On Windows a reader of the index keeps it from being replaced. The next checkpoint tries again.
        with suppress(PermissionError):
            self._listed(self.writer, growing)
            self.is_listed = True
        self._due = began + max(CHECKPOINT, (time.monotonic() - began) / MAX_SHARE)

    def close(self) -> None:
        self.checkpoint(growing=False)
        self._files.close()

    def abandon(self) -> None:
        """After a failed write: leave what the index lists readable, with no need of room on the disk."""
        with suppress(OSError):
            self._files.close()
        if not self.is_listed:
            shutil.rmtree(self.folder, ignore_errors=True)
        for table in self._tables():
            with suppress(OSError), table.open("r+b") as file:
                start = file.seek(max(0, table.stat().st_size - _TAIL_BYTES))
                file.truncate(start + file.read().rfind(b"\n") + 1)

    def _tables(self) -> list[Path]:
        return [self.folder / name for name in TABLES if (self.folder / name).exists()]
