"""Pasting shape prototypes on the pixel plate. Each pixel is mapped back into the prototype: no holes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from vparse.compiled import compiled
from vparse.types import Array

NO_LEAK = 0.5  # stands in under a loss that has none


def broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether an array of one shape can be broadcast to the target."""
    sides = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(side in (1, wanted) for side, wanted in sides)


@dataclass(frozen=True)
class Pixels:
    """A likelihood's part of a problem; the fields are those of `Problem`."""

    cover: sparse.csr_array  # (P, H·K)
    foreground: Array  # (P,)
    leak: float | Array
    weight: Array  # (P,)
    cost: Array  # (H, K): the background pixels, which are linear in z
    constant: float
    loss: Callable[..., Any] | None = None
    observed: dict[str, Array] | None = None


@dataclass(frozen=True)
class Lattice:
    """Every `step`-th pixel of a window. `leak` and `weight` broadcast to the foreground's shape."""

    foreground: Array  # (T, rows, columns) float32
    leak: Array
    weight: Array
    step: int

    def fits(self, frames: tuple[int, ...]) -> bool:
        """Whether it is a lattice on frames of the shape (T, h, w)."""
        shape = (frames[0], *(len(range(0, n, max(self.step, 1))) for n in frames[1:]))
        factors_fit = broadcasts(np.shape(self.leak), shape) and broadcasts(np.shape(self.weight), shape)
        return np.shape(self.foreground) == shape and factors_fit

    def at(self, pixels: Array) -> tuple[Array, Array, Array]:
        """The foreground, leak and weight at flat indices."""
        shape = self.foreground.shape
        leak, weight = (np.broadcast_to(part, shape).ravel()[pixels] for part in (self.leak, self.weight))
        return self.foreground.ravel()[pixels].astype(float), leak, weight


def footprints(boxes: Array, shape: tuple[int, ...], step: int, rows: int, columns: int) -> tuple[Array, ...]:
    """For every pixel in every box (H, T, 4): its flat index, its hypothesis, and its cell of a prototype."""
    # A box holds at most one more pixel a side than its length in steps; a second allows for rounding.
    spots = np.empty((3, int(np.vdot(boxes[..., 2] / step + 2, boxes[..., 3] / step + 2))), np.uint32)
    count = _trace(boxes.copy(), (*shape, step, rows, columns), np.empty(shape[2], np.uint32), *spots)
    return tuple(spots[:, :count])


# These loops allocate nothing, as kernels do, but keep the order of their sums.


@compiled(_nrt=False)
def _trace(boxes: Array, sizes: Any, across: Array, pixel: Array, owner: Array, cell: Array) -> int:
    (frames, height, width, step, rows, columns), n = sizes, 0
    for h in range(len(boxes)):
        for t in range(frames):
            wide, tall = boxes[h, t, 2], boxes[h, t, 3]
            left, top = boxes[h, t, 0] - wide / 2 - 0.5, boxes[h, t, 1] - tall / 2 - 0.5
            first, last = max(0, math.ceil(left / step)), min(width, math.ceil((left + wide) / step))
            for j in range(first, last):
                across[j] = min(int((j * step - left) / wide * columns), columns - 1)
            for i in range(max(0, math.ceil(top / step)), min(height, math.ceil((top + tall) / step))):
                down = t * rows + min(int((i * step - top) / tall * rows), rows - 1)
                for j in range(first, last):
                    pixel[n], owner[n], cell[n] = (t * height + i) * width + j, h, down * columns + across[j]
                    n += 1
    return n


def paste(lattice: Lattice, boxes: Array, shapes: Array) -> Pixels:
    """Paste the shapes (T, rows, columns, K) at every box, under the noisy-OR.

    Only covered foreground needs a row. Background is linear in z, and the uncovered is constant.
    """
    cover, rows, cost = _cover(lattice, boxes, shapes, lattice.foreground)
    rest = lattice.foreground.copy()
    rest.ravel()[rows] = 0
    foreground, leak, weight = lattice.at(rows)
    on, off = -np.log(lattice.leak), -np.log1p(-lattice.leak)
    constant = (lattice.weight * (off + rest * (on - off))).sum() + weight @ np.log1p(-leak)
    return Pixels(cover, foreground, leak, weight, cost, float(constant))


