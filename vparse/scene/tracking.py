"""Following objects from window to window, and judging each by its track."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from vparse.scene.parsed import Parsed
from vparse.types import Array

T = TypeVar("T")

REACH = 0.5  # object heights by which an object may miss its predicted place
PATIENCE = 12  # frames for which a hidden object is remembered


@dataclass(frozen=True, eq=False)
class Followed:
    """A window whose objects have identities and scores."""

    parsed: Parsed
    ids: Array  # (N,)
    shares: Array  # (N, terms)


def identify(parses: Iterable[Parsed]) -> Iterator[tuple[Parsed, Array]]:
    """Each window with the ids of its objects, counted from 1."""
    known = np.zeros((0, 7))  # id, frame, x, y, height, and the velocity in pixels per frame of this clip
    count = 0
    for parsed in parses:
        objects, frame = parsed.objects, parsed.numbers[len(parsed.numbers) // 2]
        known = known[parsed.numbers[0] - known[:, 1] <= PATIENCE + len(parsed.numbers)]
        frames = parsed.numbers[-1] - parsed.numbers[0]
        velocity = objects.velocity * (parsed.times[-1] / frames if frames else 1)
        now = np.column_stack(
            [
                np.zeros(len(objects)),
                np.full(len(objects), frame),
                objects.x,
                objects.y,
                objects.height,
                velocity,
            ]
        )
        old, new = _match(known, now)
        now[new, 0] = known[old, 0]
        fresh = np.flatnonzero(now[:, 0] == 0)
        now[fresh, 0] = count + 1 + np.arange(len(fresh))
        count += len(fresh)
        known = np.vstack([np.delete(known, old, axis=0), now])
        yield parsed, now[:, 0].astype(int)


def _match(known: Array, now: Array) -> tuple[list[int], list[int]]:
    """Pairs of a known object and a present one, nearest first."""
    a, b = known[:, None], now[None]
    frames = b[..., 1] - a[..., 1]
    miss = b[..., 2:4] - a[..., 2:4] - frames[..., None] * (a[..., 5:] + b[..., 5:]) / 2
    turn = frames[..., None] * (a[..., 5:] - b[..., 5:]) / 2
    distance = np.sqrt((miss**2 + turn**2).sum(axis=2) / (a[..., 4] * b[..., 4]))
    close = np.argwhere(distance < REACH)
    # An object seen lately goes before one that has been hidden.
    order = np.argsort((distance + 0.02 * frames)[tuple(close.T)], kind="stable")
    old: list[int] = []
    new: list[int] = []
    for i, j in close[order].tolist():
        if i not in old and j not in new:
            old.append(i)
            new.append(j)
    return old, new


def pool_tracks(windows: Iterable[Followed], reach: int) -> Iterator[Followed]:
    """Give each object the mean shares of its track over `reach` windows before and after."""
    for window, near in neighbourhoods(windows, reach):
        ids = np.concatenate([each.ids for each in near])
        same = window.ids[:, None] == ids
        total = same @ np.concatenate([each.shares for each in near])
        # A glimpse counts for less than a track: a window that lacks the object adds a little doubt.
        seen = same.sum(axis=1, keepdims=True)
        yield replace(window, shares=total / (seen + DOUBT * (len(near) - seen)))


DOUBT = 0.25


def neighbourhoods(items: Iterable[T], reach: int) -> Iterator[tuple[T, list[T]]]:
    """Each item with those at most `reach` places from it, as soon as they have come."""
    held: deque[T] = deque(maxlen=2 * reach + 1)
    waiting = 0
    for item in items:
        held.append(item)
        waiting += 1
        if waiting > reach:
            yield held[-waiting], list(held)
            waiting -= 1
    for back in range(waiting, 0, -1):
        yield held[-back], list(held)[max(0, len(held) - back - reach) :]
