"""The curvature of users' smooth penalties, estimated from their gradients alone."""

import numpy as np
from scipy import sparse

from vparse.solve.relaxed.fast.hessian import Symmetric
from vparse.types import Array

HISTORY_STEPS = 12  # that the model is fitted to


class Secants:
    """A model σI + UUᵀ of a Hessian. It is exact for a penalty on a few sums, such as a count prior."""

    def __init__(self, size: int) -> None:
        self._moves, self._changes = np.empty((0, size)), np.empty((0, size))
        self._factor, self._ridge = np.empty((size, 0)), 0.0

    def learn(self, move: Array, change: Array) -> None:
        """Take in that the gradient changed by `change` when z moved by `move`."""
        length = np.linalg.norm(move)
        if length < 1e-10:
            return
        move, change = move.ravel() / length, change.ravel() / length
        # σ is the curvature along this move that UUᵀ did not predict.
        predicted = ((move @ self._factor) ** 2).sum()
        self._ridge = max(0.0, move @ change - predicted) if len(self._moves) else 0.0
        self._moves = np.vstack([move, self._moves])[:HISTORY_STEPS]
        self._changes = np.vstack([change, self._changes])[:HISTORY_STEPS]
        for count in range(len(self._moves), 0, -1):  # forget old steps until one quadratic fits the rest
            inner = self._moves[:count] @ self._changes[:count].T
            if np.abs(inner - inner.T).max() <= 1e-3 * np.abs(inner).max():
                break
        values, vectors = np.linalg.eigh((inner + inner.T) / 2)
        kept = values > max(1e-6 * values.max(), 1e-12)
        self._factor = self._changes[:count].T @ (vectors[:, kept] / np.sqrt(values[kept]))  # Y (SᵀY)^-½

    def added_to(self, matrix: Symmetric, entries: Array) -> Symmetric:
        """The matrix plus the model's rows and columns `entries`."""
        if not self._factor.size:
            return matrix._replace(diagonal=matrix.diagonal + self._ridge)
        size, factor = len(entries), self._factor[entries]
        total = sparse.csr_array(matrix[1:], shape=(size, size)).toarray() + factor @ factor.T
        diagonal = matrix.diagonal + total.diagonal() + self._ridge
        np.fill_diagonal(total, 0)
        indices = np.tile(np.arange(size, dtype=np.uint32), size)
        return Symmetric(diagonal, total.ravel(), indices, size * np.arange(size + 1, dtype=np.uint32))
