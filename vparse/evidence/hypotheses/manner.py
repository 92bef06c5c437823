"""The manner of a hypothesis: its outline and how its points move, in a few numbers.

Derivatives pooled over cells mostly tell clothes apart. These numbers tell walking from rolling.
"""

import numpy as np

from vparse.compiled import compiled
from vparse.evidence.hypotheses.descriptors import COLUMNS, ROWS
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.types import Array

NOISE = 0.045  # pixels of a track that the tracker cannot resolve
# Each number's weight, in its own deviations, in the order of `manner`.
WEIGHTS = {
    "speed": 0.8,
    "across": 0.4,
    "down": 0.4,
    "glide of the steadiest points": 1.0,
    "glide of most points": 1.0,
    "glide of the lower half": 0.7,
    "proportions": 0.5,
    "share of level edges": 0.5,
    "strength of edges": 0.5,
}


def manner(
    boxes: Array, velocity: Array, derivatives: Array, perspective: Perspective, glides: Array
) -> Array:
    """(H, len(WEIGHTS)), for the middle frame's boxes and pooled derivatives."""
    ground = perspective.over_ground(velocity, boxes[:, 1])
    across, down, _ = np.square(derivatives).reshape(len(boxes), ROWS * COLUMNS, 3).sum(axis=1).T + 1
    columns = np.hypot(*ground.T), ground, glides, np.log(boxes[:, 2] / boxes[:, 3]), down / (across + down)
    return np.column_stack([*columns, np.sqrt(across + down)]).astype(np.float32)


def glides(boxes: Array, velocity: Array, members: Array, paths: Array, speeds: Array, times: Array) -> Array:
    """(H, 3): speed over how far the points leave a straight line, and over how far the limbs swing."""
    lever = (times - times.mean()).astype(np.float32)
    astray = paths - paths.mean(axis=1, keepdims=True) - lever[:, None] * speeds[:, None]
    step = np.float32(times[-1] / (len(times) - 1) if times[-1] else 1)
    bends = np.sqrt(np.einsum("ntc,ntc->n", astray, astray) / len(times)) / step
    found = _glides(boxes[:, 1].copy(), velocity, members, paths[:, len(times) // 2, 1].copy(), speeds, bends)
    found[:, :2] *= len(np.unique(times)) > 2  # two points are always in line
    return found


@compiled()
def _glides(
    rows: Array, velocity: Array, members: Array, heights: Array, speeds: Array, bends: Array
) -> Array:
    out, ranked = np.zeros((len(rows), 3), np.float32), np.empty(len(bends), np.float32)
    for h in range(len(rows)):
        count, low, swing = 0, 0, 0.0
        for n in range(len(bends)):
            if members[h, n]:
                at = count
                while at and ranked[at - 1] > bends[n]:
                    ranked[at] = ranked[at - 1]
                    at -= 1
                ranked[at] = bends[n]
                count += 1
                if heights[n] > rows[h]:
                    swing += np.hypot(speeds[n, 0] - velocity[h, 0], speeds[n, 1] - velocity[h, 1])
                    low += 1
        speed = np.hypot(velocity[h, 0], velocity[h, 1])
        if count > 1:
            out[h, 0], out[h, 1] = speed / (ranked[count // 4] + NOISE), speed / (ranked[count // 2] + NOISE)
            out[h, 2] = speed / (swing / low + NOISE) if low > 1 else 1
    return out
