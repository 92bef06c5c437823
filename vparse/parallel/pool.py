"""Running tasks in order: in this process, with more processes, or on a Dask cluster."""

import os
import secrets
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from vparse.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

QUEUED = 2  # tasks per worker: one that runs and one that waits
AHEAD = 24  # tasks by which this process may outrun a worker that is starting, or has a long task
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"  # or loky takes a worker's footage for a leak
_tasks: dict[str, Callable[[Any], Any]] = {}  # in a worker: the task last unpacked


class Pool:
    """No workers: this process runs every task. Subclasses add workers."""

    room = 0  # tasks that may be with workers at once
    helps = True  # whether this process runs tasks while it would otherwise wait

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result]]:
        """Each item with its result, in order. Only a few items are read ahead."""
        if not self.room:
            yield from ((item, task(item)) for item in items)
            return
        name = secrets.token_hex(8)
        shared = self._share(name, cloudpickle.dumps(task))
        queue: deque[tuple[Item, Any]] = deque()
        try:
            for item in items:
                if self.helps and sum(not future.done() for _, future in queue) >= self.room:
                    queue.append((item, _finished(task, item)))
                else:
                    queue.append((item, self._submit(name, shared, item)))
                while queue and (queue[0][1].done() or len(queue) > self.room + AHEAD * self.helps):
                    yield queue[0][0], self._result(queue.popleft()[1])
            while queue:
                yield queue[0][0], self._result(queue.popleft()[1])
        finally:
            for _, future in queue:
                future.cancel()

    def later(self, task: Callable[[], Any]) -> Any:
        """Start one task; the future that comes back has `done` and `result`."""
        return _finished(lambda _: task(), None)

    def _share(self, name: str, packed: bytes) -> Any:
        raise NotImplementedError

    def _submit(self, name: str, shared: Any, item: Any) -> Any:
        raise NotImplementedError

    def _result(self, future: Any) -> Any:
        return future.result()


class _Processes(Pool):
    def __init__(self, workers: int, stack: ExitStack) -> None:
        from loky import ProcessPoolExecutor

        self.room = QUEUED * workers
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vparse-")))
        self._executor = ProcessPoolExecutor(workers, initializer=_prepare_process, env=_ENVIRONMENT)
        stack.callback(self._executor.shutdown, kill_workers=True)
        self._executor.submit(int)  # the workers start now, and import while this process does

    def later(self, task: Callable[[], Any]) -> Any:
        return self._executor.submit(_call, cloudpickle.dumps(task))

    def _share(self, name: str, packed: bytes) -> Path:
        (self._folder / name).write_bytes(packed)
        return self._folder / name

    def _submit(self, name: str, shared: Path, item: Any) -> Any:
        return self._executor.submit(_run, name, shared, item)


class _Cluster(Pool):
    helps = False

    def __init__(self, address: str, stack: ExitStack) -> None:
        try:
            from distributed import Client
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

    def _share(self, name: str, packed: bytes) -> Any:
        # A task, and not scattered data, so that the scheduler can make it again when a worker dies.
        with _quiet_about_size():
            return self._client.submit(bytes, packed, key=f"vparse-task-{name}")

    def _submit(self, name: str, shared: Any, item: Any) -> Any:
        # Packed here, or Dask would search the item for tasks of its own.
        with _quiet_about_size():
            return self._client.submit(_run_packed, name, shared, cloudpickle.dumps(item), pure=False)

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result()
        except (KilledWorker, CancelledError) as error:
            raise BrokenExecutor(str(error)) from error


@contextmanager
def open_pool(jobs: int | None = 1, scheduler: str | None = None) -> Iterator[Pool]:
    """A pool that uses `jobs` cores in all (None for every core), or the cluster at `scheduler`."""
    if jobs is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; give 1 or more")
    with ExitStack() as stack:
        pool = (
            _Cluster(scheduler, stack) if scheduler else _Processes(jobs - 1, stack) if jobs > 1 else Pool()
        )
        stack.enter_context(one_thread())
        try:
            yield pool
        except BrokenExecutor as error:
            raise InputError(
                "a worker was lost, perhaps for lack of memory; run the command again, with fewer jobs"
            ) from error


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the libraries to one thread, which also makes their sums the same in every process."""
    import cv2
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(before)


@contextmanager
def _quiet_about_size() -> Iterator[None]:
    import warnings

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _finished(task: Callable[[Item], Result], item: Item) -> "Future[Result]":
    """Run a task here. Its error waits its turn, as a worker's would."""
    future: Future[Result] = Future()
    try:
        future.set_result(task(item))
    except Exception as error:
        future.set_exception(error)
    return future


def _prepare_process() -> None:
    import gc
    import signal
    import threading
    import time

    def leave_with(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    gc.set_threshold(100_000)  # as the command does
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=leave_with, args=(os.getppid(),), daemon=True).start()
    import vparse.scoring.parsing  # noqa: F401


def _run(name: str, shared: Path | bytes, item: Any) -> Any:
    task = _tasks.get(name)
    if task is None:
        task = cloudpickle.loads(shared if isinstance(shared, bytes) else shared.read_bytes())
        _tasks.clear()
        _tasks[name] = task
        one_thread_from_now_on()
    return task(item)


def _call(packed: bytes) -> Any:
    return cloudpickle.loads(packed)()


def _run_packed(name: str, shared: bytes, item: bytes) -> Any:
    return _run(name, shared, cloudpickle.loads(item))


def one_thread_from_now_on() -> None:
    import cv2
    from threadpoolctl import threadpool_limits

    cv2.setNumThreads(1)
    threadpool_limits(1)
