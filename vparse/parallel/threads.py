"""Keeping the libraries to one thread, since the parallel work is done by processes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

LARGE_BLOCK = 30 * 2**20  # bytes; just under the most that glibc adapts to


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the libraries to one thread, which also makes their sums the same in every process."""
    import cv2
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    _keep_freed_memory()
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(before)


def one_thread_from_now_on() -> None:
    import cv2
    from threadpoolctl import threadpool_limits

    _keep_freed_memory()
    cv2.setNumThreads(1)
    threadpool_limits(1)


def _keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps the smaller ones that every window allocates again."""
    np.empty(LARGE_BLOCK, np.uint8)
