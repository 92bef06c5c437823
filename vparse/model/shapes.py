"""The M-step of a likelihood: fitting all shape prototypes jointly, which is convex."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from vparse.solve.problem.energy import Pixels
from vparse.types import Array
from vparse.vision.pasting import Lattice, design

if TYPE_CHECKING:
    from vparse.solve.problem.losses import Losses

SHAPE_WINDOWS = 120  # enough for some hundred objects a prototype
MAX_STEPS = 200
PRIOR_PIXELS = 2.0  # of the mean shape, which each cell also sees, so that unseen cells are defined


def fit_noisy_or(
    cells: sparse.csr_array, f: Array, offset: Array, weight: Array, ceiling: float, tol: float = 1e-3
) -> Array:
    """Minimise Σ_j weight_j · Φ(f_j, (cells @ w)_j + offset_j) over 0 ≤ w ≤ ceiling.

    `cells` (pixels, weights) says how many hypotheses paste each weight on each pixel. The method is
    projected gradient, scaled by the curvature, until its gap is under `tol` of the energy.
    """
    pixels = Pixels(weight * f, weight * (1 - f), offset)
    seen, overlaps = cells.T @ weight, cells.sum(axis=1)
    share = cells.T @ (weight * f) / np.maximum(seen, 1e-300)
    w = np.minimum(-np.log1p(-np.minimum(share, 0.999)), ceiling)  # the optimum, if no objects overlapped
    energy, slopes, curvatures = pixels.evaluate(cells @ w + offset)
    for _ in range(MAX_STEPS):
        gradient = cells.T @ slopes
        # The gap: how far the tangent plane falls within the bounds, which by convexity bounds the error.
        if gradient @ w - ceiling * np.minimum(gradient, 0).sum() <= tol * abs(energy):
            break
        # The Hessian's row sums bound it from above, so the full step seldom overshoots.
        step = gradient / (cells.T @ (curvatures * overlaps) + 1e-3 * seen + 1e-300)
        for length in 0.5 ** np.arange(30):
            trial = np.clip(w - length * step, 0, ceiling)
            if (there := pixels.evaluate(cells @ trial + offset))[0] < energy:
                break
        else:
            break
        w, (energy, slopes, curvatures) = trial, there
    return w


def fit_under(
    losses: "Losses", cells: sparse.csr_array, foreground: Array, weight: Array, ceiling: float
) -> Array:
    """Minimise weight · losses(cells @ w) over 0 ≤ w ≤ ceiling, from each weight's best value when alone."""
    from scipy.optimize import Bounds, minimize

    losses.check(ceiling * cells.sum(axis=1))
    seen = np.maximum(cells.T @ weight, 1e-300)
    share = (cells.T @ (weight * foreground) / seen)[:, None]
    grid = np.union1d(np.linspace(0, ceiling, 101), np.linspace(0, min(1.0, ceiling), 21))
    off, on = losses.at(grid, np.array([[foreground.argmin()], [foreground.argmax()]]))
    start = grid[(share * on + (1 - share) * off).argmin(axis=1)]
    unit = np.sqrt(seen)  # evens out the curvature

    def energy(scaled: Array) -> tuple[float, Array]:
        values, slopes = losses.tangents(cells @ (scaled / unit))
        return float(weight @ values), cells.T @ (weight * slopes) / unit

    bounds, options = Bounds(0, ceiling * unit), {"ftol": 1e-6, "maxfun": 100}
    result = minimize(energy, start * unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return result.x / unit


def learn_shapes(
    parses: Sequence[tuple[Lattice, Array, Array]],
    shape: tuple[int, ...],
    ceiling: float,
    losses: "Callable[[Array], Losses] | None" = None,
) -> Array:
    """Weights of `shape` (T, rows, columns, K) from each parse's lattice, boxes and prototypes.

    `losses` gives the loss of pixels with some foreground; without it the loss is the noisy-OR's.
    """
    blocks, foreground, offset, weight = zip(*(design(*parse, shape) for parse in parses), strict=True)
    cells = sparse.vstack(blocks, format="csr")
    f, x0, weights = map(np.concatenate, (foreground, offset, weight))

    def pooled(values: Array) -> Array:
        """Each cell's sum of the pixels' values, over all frames and prototypes."""
        sums = (cells.T @ values).reshape(shape).sum(axis=(0, 3), keepdims=True)
        return np.broadcast_to(sums, shape).ravel()

    mean = (pooled(f) + 0.5) / (pooled(np.ones(len(f))) + 1)
    unit, leak = (weights.mean(), x0.mean()) if len(f) else (1.0, 0.05)
    # The prior is whole pixels of either kind, as a user's loss may mean nothing for a fraction.
    cells = sparse.vstack([cells, *[sparse.eye_array(len(mean))] * 2], format="csr")
    f = np.append(f, np.repeat([1.0, 0.0], len(mean)))
    weights = np.append(weights, PRIOR_PIXELS * unit * np.append(mean, 1 - mean))
    if losses:
        shapes = fit_under(losses(f), cells, f, weights, ceiling)
    else:
        shapes = fit_noisy_or(cells, f, np.append(x0, np.full(2 * len(mean), leak)), weights, ceiling)
    return shapes.reshape(shape).astype(np.float32)
