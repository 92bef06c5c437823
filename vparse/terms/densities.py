"""P(l | m): where each prototype is seen, how large, and how it moves, as Parzen densities."""

import numpy as np

from vparse.model.kinds import Cost
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.objects import Objects
from vparse.vision.table import Hypotheses
from vparse.vision.window import Window

POOLING = 0.1  # the share of a prototype's density that is taken from all objects, as it may have few


class Parzen(Cost):
    """−log of a Gaussian kernel density, relative to its peak and with a ceiling.

    A parent from `Model.observe` takes the place of the `coordinates`, with a bandwidth of 1.
    """

    needs = ("choice",)
    reads_measured = True

    ceiling: float = setting(3.0, "most cost, in nats: a dearer object would be off, and never scored", low=0)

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
        share = (1 - POOLING) * counts / np.maximum(counts.sum(axis=0), 1)
        mass = share + POOLING * pooled / len(points)
        centres = sums / pooled
        # The peak is sought only at the fullest cells, which bounds the work.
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


class Location(Parzen):
    """A cost, in nats, for a place and size that are unusual for the prototype.

    It is −log of each prototype's Parzen density of (x, y, log scale), relative to the peak and with a
    ceiling. Its surprise has no ceiling, and grows like a distance in bandwidths.

    Parents: the choice `m` is required.
    """

    formula = "−Σ z[h, k] · log P_k(x_h, y_h, scale_h)"
    reason = "is in an unusual place, or of an unusual size"

    bandwidth: float = setting(0.5, "of the place, in typical object heights", low=0.01)
    scale_bandwidth: float = setting(0.2, "of the logarithm of the scale", low=0.01)

    def coordinates(self, table: Hypotheses) -> Array:
        unit = self.bandwidth * table.perspective.typical
        return np.stack([table.x / unit, table.y / unit, np.log(table.scale) / self.scale_bandwidth], axis=1)


class Velocity(Parzen):
    """A cost, in nats, for a speed or direction that is unusual for the prototype.

    It is −log of each prototype's Parzen density of the velocity, which is scaled for perspective, relative
    to the peak and with a ceiling. Its surprise has no ceiling, and grows like a distance in bandwidths.

    Parents: the choice `m` is required.
    """

    formula = "−Σ z[h, k] · log P_k(velocity_h)"
    reason = "moves at an unusual speed or in an unusual direction"

    bandwidth: float = setting(0.15, "in typical speeds of the training objects", low=0.01)
    ground: bool = setting(False, "true measures it over level ground, where a step in depth looks shorter")

    def learn(self, objects: Objects) -> dict[str, Array]:
        speed = {"speed": np.array(objects.typical_pace)}
        return speed | Parzen.learn(self.fitted(speed), objects)

    def coordinates(self, table: Hypotheses) -> Array:
        pace = table.perspective.over_ground(table.velocity, table.y) if self.ground else table.pace
        return pace / (self.bandwidth * self.learned["speed"])
