"""Choosing where tasks run: in this process, with more processes, or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from vparse.errors import InputError
from vparse.parallel.cluster import Cluster
from vparse.parallel.ordering import Pool
from vparse.parallel.processes import Processes
from vparse.parallel.threads import one_thread

__all__ = ["PARSING", "Pool", "cores", "one_thread", "open_pool"]

PARSING = ("vparse.detection.analysis",)  # what a worker imports to parse windows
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
        except BrokenExecutor as error:
            raise InputError(
                "a worker was lost, perhaps for lack of memory; run the command again, with fewer jobs"
            ) from error
