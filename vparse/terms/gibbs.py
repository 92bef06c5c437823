"""P(m | d): matching a hypothesis's descriptor to the prototypes'."""

import numpy as np
from scipy.spatial.distance import cdist

from vparse.model.kinds import Cost
from vparse.settings import setting
from vparse.types import Array
from vparse.vision.objects import Objects
from vparse.vision.window import Window


class GibbsMatch(Cost):
    """A cost, in nats, for the distance from a hypothesis's descriptor to a prototype's.

    It is `−log P(m = k | d) = β ‖d − d_k‖² + log Z(d)`, where `d_k` is the mean descriptor of prototype k.
    Its surprise is the distance `‖d − d_k‖`.

    Parents: the switch and an observed node are required, which are `o` and the descriptor `d`. A node from
    `Model.observe` takes the descriptor's place, in its own units.
    """

    formula = "Σ z[h, k] · (β ‖d_h − d_k‖² + log Z(d_h))"
    reason = "looks unlike every normal prototype"
    needs = ("switch", "observed")
    in_em = True
    reads_measured = True

    beta: float = setting(1.0, "sharpness of the match, per variance of all descriptors", low=0)

    def learn(self, objects: Objects) -> dict[str, Array]:
        # A prototype that lost all its objects falls back on the mean of all.
        members = objects.members + 1e-6 / len(objects)
        descriptors = self._features(objects, "d", objects.descriptor)
        return {"means": members.T @ descriptors / members.sum(axis=0)[:, None]}

    def distances(self, window: Window) -> Array:
        """(H, K): the squared distance from each hypothesis's descriptor to each prototype's."""
        return cdist(self._features(window, "d", window.descriptor), self.learned["means"], "sqeuclidean")

    def cost(self, window: Window) -> Array:
        energy = self.beta * self.distances(window)
        return energy + np.logaddexp.reduce(-energy, axis=1, keepdims=True)

    def surprise(self, window: Window, choice: Array) -> Array:
        # Not the cost: normalised over prototypes, it stays small however far away they all are.
        return np.sqrt(self.distances(window)[choice >= 0, choice[choice >= 0]])
