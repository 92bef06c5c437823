"""Printing: results on standard output; progress, notes and errors on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rich.console import Console

from vparse.errors import NO_ROOM

if TYPE_CHECKING:
    from vparse.types import Progress

# Markup is off because messages quote users' file names.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the log may be on a disk that is full
            if record.levelno >= logging.WARNING:
                err.print(f"{record.levelname.lower()}: {record.getMessage()}", style="yellow")
            else:
                err.print(record.getMessage())


def show_log() -> None:
    """Print what the library logs."""
    log = logging.getLogger("vparse")
    log.setLevel(logging.INFO)
    log.handlers = [_Notes()]


def show_error(error: Exception) -> None:
    """Print an error as one line."""
    text = str(error)
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        text = f"cannot write {error.filename or 'a file'}: {error.strerror}; make room, or write elsewhere"
    err.print(f"error: {text}", style="red")


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """A bar per stage on a terminal; elsewhere a line as each stage starts."""
    from rich import progress as rich

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
    )
    tasks: dict[str, rich.TaskID] = {}
    with rich.Progress(*columns, console=err, disable=not err.is_terminal, redirect_stdout=False) as bars:

        def update(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
                if not err.is_terminal:
                    err.print(f"{stage} ...")
            bars.update(tasks[stage], completed=done, total=total)

        yield update
