"""The M-step of the noisy-OR: fitting all shape prototypes jointly, which is convex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vparse.evidence.pasting import Lattice, design
from vparse.types import Array

PRIOR = 2.0  # each cell also sees this many pixels of the mean shape, so that unseen cells are defined


@dataclass(frozen=True)
class ShapeFit:
    """minimise Σ_j weight_j · Φ(f_j, (cells @ w)_j + offset_j) over 0 ≤ w ≤ ceiling."""

    cells: sparse.csr_array  # (pixels, weights): how many hypotheses paste each weight on each pixel
    foreground: Array
    offset: Array
    weight: Array
    ceiling: float

    def energy(self, w: Array) -> float:
        x = self.cells @ w + self.offset
        return float(self.weight @ ((1 - self.foreground) * x - self.foreground * np.log(-np.expm1(-x))))

    def solve(self, tol: float = 1e-3, most: int = 200) -> Array:
        """Projected gradient, scaled by the curvature, until its gap is under `tol` of the energy."""
        seen = self.cells.T @ self.weight
        share = self.cells.T @ (self.weight * self.foreground) / np.maximum(seen, 1e-300)
        w = np.minimum(-np.log1p(-np.minimum(share, 0.999)), self.ceiling)
        energy, sharers = self.energy(w), self.cells.sum(axis=1)
        for _ in range(most):
            odds = 1 / np.expm1(self.cells @ w + self.offset)
            gradient = self.cells.T @ (self.weight * (1 - self.foreground * (1 + odds)))
            if gradient @ w - self.ceiling * np.minimum(gradient, 0).sum() <= tol * abs(energy):
                break
            # The Hessian's row sums bound it from above, so the full step seldom overshoots.
            curvature = self.cells.T @ (self.weight * self.foreground * odds * (1 + odds) * sharers)
            step = gradient / (curvature + 1e-3 * seen + 1e-300)
            for length in 0.5 ** np.arange(30):
                trial = np.clip(w - length * step, 0, self.ceiling)
                if (lower := self.energy(trial)) < energy:
                    break
            else:
                break
            w, energy = trial, lower
        return w


def learn_shapes(
    parses: Sequence[tuple[Lattice, Array, Array]], shape: tuple[int, ...], ceiling: float
) -> Array:
    """Weights of `shape` (T, rows, columns, K) from each parse's lattice, boxes and prototypes."""
    blocks, foreground, offset, weight = zip(*(design(*parse, shape) for parse in parses), strict=True)
    cells, f, x0, weights = (
        sparse.vstack(blocks, format="csr"),
        *map(np.concatenate, (foreground, offset, weight)),
    )

    def pooled(values: Array) -> Array:
        return np.broadcast_to(
            (cells.T @ values).reshape(shape).sum(axis=(0, 3), keepdims=True), shape
        ).ravel()

    mean = (pooled(f) + 0.5) / (pooled(np.ones(len(f))) + 1)
    unit, leak = (weights.mean(), x0.mean()) if len(f) else (1.0, 0.05)
    fit = ShapeFit(
        sparse.vstack([cells, sparse.eye_array(len(mean))], format="csr"),
        np.append(f, mean),
        np.append(x0, np.full(len(mean), leak)),
        np.append(weights, np.full(len(mean), PRIOR * unit)),
        ceiling,
    )
    return fit.solve().reshape(shape).astype(np.float32)
