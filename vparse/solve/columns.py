"""The cover, laid out so that every product with it runs over consecutive numbers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.solve.kernel import kernel
from vparse.types import Array


class Columns(NamedTuple):
    """Hypothesis h covers `pixels[start[h]:start[h + 1]]`; the same slice of `values[k]` is its prototype k."""

    start: Array  # (H + 1,)
    pixels: Array  # (N,), unsigned, which spares a test for negative indices; rising within a hypothesis
    values: Array  # (K, N)


def lay_out(cover: sparse.csr_array, hypotheses: int, prototypes: int) -> Columns:
    """Rearrange a valid (P, H·K) matrix."""
    if not _whole_blocks(cover.indptr, cover.indices, hypotheses, prototypes):
        cover = cover.tobsr((1, prototypes)).tocsr()
    owner = (cover.indices[::prototypes] // prototypes).astype(np.uint32)
    first = (cover.indptr // prototypes).astype(np.uint32)
    pixels, values = np.empty_like(owner), np.empty((prototypes, len(owner)), cover.dtype)
    start = np.zeros(hypotheses + 1, np.int64)
    np.cumsum(np.bincount(owner, minlength=hypotheses), out=start[1:])
    _transpose(first, owner, cover.data, start[:-1].astype(np.uint32), pixels, values)
    return Columns(start, pixels, values)


@kernel
def _whole_blocks(indptr: Array, indices: Array, hypotheses: int, prototypes: int) -> bool:
    """Whether each row holds K consecutive entries, once, for each hypothesis that covers it."""
    seen = np.zeros(hypotheses * prototypes, np.int64)
    for h in range(hypotheses):
        seen[h * prototypes] = -1
    for pixel in range(len(indptr) - 1):
        if (indptr[pixel + 1] - indptr[pixel]) % prototypes:
            return False
        for entry in range(indptr[pixel], indptr[pixel + 1], prototypes):
            column = indices[entry]
            if seen[column] == 0 or seen[column] == pixel + 1:
                return False
            seen[column] = pixel + 1
    # With every block's first column in place, the rest are too if only blocks' ends break the count.
    breaks = 0
    for entry in range(len(indices) - 1):
        breaks += indices[entry + 1] - indices[entry] != 1
    for entry in range(prototypes, len(indices), prototypes):
        breaks -= indices[entry] - indices[entry - 1] != 1
    return breaks == 0


@kernel
def _transpose(first: Array, owner: Array, data: Array, slot: Array, pixels: Array, values: Array) -> None:
    prototypes = len(values)
    source = np.empty(len(owner), np.uint32)
    for pixel in range(len(first) - 1):
        for block in range(first[pixel], first[pixel + 1]):
            place = slot[owner[block]]
            slot[owner[block]] += 1
            pixels[place], source[place] = pixel, block
    blocks = data.reshape((len(owner), prototypes))
    for low in range(0, len(owner), 256):  # 256 blocks stay in the first-level cache for all K passes
        chunk = source[low : low + 256]
        for k in range(prototypes):
            out = values[k, low : low + 256]
            for i in range(len(chunk)):
                out[i] = blocks[chunk[i], k]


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
