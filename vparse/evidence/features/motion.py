"""Features of outline and motion, beside the derivatives.

Derivatives pooled over cells mostly tell clothes apart. These few numbers tell walking from rolling.
"""

from dataclasses import dataclass

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.features.derivatives import Derivatives, principal_axes
from vparse.evidence.gradients import LENGTH, totals
from vparse.evidence.proposals.tubes import Tubes
from vparse.parallel.compiled import compiled
from vparse.types import Array

TRACKER_NOISE = 0.045  # pixels of a track that the tracker cannot resolve
DERIVATIVES_WEIGHT = 1.2  # of all derivatives together
# The weight of each further number, in its own deviations and in the order of `describe`.
WEIGHTS = {
    "speed": 1.0,
    "across": 0.5,
    "down": 0.5,
    "glide of the steadiest points": 1.0,
    "glide of most points": 1.0,
    "glide of the lower half": 0.5,
    "proportions": 0.5,
    "share of level edges": 0.5,
    "strength of edges": 0.5,
}


@dataclass(frozen=True, eq=False, repr=False)
class MotionFeatures(Derivatives):
    """The setting `shortlist.descriptor=manner`."""

    EXTRA = len(WEIGHTS)

    def velocity(self, tubes: Tubes, descriptors: Array) -> Array:
        return tubes.velocity

    def describe(self, foreground: Foreground, tubes: Tubes) -> Array:
        derivatives, boxes = super().describe(foreground, tubes), tubes.middle
        per_frame = derivatives.reshape(len(boxes), derivatives.shape[1] // LENGTH, LENGTH)
        across, down, _ = totals(per_frame[:, per_frame.shape[1] // 2]) + 1
        ground = self.perspective.over_ground(tubes.velocity, boxes[:, 1])
        motion = np.hypot(*ground.T), ground, glides(tubes, foreground.snippet.times)
        outline = np.log(boxes[:, 2] / boxes[:, 3]), down / (across + down), np.sqrt(across + down)
        return np.column_stack([derivatives, *motion, *outline]).astype(np.float32)

    def axes_for(self, descriptors: Array) -> Array:
        """The derivatives' principal axes, and then an axis for each further number."""
        from scipy.linalg import block_diag

        derivatives = principal_axes(descriptors[:, : -self.EXTRA], self.settings.components)
        deviations = descriptors[:, -self.EXTRA :].std(axis=0)
        varied = ~np.isclose(deviations, 0, atol=1e-6)
        weights = varied * list(WEIGHTS.values())
        axes = block_diag(
            DERIVATIVES_WEIGHT * derivatives, np.diag(weights / np.where(varied, deviations, 1))
        )
        return axes / np.hypot(DERIVATIVES_WEIGHT, np.linalg.norm(weights))


def glides(tubes: Tubes, times: Array) -> Array:
    """(H, 3): speed over how far the points leave a straight line, and over how far the limbs swing."""
    paths, lever = tubes.points, (times - times.mean()).astype(np.float32)
    step = np.float32(times[-1] / (len(times) - 1) if times[-1] else 1)
    bends = _bends(paths, tubes.velocities, lever) / step
    rows, heights = tubes.middle[:, 1].copy(), paths[:, len(times) // 2, 1].copy()
    found = _glides(rows, tubes.velocity, tubes.members, heights, tubes.velocities, bends, bends.argsort())
    found[:, :2] *= len(set(times.tolist())) > 2  # two points are always in line
    return found


@compiled(fastmath=True)
def _bends(paths: Array, velocities: Array, lever: Array) -> Array:
    """The root mean square of each path's distance from its straight line."""
    out = np.zeros(len(paths), np.float32)
    for n in range(len(paths)):
        for axis in range(2):
            mean = paths[n, :, axis].mean()
            for t in range(len(lever)):
                out[n] += (paths[n, t, axis] - mean - lever[t] * velocities[n, axis]) ** 2 / len(lever)
    return np.sqrt(out)


@compiled(fastmath=True)
def _glides(
    rows: Array, velocity: Array, members: Array, heights: Array, speeds: Array, bends: Array, order: Array
) -> Array:
    out, own = np.zeros((len(rows), 3), np.float32), np.empty(len(order) + 1, np.int64)
    for h in range(len(rows)):
        count, low, swing = 0, 0, 0.0
        for n in order:  # so the tube's own points come with the steadiest first
            own[count] = n
            count += members[h, n]
        for n in own[:count]:
            if heights[n] > rows[h]:
                swing += np.sqrt((speeds[n, 0] - velocity[h, 0]) ** 2 + (speeds[n, 1] - velocity[h, 1]) ** 2)
                low += 1
        speed = np.hypot(velocity[h, 0], velocity[h, 1])
        if count > 1:
            out[h, 0] = speed / (bends[own[count // 4]] + TRACKER_NOISE)
            out[h, 1] = speed / (bends[own[count // 2]] + TRACKER_NOISE)
            out[h, 2] = speed / (swing / low + TRACKER_NOISE) if low > 1 else 1
    return out
