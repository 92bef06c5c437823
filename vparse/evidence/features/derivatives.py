"""The paper's features: derivatives in space and time, reduced by PCA, and the velocity."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.gradients import LENGTH, pooled, totals
from vparse.evidence.perspective import Perspective
from vparse.evidence.proposals.tubes import Tubes
from vparse.evidence.settings import ShortlistSettings
from vparse.evidence.window import Window
from vparse.files.arrays import checked
from vparse.types import Array

VARIANCE_KEPT = 0.95  # as in the paper


@dataclass(frozen=True, eq=False, repr=False)
class Derivatives:
    """The setting `shortlist.descriptor=derivatives`."""

    EXTRA: ClassVar[int] = 0  # numbers that a variant's descriptor has after the derivatives

    settings: ShortlistSettings
    perspective: Perspective
    mean: Array  # (long,)
    axes: Array  # (long, short): they give the training descriptors unit variance in all

    @classmethod
    def fit(
        cls,
        examples: Iterable[tuple[Foreground, Tubes]],
        perspective: Perspective,
        settings: ShortlistSettings,
    ) -> Self | None:
        """Learn the projection. None if the examples hold fewer than two tubes."""
        blank = cls(settings, perspective, np.zeros(0), np.zeros(0))
        found = [blank.describe(foreground, tubes) for foreground, tubes in examples if len(tubes.boxes)]
        if sum(map(len, found)) < 2:
            return None
        descriptors = np.vstack(found)
        axes = np.ascontiguousarray(blank.axes_for(descriptors), np.float32)
        return replace(blank, mean=descriptors.mean(axis=0), axes=axes)

    def arrays(self) -> dict[str, Array]:
        """What was learned, for the scene file."""
        return {"projection/mean": self.mean, "projection/axes": self.axes}

    @classmethod
    def restore(
        cls, arrays: Mapping[str, Array], perspective: Perspective, settings: ShortlistSettings, frames: int
    ) -> Self:
        long = LENGTH * len(settings.searched(frames)) + cls.EXTRA
        mean, axes = checked(arrays, "projection/mean", long), checked(arrays, "projection/axes", long, None)
        return cls(settings, perspective, mean, axes)

    def apply(self, window: Window, foreground: Foreground, tubes: Tubes) -> Window:
        """The window, with the columns `velocity` and `descriptor`."""
        long = self.describe(foreground, tubes) if len(window) else np.zeros((0, len(self.mean)), np.float32)
        columns = {"velocity": self.velocity(tubes, long), "descriptor": (long - self.mean) @ self.axes}
        return replace(window, columns={**window.columns, **columns})

    def describe(self, foreground: Foreground, tubes: Tubes) -> Array:
        """(H, long): the pooled derivatives of each frame that is searched."""
        searched = self.settings.searched(foreground.length)
        return np.hstack([pooled(foreground.integral(t), tubes.boxes[:, t].copy()) for t in searched])

    def velocity(self, tubes: Tubes, descriptors: Array) -> Array:
        """(H, 2). One frame has no direction, but It shows the speed at which its edges shift."""
        if tubes.boxes.shape[1] > 1:
            return tubes.velocity
        across, down, change = totals(descriptors)
        speed = 2 * change / (np.hypot(across, down) + 1)  # Ix and Iy are differences over two pixels
        return np.column_stack([speed, np.zeros_like(speed)])

    def axes_for(self, descriptors: Array) -> Array:
        return principal_axes(descriptors, self.settings.components)


def principal_axes(descriptors: Array, most: int) -> Array:
    """At most `most` of them, scaled so that the descriptors (n, long) get unit variance in all."""
    from sklearn.decomposition import PCA

    if not descriptors.std(axis=0).any():
        return np.zeros((descriptors.shape[1], 1))
    pca = PCA(VARIANCE_KEPT, svd_solver="covariance_eigh").fit(descriptors.astype(np.float64))
    return pca.components_[:most].T / np.sqrt(pca.explained_variance_[:most].sum())
