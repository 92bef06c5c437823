"""Which hypotheses compete for the same pixels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.solve.problem.objective import Objective
from vparse.types import Array

MAX_RIVALS = 20  # of one hypothesis, itself included; a move's time grows with their square
MAX_OVERLAPS = 2**26  # numbers, K² for each pair of rivals


class Rivals(NamedTuple):
    """The rivals of h are `other[first[h]:first[h + 1]]`: itself, and then by falling similarity."""

    first: Array  # (H + 1,)
    other: Array  # (E,)
    similarity: Array  # (E,) the cosine of the two covers


def overlaps(problem: Objective) -> sparse.csr_array:
    """(H, H): the products of the hypotheses' mean covers. The diagonal is never empty."""
    count, (start, pixels, values) = len(problem.cost), problem.columns
    weighted = values.mean(axis=0, dtype=float) * np.sqrt(problem.pixels.on[pixels])
    cover = sparse.csr_array((weighted, pixels.astype(np.int64), start), (count, len(problem.foreground)))
    return (cover @ cover.T + 1e-300 * sparse.eye_array(count)).tocsr()


def find_rivals(products: sparse.csr_array, prototypes: int, random: np.random.Generator) -> Rivals:
    """Each hypothesis's closest rivals. Ties fall at random, so that no duplicate is always left out."""
    count, shared = products.shape[0], products.tocoo()
    length = np.sqrt(shared.diagonal())
    cosine = np.where(shared.row == shared.col, 2, shared.data / length[shared.row] / length[shared.col])
    order = np.argsort(3 * shared.row - cosine * random.uniform(0.95, 1, len(cosine)))
    own = shared.row[order]
    most = np.clip(MAX_OVERLAPS // (count * prototypes**2), 1, MAX_RIVALS)
    kept = order[np.arange(len(own)) - np.searchsorted(own, own) < most]
    first = np.searchsorted(shared.row[kept], np.arange(count + 1))
    return Rivals(first, shared.col[kept].astype(np.int64), cosine[kept])
