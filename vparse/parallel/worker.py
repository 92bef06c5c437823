"""What runs inside a worker."""

import gc
import importlib
import os
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle

from vparse.parallel.threads import one_thread_from_now_on

_tasks: dict[str, Callable[[Any], Any]] = {}  # the task last unpacked


def prepare(lifeline: Connection, preload: Sequence[str]) -> None:
    """Set up a new process. Only its parent holds the other end of `lifeline`, and never writes to it."""
    gc.set_threshold(100_000)  # as the command does
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_leave_when_cut, args=(lifeline,), daemon=True).start()
    for module in preload:
        importlib.import_module(module)


def _leave_when_cut(lifeline: Connection) -> None:
    """Every system closes a dead process's pipes, whereas on Windows `os.getppid` goes on naming it."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def run(name: str, shared: Path | bytes, item: bytes) -> Any:
    task = _tasks.get(name)
    if task is None:
        task = cloudpickle.loads(shared if isinstance(shared, bytes) else shared.read_bytes())
        _tasks.clear()
        _tasks[name] = task
        one_thread_from_now_on()
    return task(cloudpickle.loads(item))


def call(packed: bytes) -> Any:
    return cloudpickle.loads(packed)()
