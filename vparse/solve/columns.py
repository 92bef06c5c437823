"""The cover, laid out so that every product with it runs over consecutive numbers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.solve.kernel import kernel
from vparse.types import Array


class Columns(NamedTuple):
    """Hypothesis h covers `pixels[start[h]:start[h + 1]]`; that slice of `values[k]` is its prototype k."""

    start: Array  # (H + 1,)
    pixels: Array  # (N,), unsigned, which spares a test for negative indices; rising within a hypothesis
    values: Array  # (K, N)


def lay_out(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> tuple[sparse.csr_array, Columns]:
    """A valid (P, H·K) matrix with zeros added so that its rows hold whole blocks of K, and its columns."""
    count = np.zeros(hypotheses * prototypes, np.int64)  # of the blocks that begin at each column
    if not _count_blocks(cover.indptr, cover.indices, prototypes, count):
        cover = cover.tobsr((1, prototypes)).tocsr()
        count = np.bincount(cover.indices[::prototypes], minlength=len(count))
    start = np.append(0, np.cumsum(count[::prototypes]))
    columns = Columns(start, np.empty(start[-1], np.uint32), np.empty((prototypes, start[-1]), cover.dtype))
    slot = np.repeat(start[:-1], prototypes).astype(np.uint32)
    indptr, indices = (np.asarray(array, np.int32).view(np.uint32) for array in (cover.indptr, cover.indices))
    _transpose(indptr // prototypes, indices, cover.data.reshape(-1, prototypes), slot, columns)
    return cover, columns


@kernel
def _count_blocks(indptr: Array, indices: Array, prototypes: int, count: Array) -> bool:
    """False unless each row holds K consecutive entries, once, for each hypothesis that covers it."""
    # 0 where no block may begin, else the last row that had one, plus 2.
    seen = np.zeros(len(count), np.int64)
    for column in range(0, len(count), prototypes):
        seen[column] = 1
    entry = breaks = 0
    for pixel in range(len(indptr) - 1):
        while entry < indptr[pixel + 1]:
            first = np.uint32(indices[entry])
            if seen[first] == 0 or seen[first] == pixel + 2:
                return False
            seen[first] = pixel + 2
            count[first] += 1
            breaks += entry > 0 and indices[entry] - indices[entry - 1] != 1
            entry += prototypes
        if entry != indptr[pixel + 1]:
            return False
    # Every block begins in place, so all are whole if the columns jump nowhere but between blocks.
    following = indices[1:]
    for i in range(len(following)):
        breaks -= np.int32(following[i] - indices[i]) != 1
    return breaks == 0


@kernel
def _transpose(first: Array, indices: Array, blocks: Array, slot: Array, columns: Columns) -> None:
    prototypes = blocks.shape[1]
    for pixel in range(len(first) - 1):
        for block in range(first[pixel], first[pixel + 1]):
            column = indices[np.uint64(block * prototypes)]
            place = slot[column]
            slot[column] += 1
            columns.pixels[place] = pixel
            for k in range(prototypes):
                columns.values[k, place] = blocks[block, k]


@kernel
def spread(columns: Columns, z: Array, x: Array) -> None:
    """Add cover @ z.ravel() to x, passing over the zeros of z."""
    total = np.empty(len(x))
    for h in range(z.shape[0]):
        low, high = columns.start[h], columns.start[h + 1]
        used = False
        for k in range(z.shape[1]):
            share = z[h, k]
            if share != 0:
                values = columns.values[k, low:high]
                if used:
                    for i in range(len(values)):
                        total[i] += share * values[i]
                else:
                    for i in range(len(values)):
                        total[i] = share * values[i]
                used = True
        if used:
            pixels = columns.pixels[low:high]
            for i in range(len(pixels)):
                x[pixels[i]] += total[i]


@kernel
def collect(columns: Columns, slope: Array, gradient: Array) -> None:
    """Add cover.T @ slope to the (H, K) gradient."""
    local = np.empty(len(slope))
    for h in range(gradient.shape[0]):
        low, high = columns.start[h], columns.start[h + 1]
        pixels = columns.pixels[low:high]
        for i in range(len(pixels)):
            local[i] = slope[pixels[i]]
        for k in range(gradient.shape[1]):
            values = columns.values[k, low:high]
            total = 0.0
            for i in range(len(values)):
                total += values[i] * local[i]
            gradient[h, k] += total
