"""Distances to the nearest normal objects: the common part of Motion, Heading, Place and Size."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from vparse.model.kinds import Readout
from vparse.types import Array

MOST_POINTS = 20_000  # of the training objects, which bounds the size of a scene


class Neighbours(Readout, fixed=["neighbours"]):
    """A read-out that remembers training objects as points. Unlike a mean, they show every normal variety."""

    neighbours = 5  # training objects that an object is compared with

    @cached_property
    def _trees(self) -> dict[str, KDTree]:
        return {}

    def fitted(self, arrays: Mapping[str, Any]) -> Self:
        term = super().fitted(arrays)
        vars(term).pop("_trees", None)  # the copy must not search the points of the original
        return term

    def remember(self, points: Array) -> Array:
        """The training points (N, d), thinned evenly to MOST_POINTS at most."""
        return points[:: len(points) // (MOST_POINTS + 1) + 1].astype(np.float32)

    def distance(self, name: str, points: Array) -> Array:
        """The mean distance from each point to the nearest of those that were learned as `name`."""
        return self.nearest(name, points)[0].mean(axis=1)

    def nearest(self, name: str, points: Array) -> tuple[Array, Array]:
        """The distances to those nearest ones, and their indices: (N, neighbours) each."""
        known = self.learned[name]
        if name not in self._trees:
            self._trees[name] = KDTree(known)
        ranks = range(1, min(self.neighbours, len(known)) + 1)
        return self._trees[name].query(points, ranks)
