"""Point trajectories through a window, by pyramidal Lucas-Kanade from its middle frame."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.compiled import compiled
from vparse.evidence.foreground.picture import above, is_foreground
from vparse.types import Array

POINTS_PER_HEIGHT = 11
MOST_MEMBERS = 48  # of a group that its median is taken of; a normal object has fewer points
FAINTEST = 2e-5  # eigenvalue of a patch that can be tracked: a slope of about one grey level a pixel
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)


def spacing_of(height: float) -> int:
    """Pixels between the points tracked on objects `height` tall."""
    return max(2, round(height / POINTS_PER_HEIGHT))


def track_points(
    frames: Sequence[Array], middle: int, levels: Sequence[Array], height: float, most: int
) -> Array:
    """Trajectories (n, T, 2) of points on the `middle` frame's foreground, for objects `height` tall.

    `levels` are the frames' P(f = 1).
    """
    corners = _starts(frames[middle], is_foreground(levels[middle]), spacing_of(height), most)
    if not len(corners):
        return np.zeros((0, len(frames), 2), np.float32)
    paths = np.repeat(corners.reshape(-1, 1, 2), len(frames), axis=1)
    found = np.ones(len(paths), bool)
    # A patch about half as wide as a walker sees little of the background or of a neighbour.
    patch = (int(np.clip(height / 4, 5, 15)) | 1,) * 2
    for t in (*range(middle + 1, len(frames)), *range(middle - 1, -1, -1)):
        known = t - 1 if t > middle else t + 1
        start = np.ascontiguousarray(paths[:, known])
        # After the first step, the last one is a guess that saves the pyramid.
        if t == middle + 1 or len(frames) == 2:
            guess = _rough_step((frames[known], levels[known]), (frames[t], levels[t]), start, patch)
        else:
            guess = 2 * start - paths[:, min(2 * known - t, len(frames) - 1)]
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            frames[known],
            frames[t],
            start,
            guess,
            winSize=patch,
            maxLevel=0,
            criteria=_STOP,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        paths[:, t] = moved.reshape(-1, 2)
        found &= status.ravel() == 1
    # A point that leaves a straight line by a good part of an object's height has slipped.
    bend = np.abs(np.diff(paths, 2, axis=1)).max(axis=(1, 2), initial=0)
    return paths[found & (bend < 0.15 * height)] + 0.5


def _rough_step(
    first: tuple[Array, Array], second: tuple[Array, Array], start: Array, patch: tuple[int, ...]
) -> Array:
    """Where points go, at half the size and without the background, which would hold a fast object back."""
    before, after = (
        cv2.pyrDown(cv2.bitwise_and(cv2.addWeighted(image, 0.75, image, 0, 64), above(levels, 127)))
        for image, levels in (first, second)
    )
    return (
        2
        * cv2.calcOpticalFlowPyrLK(
            before, after, start / 2, start / 2, winSize=patch, maxLevel=1, criteria=_STOP
        )[0]
    )


def _starts(image: Array, foreground: Array, spacing: int, most: int) -> Array:
    """The foreground's best-textured points on a lattice. Corners alone leave a far object too few."""
    y, x = np.nonzero(foreground[::spacing, ::spacing])
    if not len(x):
        return np.zeros((0, 2), np.float32)
    y, x = y * spacing, x * spacing
    top = max(0, y[0] - 4)
    texture = cv2.cornerMinEigenVal(image[top : y[-1] + 5], 5)[y - top, x]
    best = np.argsort(-texture, kind="stable")[:most]
    best = np.sort(best[texture[best] > FAINTEST])
    return np.stack([x[best], y[best]], axis=1).astype(np.float32)


def slopes(paths: Array, times: Array) -> Array:
    """The least-squares velocity (n, 2) of each path; zero where no time passes."""
    lever = (times - times.mean()).astype(np.float32)
    return np.einsum("ntc,t->nc", paths, lever / max(float(lever @ lever), 1e-9))


@compiled()
def medians(values: Array, members: Array) -> Array:
    """For each row of `members` (groups, n), the median of its `values` (n, d); zero if it has none."""
    out = np.zeros((len(members), values.shape[1]), np.float32)
    ranked = np.empty(len(values), np.float32)
    chosen = np.empty(len(values), np.int64)
    for group in range(len(members)):
        count = 0
        for n in range(len(values)):
            chosen[count] = n
            count += members[group, n]
        if count > MOST_MEMBERS:
            for i in range(MOST_MEMBERS):
                chosen[i] = chosen[i * count // MOST_MEMBERS]
            count = MOST_MEMBERS
        for d in range(values.shape[1] if count else 0):
            for i in range(count):  # insertion sort: a group has about ten members
                value, j = values[chosen[i], d], i
                while j > 0 and ranked[j - 1] > value:
                    ranked[j] = ranked[j - 1]
                    j -= 1
                ranked[j] = value
            out[group, d] = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
    return out
