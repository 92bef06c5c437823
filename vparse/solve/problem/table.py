"""A user's loss as a table, for compiled searches. Energies and certificates never come from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import subkernel
from vparse.types import Array

KNOTS = 4096  # of the cover; their spacing grows with its square root, as losses bend most near 0
LEVELS = 256  # of the foreground; if it takes more values than these, each is rounded


class Table(NamedTuple):
    """`values[levels[p], i]` is pixel p's loss at the cover i² / scale."""

    levels: Array  # (P,)
    values: Array  # (L, KNOTS + 1)
    scale: float


NO_TABLE = Table(np.empty(0, np.int64), np.empty((0, KNOTS + 1)), 1.0)  # for the noisy-OR


def tabulate(loss: Callable[[Array, Array], Array], foreground: Array, top: float) -> Table:
    """The table of `loss(cover, foreground)`, for covers from 0 to `top`."""
    distinct, levels = np.unique(foreground, return_inverse=True)
    if len(distinct) > LEVELS:
        distinct, levels = np.unique(np.round(foreground * (LEVELS - 1)) / (LEVELS - 1), return_inverse=True)
    scale = KNOTS**2 / max(top, 1e-9)
    covers, foregrounds = np.meshgrid(np.arange(KNOTS + 1) ** 2 / scale, distinct)
    return Table(levels.astype(np.int64), loss(covers, foregrounds), scale)


@subkernel
def look_up(table: Table, pixel: int, x: float) -> float:
    """A pixel's loss at the cover x, without its weight: on the chord between two knots."""
    place = max(x, 0.0) * table.scale
    knot, level = min(int(np.sqrt(place)), KNOTS - 1), table.levels[pixel]
    low, high = table.values[level, knot], table.values[level, knot + 1]
    return low + (high - low) * (place - knot * knot) / (2 * knot + 1)
