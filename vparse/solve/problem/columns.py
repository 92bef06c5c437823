"""The cover, laid out so that every product with it runs over consecutive numbers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.parallel.compiled import kernel
from vparse.solve.problem.validation import read_only
from vparse.types import Array


class Columns(NamedTuple):
    """Hypothesis h covers `pixels[start[h]:start[h + 1]]`; that slice of `values[k]` is its prototype k."""

    start: Array  # (H + 1,)
    pixels: Array  # (N,), unsigned, which spares a test for negative indices; rising within a hypothesis
    values: Array  # (K, N)


def lay_out(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> tuple[sparse.csr_array, Columns]:
    """A valid (P, H·K) matrix with zeros added so that its rows hold whole blocks of K, and its columns."""
    count = np.zeros(hypotheses * prototypes, np.int64)  # of the blocks that begin at each column
    seen = (np.arange(len(count)) % prototypes == 0).astype(np.int64)
    if not _count_blocks(cover.indptr, cover.indices, prototypes, count, seen):
        cover = read_only(cover.tobsr((1, prototypes)).tocsr().sorted_indices())
        count = np.bincount(cover.indices[::prototypes], minlength=len(count))
    start = np.append(0, np.cumsum(count[::prototypes]))
    columns = Columns(start, np.empty(start[-1], np.uint32), np.empty((prototypes, start[-1]), cover.dtype))
    slot = np.repeat(start[:-1], prototypes).astype(np.uint32)
    indptr, indices = (np.asarray(array, np.int32).view(np.uint32) for array in (cover.indptr, cover.indices))
    _transpose(indptr // prototypes, indices, cover.data.reshape(-1, prototypes), slot, columns)
    return cover, columns


@kernel
def _count_blocks(indptr: Array, indices: Array, prototypes: int, count: Array, seen: Array) -> bool:
    """False unless each row holds K consecutive entries, once, for each hypothesis that covers it.

    `seen` is 1 where a block may begin and 0 elsewhere. The last row that has a block there leaves its
    number plus 2.
    """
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
    for h in range(z.shape[0]):
        for k in range(z.shape[1]):
            share, values = z[h, k], columns.values[k]
            if share != 0:
                for i in range(np.uint64(columns.start[h]), np.uint64(columns.start[h + 1])):
                    x[columns.pixels[i]] += share * values[i]


@kernel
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
