"""The parts of the energy: the feasible set, the pixels' term Φ, the cover, and a user's terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import lazy_kernel, subkernel
from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.types import Array

SMALLEST_LEAK = 1e-30  # above 0; single precision still holds it


# The feasible set: z >= 0 and z.sum(axis=1) <= 1.

FULL_SUM = 1 - 1e-13  # a hypothesis whose entries sum to more is on its face sum = 1


def project(z: Array) -> Array:
    """The nearest feasible point, row by row, by the sorting method of Duchi et al. (2008)."""
    nearest = np.maximum(z, 0.0)
    over = nearest.sum(axis=1) > 1
    if over.any():
        # Shifting a row does not move its projection onto sum = 1, and keeps huge entries from cancelling.
        rows = z[over] - z[over].max(axis=1, keepdims=True)
        falling = -np.sort(-rows, axis=1)
        level = ((falling.cumsum(axis=1) - 1) / np.arange(1, z.shape[1] + 1)).max(axis=1, keepdims=True)
        nearest[over] = np.maximum(rows - level, 0.0)
    return nearest


def linear_gap(z: Array, gradient: Array, below: float = 0.0) -> float:
    """How far under J(z) a plane gets on the feasible set: below + g·z - Σ_h min(0, min_k g[h, k])."""
    with np.errstate(invalid="ignore", over="ignore"):
        gap = below + float(((gradient * z).sum(axis=1) - gradient.min(axis=1, initial=0.0)).sum())
    return max(0.0, gap) if np.isfinite(gap) else np.inf


def corner(choice: Array, prototypes: int) -> Array:
    """The integral z of a choice of prototypes, where -1 is off."""
    return (choice[..., None] == np.arange(prototypes)).astype(float)


# The pixels' energy, Σ weight · Φ(f, x), with Φ(f, x) = (1 - f) x - f log(1 - exp(-x)).


class Pixels(NamedTuple):
    """What each pixel contributes."""

    on: Array  # (P,) weight · f
    off: Array  # (P,) weight · (1 - f)
    floor: Array  # (P,) x where nothing covers the pixel: -log(1 - leak)

    def evaluate(self, x: Array) -> tuple[float, Array, Array]:
        """Σ weight · Φ, and each pixel's weight · Φ' and weight · Φ''."""
        chance, (slope, curvature) = -np.expm1(-x), np.empty((2, len(x)))
        return _evaluate(self, x, chance, np.log(chance), slope, curvature), slope, curvature


@lazy_kernel
def _evaluate(pixels: Pixels, x: Array, chance: Array, log: Array, slope: Array, curvature: Array) -> float:
    """Φ' = 1 - f / chance, and Φ'' = f (1 - chance) / chance²."""
    energy = 0.0
    for i in range(len(x)):
        inverse = 1 / chance[i]
        descent = pixels.on[i] * (1 - chance[i]) * inverse
        slope[i], curvature[i] = pixels.off[i] - descent, descent * inverse
        energy += pixels.off[i] * x[i] - pixels.on[i] * log[i]
    return energy


# The cover, laid out so that every product with it runs over consecutive numbers.


class Columns(NamedTuple):
    """Hypothesis h covers `pixels[start[h]:start[h + 1]]`; that slice of `values[k]` is its prototype k."""

    start: Array  # (H + 1,)
    pixels: Array  # (N,), unsigned, which spares a test for negative indices; rising within a hypothesis
    values: Array  # (K, N)


def read_only(cover: sparse.csr_array) -> sparse.csr_array:
    """Lock a matrix whose rows are sorted, so that a problem can share it instead of taking a copy."""
    for array in (cover.data, cover.indices, cover.indptr):
        array.flags.writeable = False
    return cover


