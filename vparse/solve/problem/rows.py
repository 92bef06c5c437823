"""Linear constraints and hinge penalties as rows of one matrix, and what their multipliers prove."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vparse.types import Array


class Rows(NamedTuple):
    """Each row's excess r = matrix @ z.ravel() - limit costs price · max(r, 0), or price · max(r, 0)².

    A constraint is a row of infinite price.
    """

    matrix: sparse.csr_array  # (M, H·K)
    limit: Array  # (M,)
    equal: Array  # (M,) bool: a constraint that r = 0
    price: Array  # (M,) positive
    squared: Array  # (M,) bool

    @property
    def hard(self) -> Array:
        """(M,): which rows are constraints."""
        return np.isinf(self.price)

    def where(self, chosen: Array) -> "Rows":
        """The rows for which `chosen` is true."""
        return Rows(*(column[np.flatnonzero(chosen)] for column in self))

    def excess(self, z: Array) -> Array:
        return self.matrix @ z.ravel() - self.limit

    def breach(self, z: Array) -> float:
        """By how much z breaks the constraints, at worst."""
        excess = self.excess(z)
        return float(np.where(self.equal, np.abs(excess), excess)[self.hard].max(initial=0.0))

    def penalty(self, z: Array) -> float:
        """The hinges' energy."""
        soft = ~self.hard
        return float(self.price[soft] @ np.maximum(self.excess(z), 0.0)[soft] ** (1 + self.squared[soft]))

    def tangent(self, z: Array, multipliers: Array) -> tuple[Array, float]:
        """A plane below `penalty` wherever the constraints hold: its (H, K) slope, and how far below at z.

        Each row costs at least λr, less λ² / (4 price) if it is squared. That holds for any λ from 0 to
        the price of a plain hinge, and for λ of either sign on an equality; others are clipped.
        """
        most = np.where(self.squared, np.inf, self.price)
        valid = np.clip(multipliers, np.where(self.equal, -np.inf, 0.0), most)
        height = valid @ self.excess(z) - (valid**2 / (4 * self.price))[self.squared].sum()
        return (valid @ self.matrix).reshape(z.shape), self.penalty(z) - float(height)


def stacked(parts: Sequence[Rows], unknowns: int) -> Rows:
    """The rows of all parts, in order."""
    if not parts:
        numbers, flags = np.empty(0), np.empty(0, bool)
        return Rows(sparse.csr_array((0, unknowns)), numbers, flags, numbers, flags)
    matrices, *others = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csr"), *map(np.concatenate, others))
