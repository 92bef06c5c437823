"""Where tasks run: in this process, in more processes or on a Dask cluster, with their results in order."""

import gc
import importlib
import multiprocessing
import os
import secrets
import signal
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from vparse.errors import InputError
from vparse.io.writing import naming

Item = TypeVar("Item")
Result = TypeVar("Result")

LARGE_BLOCK = 30 * 2**20  # bytes; just under the most that glibc adapts to


def one_thread() -> AbstractContextManager[Any]:
    """Keep the libraries to one thread, from now until the context that it returns ends.

    That also makes their sums the same in every process.
    """
    import cv2
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    # Once glibc has freed a large block, it keeps the smaller ones that every window allocates again.
    np.empty(LARGE_BLOCK, np.uint8)
    stack = ExitStack()
    stack.callback(cv2.setNumThreads, cv2.getNumThreads())
    cv2.setNumThreads(1)
    stack.enter_context(threadpool_limits(1))
    return stack


def made_on_one_thread(items: Iterator[Item]) -> Iterator[Item]:
    """The items, each made with BLAS on one thread, as idle ones spin. In between, the caller has its own."""
    libraries = ThreadpoolController()
    while True:
        with libraries.limit(limits=1):
            item = next(items, None)
        if item is None:
            return
        yield item


# What runs inside a worker.


def _prepare(lifeline: Connection, preload: Sequence[str]) -> None:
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


@lru_cache(maxsize=1)
def _unpacked(shared: Path | bytes) -> Callable[[Any], Any]:
    """A task, which is unpacked once for all its items."""
    task = cloudpickle.loads(shared if isinstance(shared, bytes) else shared.read_bytes())
    one_thread()  # for good, now that the task's libraries are loaded
    return task


def _run(shared: Path | bytes, item: bytes) -> Any:
    return _unpacked(shared)(cloudpickle.loads(item))


def _call(packed: bytes) -> Any:
    return cloudpickle.loads(packed)()


# Running tasks so that their results come in order.


QUEUED = 2  # tasks per worker: one that runs and one that waits


class Pool:
    """No workers: this process runs every task. Subclasses add workers."""

    room = 0  # tasks that may be with workers at once
    helps = True  # whether this process runs tasks while it would otherwise wait
    losses: tuple[type[BaseException], ...] = (BrokenExecutor,)  # the errors that mean a worker was lost

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], ahead: int = 24
    ) -> Iterator[tuple[Item, Result]]:
        """Each item with its result, in order. This process may outrun a slow worker by `ahead` items."""
        if not self.room:
            yield from ((item, task(item)) for item in items)
            return
        shared = self._share(secrets.token_hex(8), cloudpickle.dumps(task))
        queue: deque[tuple[Item, Any]] = deque()
        limit = self.room + ahead if self.helps else self.room

        def oldest() -> tuple[Item, Result]:
            for n in range(self.room, len(queue) if self.helps else 0):
                if queue[0][1].done():
                    break
                if queue[n][1].cancel():  # no worker has it yet
                    queue[n] = queue[n][0], _finished(partial(task, queue[n][0]))
            return queue[0][0], queue.popleft()[1].result()

        try:
            for item in items:
                # Packed at once: items share parts, which this thread may change before another packs them.
                queue.append((item, self._submit(_run, shared, cloudpickle.dumps(item))))
                while queue and (queue[0][1].done() or len(queue) > limit):
                    yield oldest()
            while queue:
                yield oldest()
        finally:
            for _, future in queue:
                future.cancel()

    def later(self, task: Callable[[], Result]) -> "Future[Result]":
        """Start one task."""
        return _finished(task)

    def _share(self, name: str, packed: bytes) -> Any:
        """Put a task where the workers find it, so that it is not sent with each item."""
        raise NotImplementedError

    def _submit(self, *call: Any) -> Any:
        """The future of a function's call with some arguments, in a worker."""
        raise NotImplementedError


def _finished(task: Callable[[], Result]) -> "Future[Result]":
    """Run a task here. Its error waits its turn, as a worker's would."""
    future: Future[Result] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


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
            workers, initializer=_prepare, initargs=(lifeline, preload), env=_ENVIRONMENT
        )
        stack.callback(self._executor.shutdown, kill_workers=True)
        self._executor.submit(int)  # the workers start now, and import while this process does

    def later(self, task: Callable[[], Result]) -> "Future[Result]":
        return self._executor.submit(_call, cloudpickle.dumps(task))

    def _share(self, name: str, packed: bytes) -> Path:
        with naming(self._folder / name):
            (self._folder / name).write_bytes(packed)
        return self._folder / name

    def _submit(self, *call: Any) -> Any:
        return self._senders.submit(lambda: self._executor.submit(*call).result())


class Cluster(Pool):
    """The workers of the scheduler at `address`, until `stack` closes."""

    helps = False

    def __init__(self, address: str, stack: ExitStack) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError as error:
            raise InputError("a scheduler needs Dask; install vparse with the extra [dask]") from error
        try:
            self._client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
            self._client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler with workers answers at {address} ({error}); "
                "start `dask scheduler` and `dask worker`, and check the address"
            ) from error
        self.room = 2 * QUEUED * sum(self._client.nthreads().values())
        self.losses = KilledWorker, CancelledError

    def _share(self, name: str, packed: bytes) -> Any:
        # A task, and not scattered data, so that the scheduler can make it again when a worker dies.
        return self._submit(bytes, packed, key=f"vparse-task-{name}")

    def _submit(self, *call: Any, key: str | None = None) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=key, pure=False)


PARSING = ("vparse.pipeline.analysis",)  # what a worker imports to parse windows
_outer: ContextVar[Processes | None] = ContextVar("outer", default=None)


def cores(jobs: int | None) -> int:
    """`jobs` or, for None, every core within this process's affinity and its container's quota."""
    if jobs is None:
        from loky import cpu_count

        return cpu_count()
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; give 1 or more")
    return jobs


@contextmanager
def open_pool(
    jobs: int | None = 1, scheduler: str | None = None, preload: Sequence[str] = ()
) -> Iterator[Pool]:
    """A pool that uses `jobs` cores in all (None for every core), or the cluster at `scheduler`.

    New processes import the modules in `preload` at once, and not when their first task arrives. Inside a
    pool of as many processes, those are used: a command opens one first, so that they import while it does.
    """
    jobs = cores(jobs)
    with ExitStack() as stack:
        pool = Pool()
        if scheduler:
            pool = Cluster(scheduler, stack)
        elif jobs > 1 and (outer := _outer.get()) and outer.workers == jobs - 1:
            pool = outer
        elif jobs > 1:
            pool = Processes(jobs - 1, preload, stack)
            stack.callback(_outer.reset, _outer.set(pool))
        stack.enter_context(one_thread())
        try:
            yield pool
        except pool.losses as error:
            raise InputError(
                "a worker was lost, perhaps for lack of memory; run the command again, with fewer jobs"
            ) from error