def lay_out(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> tuple[sparse.csr_array, Columns]:
    """A valid (P, H·K) matrix, sorted and with zeros added so that its rows hold blocks of K; its columns."""
    counts, first = np.zeros(hypotheses * prototypes, np.int64), cover.indptr // prototypes
    whole = (first * prototypes == cover.indptr).all() and _count_blocks(cover.indices, prototypes, counts)
    start = np.append(0, np.cumsum(counts[::prototypes]))
    if whole and start[-1] * prototypes == cover.nnz:  # each block begins at a hypothesis's first column
        values = np.empty((prototypes, start[-1]), cover.dtype)
        columns = Columns(start, np.empty(start[-1], np.uint32), values)
        slot = np.repeat(start[:-1], prototypes).astype(np.uint32)
        if _transpose(
            first, cover.indices.view(np.uint32), cover.data.reshape(-1, prototypes), slot, columns
        ):
            return cover, columns
    cover = cover.tobsr((1, prototypes), copy=True).tocsr()
    cover.sum_duplicates()  # sorts too; `tobsr` sums nothing if K is 1
    return lay_out(read_only(cover), hypotheses, prototypes)


@lazy_kernel
def _count_blocks(indices: Array, prototypes: int, counts: Array) -> bool:
    """Count the blocks of K entries that begin at each column. False if the columns jump within a block."""
    jumps, following = 0, indices[1:]
    for i in range(len(following)):  # all jumps are counted in one flat loop, which uses vector instructions
        jumps += np.int32(following[i] - indices[i]) != 1
    for entry in range(0, len(indices), prototypes):
        counts[np.uint32(indices[entry])] += 1
        jumps -= entry > 0 and indices[entry] - indices[entry - 1] != 1
    return jumps == 0


@lazy_kernel
def _transpose(first: Array, indices: Array, blocks: Array, slot: Array, out: Columns) -> bool:
    """Copy each row's blocks to `slot`, their column's next place. False if a row's are out of order."""
    rising, prototypes = True, blocks.shape[1]
    for pixel in range(len(first) - 1):
        previous = -1
        for block in range(first[pixel], first[pixel + 1]):
            column = indices[np.uint64(block * prototypes)]
            place, rising, previous = slot[column], rising & (column > previous), column
            slot[column], out.pixels[place] = place + 1, pixel
            for k in range(prototypes):
                out.values[k, place] = blocks[block, k]
    return rising


@lazy_kernel
def spread(columns: Columns, z: Array, x: Array) -> None:
    """Add cover @ z.ravel() to x, passing over the zeros of z."""
    for h in range(z.shape[0]):
        for k in range(z.shape[1]):
            share, values = z[h, k], columns.values[k]
            if share != 0:
                for i in range(np.uint64(columns.start[h]), np.uint64(columns.start[h + 1])):
                    x[columns.pixels[i]] += share * values[i]


@lazy_kernel
def collect(columns: Columns, slope: Array, gradient: Array) -> None:
    """Add cover.T @ slope to the (H, K) gradient. Eight prototypes share each look-up of a slope."""
    values, last = columns.values, gradient.shape[1] - 1
    for h in range(len(gradient)):
        for k0 in range(0, last + 1, 8):
            k1, k2, k3, k4 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last), min(k0 + 4, last)
            k5, k6, k7 = min(k0 + 5, last), min(k0 + 6, last), min(k0 + 7, last)
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for i in range(np.uint64(columns.start[h]), np.uint64(columns.start[h + 1])):
                local = slope[columns.pixels[i]]
                s0, s1 = s0 + local * values[k0, i], s1 + local * values[k1, i]
                s2, s3 = s2 + local * values[k2, i], s3 + local * values[k3, i]
                s4, s5 = s4 + local * values[k4, i], s5 + local * values[k5, i]
                s6, s7 = s6 + local * values[k6, i], s7 + local * values[k7, i]
            sums = s0, s1, s2, s3, s4, s5, s6, s7
            for k in range(k0, k7 + 1):
                gradient[h, k] += sums[k - k0]


# A user's terms, in forms that need no import of CVXPY.


@dataclass(frozen=True)
class Extra:
    """A convex penalty or constraint on z, written once as a CVXPY expression.

    `build` takes an (H, K) expression and returns a scalar penalty, a constraint, or a list of these. It is
    not called where there are no hypotheses. `gradient` may give the penalties' (H, K) gradient more quickly
    than CVXPY does. `weight` is a factor on the penalties, and not on the constraints.
    """

    name: str
    build: Callable[[Any], Any]
    gradient: Callable[[Array], Array] | None = None
    weight: float = 1.0

    def supplied(self, z: Array) -> Array:
        """The (H, K) gradient that the user claims at z, with the weight."""
        with blame(what := f"term {self.name!r}"), np.errstate(all="ignore"):
            slopes = np.asarray(self.gradient(z.copy()), float)  # type: ignore[misc]
        if slopes.shape not in ((), z.shape, (len(z), 1), (1, z.shape[1]), z.shape[1:]):
            raise ModelError(f"gradient() of {what} gave the shape {slopes.shape}; return {z.shape}")
        return self.weight * np.broadcast_to(slopes, z.shape)


class Table(NamedTuple):
    """A user's loss for compiled searches. Energies and certificates never come from it.

    `values[levels[p], i]` is pixel p's loss at the cover i² / scale: losses bend most near 0.
    """

    levels: Array  # (P,)
    values: Array  # (L, knots + 1)
    scale: float


NO_TABLE = Table(np.empty(0, np.int64), np.empty((0, 2)), 1.0)  # for the noisy-OR


@subkernel
def look_up(table: Table, pixel: int, x: float) -> float:
    """A pixel's loss at the cover x, without its weight: on the chord between two knots."""
    place = max(x, 0.0) * table.scale
    knot, level = min(int(np.sqrt(place)), table.values.shape[1] - 2), table.levels[pixel]
    low, high = table.values[level, knot], table.values[level, knot + 1]
    return low + (high - low) * (place - knot * knot) / (2 * knot + 1)
