"""The feasible set: z >= 0 and z.sum(axis=1) <= 1."""

import numpy as np

from vparse.types import Array

FULL_SUM = 1 - 1e-13  # a hypothesis whose entries sum to more is on its face sum = 1


def in_simplexes(z: Array, slack: float) -> bool:
    """Whether z is feasible, give or take the slack."""
    return bool((z >= -slack).all() and (z.sum(axis=1) <= 1 + slack).all())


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
