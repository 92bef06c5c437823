"""Running tasks so that their results come in order."""

import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

import cloudpickle

Item = TypeVar("Item")
Result = TypeVar("Result")

QUEUED = 2  # tasks per worker: one that runs and one that waits


class Pool:
    """No workers: this process runs every task. Subclasses add workers."""

    room = 0  # tasks that may be with workers at once
    helps = True  # whether this process runs tasks while it would otherwise wait

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], ahead: int = 24
    ) -> Iterator[tuple[Item, Result]]:
        """Each item with its result, in order. This process may outrun a slow worker by `ahead` items."""
        if not self.room:
            yield from ((item, task(item)) for item in items)
            return
        name = secrets.token_hex(8)
        shared = self._share(name, cloudpickle.dumps(task))
        queue: deque[tuple[Item, Any]] = deque()
        limit = self.room + ahead if self.helps else self.room

        def oldest() -> tuple[Item, Result]:
            for n in range(self.room, len(queue) if self.helps else 0):
                if queue[0][1].done():
                    break
                if queue[n][1].cancel():  # no worker has it yet
                    queue[n] = queue[n][0], _finished(task, queue[n][0])
            return queue[0][0], self._result(queue.popleft()[1])

        try:
            for item in items:
                # Packed at once: items share parts, which this thread may change before another packs them.
                queue.append((item, self._submit(name, shared, cloudpickle.dumps(item))))
                while queue and (queue[0][1].done() or len(queue) > limit):
                    yield oldest()
            while queue:
                yield oldest()
        finally:
            for _, future in queue:
                future.cancel()

    def later(self, task: Callable[[], Any]) -> Any:
        """Start one task; the future that comes back has `done` and `result`."""
        return _finished(lambda _: task(), None)

    def _share(self, name: str, packed: bytes) -> Any:
        raise NotImplementedError

    def _submit(self, name: str, shared: Any, item: bytes) -> Any:
        raise NotImplementedError

    def _result(self, future: Any) -> Any:
        return future.result()


def _finished(task: Callable[[Item], Result], item: Item) -> "Future[Result]":
    """Run a task here. Its error waits its turn, as a worker's would."""
    future: Future[Result] = Future()
    try:
        future.set_result(task(item))
    except Exception as error:
        future.set_exception(error)
    return future
