"""The folder that `detect` writes, and that `evaluate` and `report` read."""

from vparse.results.events import Event
from vparse.results.folder import RunFolder
from vparse.results.reader import ClipResult, Run, read_run
from vparse.results.writer import ClipWriter

__all__ = ["ClipResult", "ClipWriter", "Event", "Run", "RunFolder", "read_run"]
