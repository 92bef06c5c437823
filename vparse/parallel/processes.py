"""Workers that are processes on this machine."""

import multiprocessing
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cloudpickle

from vparse.files.writing import naming
from vparse.parallel import worker
from vparse.parallel.ordering import QUEUED, Pool

_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"  # or loky takes a worker's footage for a leak


class Processes(Pool):
    """Workers that end with `stack`, or with this process if it is killed."""

    def __init__(self, workers: int, preload: Sequence[str], stack: ExitStack) -> None:
        from loky import ProcessPoolExecutor

        self.workers, self.room = workers, QUEUED * workers
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vparse-")))
        lifeline, held = multiprocessing.Pipe(duplex=False)
        stack.callback(lifeline.close)
        stack.callback(held.close)
        # Tasks wait here, where they can still be taken back, and go on while this process is busy.
        self._senders = ThreadPoolExecutor(self.room)
        stack.callback(self._senders.shutdown, cancel_futures=True)
        self._executor = ProcessPoolExecutor(
            workers, initializer=worker.prepare, initargs=(lifeline, preload), env=_ENVIRONMENT
        )
        stack.callback(self._executor.shutdown, kill_workers=True)
        self._executor.submit(int)  # the workers start now, and import while this process does

    def later(self, task: Callable[[], Any]) -> Any:
        return self._executor.submit(worker.call, cloudpickle.dumps(task))

    def _share(self, name: str, packed: bytes) -> Path:
        with naming(self._folder / name):
            (self._folder / name).write_bytes(packed)
        return self._folder / name

    def _submit(self, name: str, shared: Path, item: bytes) -> Any:
        return self._senders.submit(lambda: self._executor.submit(worker.run, name, shared, item).result())
