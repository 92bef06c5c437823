"""Workers on a Dask cluster."""

import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from vparse.errors import InputError
from vparse.parallel import worker
from vparse.parallel.ordering import QUEUED, Pool


class Cluster(Pool):
    """The workers of the scheduler at `address`, until `stack` closes."""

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

    def _submit(self, name: str, shared: Any, item: bytes) -> Any:
        with _quiet_about_size():
            return self._client.submit(worker.run, name, shared, item, pure=False)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except (KilledWorker, CancelledError) as error:
            raise BrokenExecutor(str(error)) from error


@contextmanager
def _quiet_about_size() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