def paste_under(bare: Callable[[Array], Array], lattice: Lattice, boxes: Array, shapes: Array) -> Pixels:
    """As `paste`, under a loss that is `bare(f)` without cover. Here covered background needs rows too."""
    weights = np.broadcast_to(lattice.weight, lattice.foreground.shape)
    cover, rows, cost = _cover(lattice, boxes, shapes, weights)
    foreground, _, weight = lattice.at(rows)
    rest = weights.flatten()
    rest[rows] = 0
    constant = rest @ bare(lattice.foreground.ravel().astype(float))
    return Pixels(cover, foreground, NO_LEAK, weight, cost, float(constant))


def _cover(
    lattice: Lattice, boxes: Array, shapes: Array, wanted: Array
) -> tuple[sparse.csr_array, Array, Array]:
    """The cover where `wanted` is positive, those pixels' flat indices, and the others' weighted cover."""
    shape, count = lattice.foreground.shape, shapes.shape[3]
    spots = footprints(boxes, shape, lattice.step, *shapes.shape[1:3])
    flat = np.broadcast_to(wanted, shape).astype(np.float32, "C").ravel()
    weights = np.broadcast_to(lattice.weight, shape).astype(np.float32, "C").ravel()
    cost, cursor = np.zeros((len(boxes), count), np.float32), np.zeros(len(flat), np.uint32)
    _count(spots, flat, weights, shapes := shapes.reshape(-1, count), cursor, cost)
    # A counting sort groups the entries by pixel.
    starts = np.append(0, cursor[rows := np.flatnonzero(cursor > 0)].cumsum(dtype=int))
    cursor[rows], size = starts[:-1], (starts[-1], count)
    data, indices = np.empty(size, np.float32), np.empty(size, np.int32)
    _fill(spots, flat, shapes, cursor, np.empty(starts[-1], np.uint32), (data, indices))
    parts = data.ravel(), indices.ravel(), (starts * count).astype(np.int32)
    return sparse.csr_array(parts, shape=(len(rows), len(boxes) * count)), rows, cost


@compiled(_nrt=False)
def _count(spots: Any, wanted: Array, weight: Array, shapes: Array, counts: Array, cost: Array) -> None:
    """The entries of each wanted pixel, and the cost (H, K) of the others."""
    pixel, owner, cell = spots
    for n in range(len(pixel)):
        if wanted[pixel[n]] > 0:
            counts[pixel[n]] += 1
        else:
            total, shape, factor = cost[owner[n]], shapes[cell[n]], weight[pixel[n]]
            for k in range(len(shape)):
                total[k] += factor * shape[k]


@compiled(_nrt=False)
def _fill(spots: Any, wanted: Array, shapes: Array, cursor: Array, order: Array, out: Any) -> None:
    """The cover's data and indices. Sorting the spots first lets these be written in order."""
    (pixel, owner, cell), (data, indices), count = spots, out, shapes.shape[1]
    for n in range(len(pixel)):
        if wanted[pixel[n]] > 0:
            order[cursor[pixel[n]]] = n
            cursor[pixel[n]] += 1
    for at in range(len(order)):
        source, first = cell[order[at]], owner[order[at]] * count
        for k in range(count):
            data[at, k], indices[at, k] = shapes[source, k], first + k


def design(
    lattice: Lattice, boxes: Array, prototype: Array, shape: tuple[int, ...]
) -> tuple[sparse.csr_array, Array, Array, Array]:
    """A parse as a linear map from the shapes' weights to its pixels; their foreground, offset and weight."""
    pixel, owner, cell = footprints(boxes, lattice.foreground.shape, lattice.step, *shape[1:3])
    pixels, row = np.unique(pixel, return_inverse=True)
    entries = np.ones(len(row)), (row, cell * shape[3] + prototype[owner])
    foreground, leak, weight = lattice.at(pixels)
    matrix = sparse.csr_array(entries, shape=(len(pixels), np.prod(shape)))
    return matrix, foreground, -np.log1p(-leak), weight


def pasted(lattice: Lattice, boxes: Array, prototype: Array, shapes: Array) -> tuple[Array, Array, Array]:
    """For every pixel in every box of a parse: its flat index, its object, and its cover by all objects."""
    pixel, owner, cell = footprints(boxes, lattice.foreground.shape, lattice.step, *shapes.shape[1:3])
    cover = np.bincount(pixel, shapes.reshape(-1, shapes.shape[3])[cell, prototype[owner]])
    return pixel, owner, cover[pixel]
