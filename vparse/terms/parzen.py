"""Parzen densities per prototype: the common part of Location and Velocity."""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.evidence.table import Hypotheses
from vparse.evidence.window import Window
from vparse.graph.kinds import Cost
from vparse.settings import setting
from vparse.types import Array


class Parzen(Cost):
    """−log of a Gaussian kernel density, relative to its peak and with a ceiling.

    A parent from `Model.observe` takes the place of the `coordinates`, with a bandwidth of 1.
    """

    needs = ("choice",)
    reads_measured = True

    ceiling: float = setting(3.0, "most cost, in nats: a dearer object would be off, and never scored", low=0)
    pooling: float = setting(0.1, "share of a prototype's density taken from all objects", low=1e-6, high=1)

    def coordinates(self, table: Hypotheses) -> Array:
        """Each hypothesis's place (H, d) in the density's space, in bandwidths."""
        raise NotImplementedError

    def learn(self, objects: Objects) -> dict[str, Array]:
        # Merging the kernels of one cell, a bandwidth wide, bounds the work however long the training.
        points = self._points(objects)
        cell = np.unique(np.round(points), axis=0, return_inverse=True)[1].ravel()
        counts = np.zeros((cell.max() + 1, objects.prototypes))
        sums = np.zeros((cell.max() + 1, points.shape[1]))
        np.add.at(counts, cell, objects.members)
        np.add.at(sums, cell, points)
        pooled = counts.sum(axis=1, keepdims=True)
        own = (1 - self.pooling) * counts / np.maximum(counts.sum(axis=0), 1)
        mass = own + self.pooling * pooled / len(points)
        centres = sums / pooled
        heaviest = centres[np.argsort(-pooled[:, 0], kind="stable")[:200]]
        peak = np.exp(log_density(heaviest, centres, mass).max())
        return {"centres": centres.astype(np.float32), "mass": (mass / peak).astype(np.float32)}

    def depth(self, points: Array) -> Array:
        """How far (n, K) the log density at `points` lies below its peak."""
        return np.maximum(-log_density(points, self.learned["centres"], self.learned["mass"]), 0)

    def cost(self, window: Window) -> Array:
        return np.minimum(self.depth(self._points(window)), self.ceiling)

    def surprise(self, window: Window, choice: Array) -> Array:
        # No ceiling here. The root makes it grow like a distance, and not like its square.
        on = choice >= 0
        return np.sqrt(2 * self.depth(self._points(window)[on])[np.arange(on.sum()), choice[on]])

    def _points(self, table: Hypotheses) -> Array:
        return self._features(table, "l", self.coordinates(table))


def log_density(points: Array, centres: Array, mass: Array) -> Array:
    """log Σ_c mass[c, k] · exp(−½ ‖point − centre_c‖²), which stays finite far from every centre."""
    points = points.astype(centres.dtype)
    exponent = points @ centres.T - 0.5 * np.square(centres).sum(axis=1)
    nearest = exponent.max(axis=1, keepdims=True)
    kernel = np.exp(np.maximum(exponent - nearest, -40))  # the floor avoids slow denormal numbers
    return np.log(kernel @ mass) + nearest - 0.5 * np.square(points).sum(axis=1, keepdims=True)
