"""The paper's background: a low-rank subspace of grey frames, from robust PCA."""

from dataclasses import dataclass

import cv2
import numpy as np

from vparse.evidence.foreground.picture import STEPS, Measured, Picture, middle, probability
from vparse.evidence.foreground.settings import ForegroundSettings
from vparse.types import Array

PROBES = 2000  # pixels that fix a frame's few coefficients
LEARNING_PIXELS = 20_000  # pixels on which robust PCA finds how the background varies over time


def robust_pca(data: Array, weight: float, tolerance: float = 1e-3) -> Array:
    """The low-rank part B that minimises ‖B‖* + weight · ‖data − B‖₁, for data of (few, many).

    Alternating directions with a growing penalty; singular values come from the small Gram matrix.
    """
    size = float(np.linalg.norm(data))
    if size == 0:
        return data.copy()
    sparse, dual = np.zeros_like(data), np.zeros_like(data)
    penalty = 1.25 / size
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
        penalty *= 1.25
        if np.linalg.norm(misfit) < tolerance * size:
            break
    return low


def robust_fit(basis: Array, values: Array) -> Array:
    """Coefficients c with c @ basis close to most of `values`, by reweighted least squares."""
    ridge = np.float32(1e-3) * np.eye(len(basis), dtype=np.float32)
    misfit = values - middle(values[::7])
    for _ in range(3):
        squares = np.square(misfit / (3 * middle(np.abs(misfit[::7])) + 0.5))
        weighted = basis * np.reciprocal(np.square(1 + squares))
        _, solved = cv2.solve(weighted @ basis.T + ridge, weighted @ values[:, None], flags=cv2.DECOMP_SVD)
        misfit = values - solved[:, 0] @ basis
    return solved[:, 0]


@dataclass(frozen=True)
class Subspace:
    """A subspace of empty frames, and how far real frames stray from it."""

    centre: Array  # (h, w) grey levels
    basis: Array  # (rank, h, w), each of unit mean square
    threshold: Array  # (h, w) grey levels at which P(f = 1) is one half
    watched: Array  # (h, w) False where the user asked to ignore the frame

    def __post_init__(self) -> None:
        where = np.flatnonzero(self.watched)
        probes = np.sort(np.random.default_rng(0).choice(where, min(PROBES, len(where)), replace=False))
        self.__dict__.update(
            _probes=probes, _probed=self.basis.reshape(len(self.basis), -1).take(probes, axis=1)
        )

    def difference(self, frame: Array) -> Array:
        """I − B as float32, with B the member of the subspace that fits most of the frame."""
        rest = frame - self.centre
        coefficients = robust_fit(self.__dict__["_probed"], rest.ravel()[self.__dict__["_probes"]])
        rest -= (coefficients @ self.basis.reshape(len(self.basis), -1)).reshape(rest.shape)
        rest *= self.watched
        return rest

    @property
    def luma(self) -> Array:
        """The empty view."""
        return cv2.convertScaleAbs(self.centre)

    def measure(self, frame: Picture, blur: int, visible: Array, height: float) -> Measured:
        """A registered frame. The subspace knows nothing of blur, or of the objects' height."""
        difference = self.difference(frame.luma) * visible
        contrast = cv2.GaussianBlur(np.abs(difference), (3, 3), 0.7) / self.threshold
        light = 100 * abs(middle(np.log((frame.luma[::8, ::8] + 20.0) / (self.centre[::8, ::8] + 20))))
        levels = probability(cv2.convertScaleAbs(contrast, alpha=STEPS))
        return Measured(frame, cv2.convertScaleAbs(np.maximum(frame.luma - difference, 0)), levels, light)


def learn_subspace(frames: Array, watched: Array, settings: ForegroundSettings) -> Subspace:
    """Learn the background from sample frames of shape (n, h, w)."""
    shape = frames.shape[1:]
    data = frames.reshape(len(frames), -1).astype(np.float32)
    centre = np.median(data, axis=0)
    modes = _modes(data - centre, np.flatnonzero(watched), settings)
    centre = centre.reshape(shape)
    # Offset, gain and a shake of under a pixel need no examples to be expected.
    expected = [np.ones(shape), centre - centre.mean()]
    expected += [cv2.Scharr(centre, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))]
    basis = np.concatenate([expected, modes.reshape(-1, *shape)])
    basis /= np.sqrt((basis**2).mean(axis=(1, 2), keepdims=True)) + 1e-6
    plain = Subspace(centre, basis.astype(np.float32), np.ones(shape, np.float32), watched)

    # The lower quartile of |I − B| measures noise even where people pass half of the time.
    stray = np.quantile([np.abs(plain.difference(frame)) for frame in frames], 0.25, axis=0) / 0.319
    noise = cv2.GaussianBlur(stray.astype(np.float32), (0, 0), 1.5)
    # Where people linger for longer still, the ceiling keeps them from passing as noise.
    threshold = np.clip(settings.noise * noise, settings.contrast, 2.5 * settings.contrast)
    return Subspace(plain.centre, plain.basis, threshold, watched)


def _modes(data: Array, watched: Array, settings: ForegroundSettings) -> Array:
    """The leading ways (rank, pixels) in which the background of centred `data` varies."""
    sample = np.ascontiguousarray(data[:, watched[:: max(1, len(watched) // LEARNING_PIXELS)]])
    low = robust_pca(sample, settings.sparsity / np.sqrt(max(sample.shape)))
    squares, vectors = np.linalg.eigh((low @ low.T).astype(np.float64))
    rank = min(settings.rank, len(data) // 8, int((squares > 1e-2 * low.size).sum()))
    course = vectors[:, ::-1][:, :rank].T.astype(np.float32)  # (rank, n): each mode's strength over time
    # Clipping keeps the people who cross a pixel from being regressed into its modes.
    modes = np.zeros((rank, data.shape[1]), np.float32)
    for _ in range(3):
        rest = data - course.T @ modes
        modes += course @ np.where(np.abs(rest) < settings.contrast, rest, 0)
    return modes
