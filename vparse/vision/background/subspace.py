"""The paper's background: a low-rank subspace of grey frames, from robust PCA."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import cv2
import numpy as np

from vparse.io.arrays import checked
from vparse.types import Array
from vparse.vision.background.base import Background, Subtraction
from vparse.vision.background.light import DARK
from vparse.vision.background.ranges import pixel_noise
from vparse.vision.background.registration import Pair, Registration, robust_fit
from vparse.vision.frames import STEPS, Picture, median, probability, smoothed
from vparse.vision.settings import ForegroundSettings

PROBES = 2000  # pixels that fix a frame's few coefficients
LEARNING_PIXELS = 20_000  # pixels on which robust PCA finds how the background varies over time
MAX_THRESHOLD = 2.5  # times the contrast; it keeps people who linger from passing as noise
MIN_VARIANCE = 0.01  # squared grey levels that a mode must explain
PENALTY_GROWTH = 1.25  # in each round of robust PCA


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subspace(Background):
    """A subspace of empty frames, and how far real ones stray from it. `foreground.method=subspace`."""

    SETTINGS = ("rank",)

    centre: Array  # (h, w) grey levels
    basis: Array  # (rank, h, w), each of unit mean square
    threshold: Array  # (h, w) grey levels at which P(f = 1) is one half

    @classmethod
    def learn(cls, pairs: Sequence[Pair], **shared: Any) -> Self:
        settings, watched = shared["settings"], shared["watched"]
        frames = np.stack([first.luma for first, _ in pairs]).astype(np.float32)
        centre = np.median(frames, axis=0)
        modes = _modes((frames - centre).reshape(len(frames), -1), np.flatnonzero(watched), settings)
        # Offset, gain and a shake of under a pixel need no examples to be expected.
        expected = [np.ones(centre.shape), centre - centre.mean()]
        expected += [cv2.Scharr(centre, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))]
        basis = np.concatenate([expected, modes.reshape(-1, *centre.shape)], dtype=np.float32)
        basis /= np.sqrt((basis**2).mean(axis=(1, 2), keepdims=True)) + 1e-6
        plain = cls(centre=centre, basis=basis, threshold=centre, **shared)
        noise = settings.noise * pixel_noise(np.stack([np.abs(plain.difference(luma)) for luma in frames]))
        return replace(plain, threshold=np.clip(noise, settings.contrast, MAX_THRESHOLD * settings.contrast))

    def arrays(self) -> dict[str, Array]:
        return {"centre": self.centre, "basis": self.basis, "threshold": self.threshold}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], **shared: Any) -> Self:
        shape = shared["watched"].shape
        centre, threshold = checked(arrays, "centre", *shape), checked(arrays, "threshold", *shape)
        if not threshold.min() > 0:
            raise ValueError("the background is out of range")
        return cls(centre=centre, basis=checked(arrays, "basis", None, *shape), threshold=threshold, **shared)

    @cached_property
    def luma(self) -> Array:
        return cv2.convertScaleAbs(self.centre)

    def compare(self, picture: Picture, registration: Registration, like: Subtraction | None) -> Subtraction:
        luma = picture.luma
        difference = self.difference(luma) * registration.visible(self.watched)
        contrast = cv2.convertScaleAbs(smoothed(np.abs(difference)) / self.threshold, alpha=STEPS)
        light = 100 * abs(median(np.log((luma[::8, ::8] + DARK) / (self.centre[::8, ::8] + DARK))))
        background = cv2.convertScaleAbs(np.maximum(luma - difference, 0))
        return Subtraction(registration, luma, picture, background, probability(contrast), light)

    def difference(self, frame: Array) -> Array:
        """I − B as float32, with B the member of the subspace that fits most of the frame."""
        rest = frame - self.centre
        probes, probed = self._probes
        coefficients = robust_fit(probed, rest.ravel()[probes])
        return (rest - np.tensordot(coefficients, self.basis, 1)) * self.watched

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """Some watched pixels, and the basis at them."""
        where = np.flatnonzero(self.watched)
        probes = np.sort(np.random.default_rng(0).choice(where, min(PROBES, len(where)), replace=False))
        return probes, self.basis.reshape(len(self.basis), -1).take(probes, axis=1)


def _modes(data: Array, watched: Array, settings: ForegroundSettings) -> Array:
    """The leading ways (rank, pixels) in which the background of centred `data` varies."""
    sample = np.ascontiguousarray(data[:, watched[:: max(1, len(watched) // LEARNING_PIXELS)]])
    low = robust_pca(sample, 1 / np.sqrt(max(sample.shape)))  # the weight of Candès et al., 2011
    squares, vectors = np.linalg.eigh((low @ low.T).astype(np.float64))
    rank = min(settings.rank, len(data) // 8, int((squares > MIN_VARIANCE * low.size).sum()))
    course = vectors[:, ::-1][:, :rank].T.astype(np.float32)  # (rank, n): each mode's strength over time
    # Clipping keeps the people who cross a pixel from being regressed into its modes.
    modes = np.zeros((rank, data.shape[1]), np.float32)
    for _ in range(3):
        rest = data - course.T @ modes
        modes += course @ np.where(np.abs(rest) < settings.contrast, rest, 0)
    return modes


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
