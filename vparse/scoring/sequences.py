"""Taking items from sequences and streams."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import numpy as np

from vparse.types import Array

T = TypeVar("T")
JITTER = 0.005  # seconds by which a frame's time may be off, as containers round it


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spaced."""
    return [items[n] for n in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def runs_of(flags: Array) -> list[slice]:
    """Each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(*pair) for pair in edges.tolist()]


def renumbered(runs: Array, kept: Array) -> Array:
    """For the indices `kept` of items that come in numbered runs: runs from 0, which each gap ends too."""
    begins = (np.diff(kept, prepend=-2) > 1) | (np.diff(runs[kept], prepend=-1) != 0)
    return np.cumsum(begins) - 1


def batches(items: Iterable[T], length: int) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, length)):
        yield batch


def read_ahead(items: Iterable[T], length: int) -> Iterator[T]:
    """The items, of which a thread makes the next `length` while the last are in use."""
    coming = batches(items, length)
    with ThreadPoolExecutor(1) as reader:
        following: Future[list[T]] = reader.submit(next, coming, [])
        while batch := following.result():
            following = reader.submit(next, coming, [])
            yield from batch


def neighbourhoods(
    items: Iterable[T], ahead: float, back: float, time: Callable[[T], float] | None = None
) -> Iterator[tuple[T, list[T]]]:
    """Each item among those that span `back` before it and `ahead` after it, as soon as they have come.

    The spans are in the unit of `time`, and by default in items. Each ends at the first item that reaches it.
    """
    held: deque[T] = deque()
    times: deque[float] = deque()
    current = 0  # the place in `held` of the next item to pass on

    def passed_on() -> tuple[T, list[T]]:
        nonlocal current
        while current and times[1] <= times[current] - back + JITTER:
            del held[0], times[0]
            current -= 1
        current += 1
        return held[current - 1], list(held)

    for number, item in enumerate(items):
        held.append(item)
        times.append(time(item) if time else number)
        while current < len(held) and times[-1] >= times[current] + ahead - JITTER:
            yield passed_on()
    while current < len(held):
        yield passed_on()
