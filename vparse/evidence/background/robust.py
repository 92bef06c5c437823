"""Fits that ignore outliers, as objects are among the pixels of a background."""

import cv2
import numpy as np

from vparse.evidence.picture import median
from vparse.types import Array

PENALTY_GROWTH = 1.25  # in each round of robust PCA


def robust_pca(data: Array, weight: float, tolerance: float = 1e-3) -> Array:
    """The low-rank part B that minimises ‖B‖* + weight · ‖data − B‖₁, for data of (few, many).

    Alternating directions with a growing penalty; singular values come from the small Gram matrix.
    """
    size = float(np.linalg.norm(data))
    if size == 0:
        return data.copy()
    sparse, dual = np.zeros_like(data), np.zeros_like(data)
    penalty = PENALTY_GROWTH / size
    for _ in range(200):
        target = data - sparse + dual / penalty
        wide = target.astype(np.float64)
        squares, vectors = np.linalg.eigh(wide @ wide.T)
        keep = 1 - 1 / np.maximum(penalty * np.sqrt(np.maximum(squares, 0)), 1)
        low = ((vectors * keep) @ vectors.T).astype(data.dtype) @ target
        rest = data - low + dual / penalty
        sparse = rest - np.clip(rest, -weight / penalty, weight / penalty)
        misfit = data - low - sparse
        dual += penalty * misfit
        penalty *= PENALTY_GROWTH
        if np.linalg.norm(misfit) < tolerance * size:
            break
    return low


def robust_fit(basis: Array, values: Array) -> Array:
    """Coefficients c with c @ basis close to most of `values`, by reweighted least squares."""
    ridge = np.float32(1e-3) * np.eye(len(basis), dtype=np.float32)
    misfit = values - median(values[::7])
    for _ in range(3):
        squares = np.square(misfit / (3 * median(np.abs(misfit[::7])) + 0.5))
        weighted = basis * np.reciprocal(np.square(1 + squares))
        _, solved = cv2.solve(weighted @ basis.T + ridge, weighted @ values[:, None], flags=cv2.DECOMP_SVD)
        misfit = values - solved[:, 0] @ basis
    return solved[:, 0]
