"""Distance to the nearest normal objects: the common part of Motion and Appearance."""

import numpy as np

from vparse.evidence.objects import Objects
from vparse.graph.kinds import Readout
from vparse.settings import setting
from vparse.types import Array


class Neighbours(Readout):
    """The mean distance to the few nearest training objects. Unlike a mean, it knows every normal variety."""

    neighbours: int = setting(5, "training objects that an object is compared with", low=1)
    memory: int = setting(6000, "most training objects kept; more is slower", low=1)

    def coordinates(self, objects: Objects) -> Array:
        """Each object's place (N, d) in the space in which distances are taken."""
        raise NotImplementedError

    def learn(self, objects: Objects) -> dict[str, Array]:
        points = self.coordinates(objects)
        kept = points[np.linspace(0, len(points) - 1, min(len(points), self.memory)).astype(int)]
        # With ‖p‖² as a last row, one product gives ‖p‖² − 2 p·x for every pair.
        return {"points": np.vstack([-2 * kept.T, np.square(kept).sum(axis=1)]).astype(np.float32)}

    def score(self, objects: Objects) -> Array:
        points = self.coordinates(objects).astype(np.float32)
        squares = np.column_stack([points, np.ones(len(points), np.float32)]) @ self.learned["points"]
        count = min(self.neighbours, squares.shape[1])
        nearest = (
            np.partition(squares, count - 1, axis=1)[:, :count] if count > 1 else squares.min(1)[:, None]
        )
        nearest = np.sort(nearest, axis=1) + np.square(points).sum(axis=1, keepdims=True)
        return np.sqrt(np.maximum(nearest, 0)).mean(axis=1)
