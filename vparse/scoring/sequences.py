"""Taking items from sequences and streams."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import numpy as np

from vparse.types import Array

T = TypeVar("T")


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


def neighbourhoods(items: Iterable[T], reach: int, back: int | None = None) -> Iterator[tuple[T, list[T]]]:
    """Each item with the `reach` after it and the `back` before it, as soon as they have come."""
    back = reach if back is None else back
    held: deque[T] = deque(maxlen=back + reach + 1)
    waiting = 0
    for item in items:
        held.append(item)
        waiting += 1
        if waiting > reach:
            yield held[-waiting], list(held)
            waiting -= 1
    for left in range(waiting, 0, -1):
        yield held[-left], list(held)[max(0, len(held) - left - back) :]
