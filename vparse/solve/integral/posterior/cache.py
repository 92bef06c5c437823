"""What a column adds to a parse, cached by the options of the hypotheses that overlap it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.parallel.compiled import inlined
from vparse.solve.problem.objective import Objective
from vparse.types import Array

MAX_NUMBERS = 2**19  # of energies: 4 MB


class Cache(NamedTuple):
    """A hash table in which a newer entry replaces an older one."""

    first: Array  # (H + 1,): h overlaps `other[first[h]:first[h + 1]]`, itself among them
    other: Array
    keyed: Array  # (H,) bool: whether hashing h's neighbours is quicker than summing its pixels
    salts: Array  # (2, H) random uint64
    keys: Array  # (slots,) uint64, a power of two of them
    energies: Array  # (slots + 1, K), NaN where unknown; the last row is for hypotheses that are not `keyed`


def empty_cache(problem: Objective, overlaps: sparse.csr_array, random: np.random.Generator) -> Cache:
    count, prototypes = problem.cost.shape
    slots = 2 ** int(np.log2(np.clip(MAX_NUMBERS // prototypes, 1, 1024 * count)))
    return Cache(
        overlaps.indptr.astype(np.int64),
        overlaps.indices.astype(np.uint32),
        keyed=np.diff(overlaps.indptr) < prototypes * np.diff(problem.columns.start),
        salts=random.integers(2**64, size=(2, count), dtype=np.uint64),
        keys=np.zeros(slots, np.uint64),
        energies=np.empty((slots + 1, prototypes)),
    )


@inlined
def find_slot(cache: Cache, choice: Array, h: int) -> int:
    """The row of `energies` for hypothesis h, which is off in `choice`. The caller may fill it in."""
    slot = len(cache.keys)
    if cache.keyed[h]:
        key, salts = cache.salts[1, h], cache.salts[0]
        for other in cache.other[cache.first[h] : cache.first[h + 1]]:
            key += salts[other] * np.uint64(choice[other])
        slot = int(np.int64(key >> np.uint64(32)) & (slot - 1))
        if cache.keys[slot] == key:
            return slot
        cache.keys[slot] = key
    for k in range(cache.energies.shape[1]):
        cache.energies[slot, k] = np.nan
    return slot
