"""The folder that `detect` writes, and that `evaluate` and `report` read."""

from vparse.scene.results_folder import RunFolder
from vparse.scene.results_reader import ClipResult, Run, read_run
from vparse.scene.results_writer import ClipWriter, Event

__all__ = ["ClipResult", "ClipWriter", "Event", "Run", "RunFolder", "read_run"]
