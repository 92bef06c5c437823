"""What a column adds to a parse, remembered by the options of the hypotheses that overlap it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.compiled import inlined
from vparse.solve.problem.objective import Objective
from vparse.types import Array

MOST_NUMBERS = 2**19


class Memory(NamedTuple):
    """A hash table in which a newer entry replaces an older one."""

    first: Array  # (H + 1,): h overlaps `other[first[h]:first[h + 1]]`, itself among them
    other: Array
    worth: Array  # (H,) bool: whether looking h up is quicker than its pixels
    salts: Array  # (2, H) random uint64
    keys: Array  # (slots,) uint64, a power of two of them
    energies: Array  # (slots + 1, K), NaN where unknown; the last row is for what is not worth keeping


def empty_memory(problem: Objective, overlaps: sparse.csr_array, random: np.random.Generator) -> Memory:
    count, prototypes = problem.cost.shape
    slots = 2 ** int(np.log2(np.clip(MOST_NUMBERS // prototypes, 1, 1024 * count)))
    return Memory(
        overlaps.indptr.astype(np.int64),
        overlaps.indices.astype(np.uint32),
        worth=np.diff(overlaps.indptr) < prototypes * np.diff(problem.columns.start),
        salts=random.integers(2**64, size=(2, count), dtype=np.uint64),
        keys=np.zeros(slots, np.uint64),
        energies=np.empty((slots + 1, prototypes)),
    )


@inlined
def recall(memory: Memory, choice: Array, h: int) -> int:
    """The row of `energies` for hypothesis h, which is off in `choice`. The caller may fill it in."""
    slot = len(memory.keys)
    if memory.worth[h]:
        key, salts = memory.salts[1, h], memory.salts[0]
        for other in memory.other[memory.first[h] : memory.first[h + 1]]:
            key += salts[other] * np.uint64(choice[other])
        slot = int(np.int64(key >> np.uint64(32)) & (slot - 1))
        if memory.keys[slot] == key:
            return slot
        memory.keys[slot] = key
    for k in range(memory.energies.shape[1]):
        memory.energies[slot, k] = np.nan
    return slot
