"""A clip's results that can be read while they grow, and after a kill."""

import os
import time
from collections.abc import Callable

from vparse.results.records import FrameResult
from vparse.results.writer import ClipWriter

CHECKPOINT = 2.0  # seconds between updates of the index


class GrowingClip:
    """Rows reach the tables at once. `listed` then tells the index how far they are safe on the disk."""

    def __init__(self, writer: ClipWriter, listed: Callable[[], None]) -> None:
        self.folder = writer.folder
        self._writer, self._listed, self._due = writer, listed, 0.0

    def add(self, result: FrameResult) -> None:
        self._writer.add(result)
        self._writer.flush()
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self) -> None:
        for table in (path for path in self.folder.iterdir() if path.suffix in (".csv", ".txt", ".jsonl")):
            with table.open("r+b") as file:
                os.fsync(file.fileno())
        self._listed()
        self._due = time.monotonic() + CHECKPOINT
