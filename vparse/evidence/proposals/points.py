"""Point trajectories through a window, by pyramidal Lucas-Kanade from its middle frame."""

from collections.abc import Sequence

import cv2
import numpy as np

from vparse.parallel.compiled import compiled
from vparse.types import Array

POINTS_PER_HEIGHT = 11
MAX_MEMBERS = 48  # of a group that its median is taken of; a normal object has fewer points
MAX_BEND_HEIGHTS = 0.15  # by which the step of a point may change from frame to frame; with more, it slipped
MIN_SPEED_HEIGHTS = 0.005  # a frame; a slower motion is lost in the tracker's noise
MIN_TEXTURE = 2e-5  # eigenvalue of a patch that can be tracked: a slope of about one grey level a pixel
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)


def spacing_of(height: float) -> int:
    """Pixels between the points tracked on objects `height` tall."""
    return max(2, round(height / POINTS_PER_HEIGHT))


def track_points(
    images: Sequence[Array], middle: int, masks: Sequence[Array], height: float, most: int
) -> Array:
    """Trajectories (n, T, 2) of points on the `middle` image's foreground, for objects `height` tall."""
    starts = _starts(images[middle], masks[middle], spacing_of(height), most)
    paths = np.repeat(starts[:, None], len(images), axis=1)
    if not len(starts):
        return paths
    found = np.ones(len(paths), bool)
    # A patch about half as wide as a walker sees little of the background or of a neighbour.
    patch = (min(max(int(height / 4), 5), 15) | 1,) * 2
    # Only the part of the view around the points needs derivatives.
    corner = np.maximum(starts.min(axis=0) - height, 0).astype(int)
    (left, top), (right, bottom) = corner, (starts.max(axis=0) + height).astype(int)
    images, masks = ([each[top:bottom, left:right] for each in planes] for planes in (images, masks))
    paths -= corner
    for t in (*range(middle + 1, len(images)), *range(middle - 1, -1, -1)):
        known = t - 1 if t > middle else t + 1
        before, after, start = images[known], images[t], np.ascontiguousarray(paths[:, known])
        if t == middle + 1 or len(images) == 2:  # the first step is guessed at half the size
            # The background would hold a fast object back, so it is black, and the foreground never is.
            small = [
                cv2.pyrDown(cv2.addWeighted(images[n], 0.75, images[n], 0, 64) * masks[n]) for n in (known, t)
            ]
            guess = 2 * _step(small[0], small[1], start / 2, start / 2, patch, levels=1)[0]
        else:  # and each later one is guessed to be like the last
            guess = 2 * start - paths[:, min(2 * known - t, len(images) - 1)]
        paths[:, t], tracked = _step(before, after, start, guess, patch, levels=0)
        found &= tracked
    bend = np.abs(np.diff(paths, 2, axis=1)).max(axis=(1, 2), initial=0)
    return paths[found & (bend < MAX_BEND_HEIGHTS * height)] + (corner + 0.5).astype(np.float32)


def _step(
    before: Array, after: Array, start: Array, guess: Array, patch: tuple[int, ...], levels: int
) -> tuple[Array, Array]:
    flags = cv2.OPTFLOW_USE_INITIAL_FLOW
    moved, status, _ = cv2.calcOpticalFlowPyrLK(
        before, after, start, guess, winSize=patch, maxLevel=levels, criteria=_STOP, flags=flags
    )
    return moved.reshape(-1, 2), status.ravel() == 1


def _starts(image: Array, foreground: Array, spacing: int, most: int) -> Array:
    """The foreground's best-textured points on a lattice. Corners alone leave a far object too few."""
    y, x = np.nonzero(foreground[::spacing, ::spacing])
    if not len(x):
        return np.zeros((0, 2), np.float32)
    y, x = y * spacing, x * spacing
    top = max(0, y[0] - 4)
    texture = cv2.cornerMinEigenVal(image[top : y[-1] + 5], 5)[y - top, x]
    best = np.argsort(-texture, kind="stable")[:most]
    best = np.sort(best[texture[best] > MIN_TEXTURE])
    return np.stack([x[best], y[best]], axis=1).astype(np.float32)


def slopes(paths: Array, times: Array) -> Array:
    """The least-squares velocity (n, 2) of each path; zero where no time passes."""
    lever = (times - times.mean()).astype(np.float32)
    return np.einsum("ntc,t->nc", paths, lever / (float(lever @ lever) or 1))


@compiled()
def medians(values: Array, members: Array) -> Array:
    """For each row of `members` (groups, n), the median of its `values` (n, d); zero if it has none."""
    out = np.zeros((len(members), values.shape[1]), np.float32)
    own = np.empty(MAX_MEMBERS, np.float32)
    chosen = np.empty(len(values), np.int64)
    for group in range(len(members)):
        count = 0
        for n in range(len(values)):
            chosen[count] = n
            count += members[group, n]
        if count > MAX_MEMBERS:
            for i in range(MAX_MEMBERS):
                chosen[i] = chosen[i * count // MAX_MEMBERS]
            count = MAX_MEMBERS
        own[count:] = np.inf
        for d in range(values.shape[1] if count else 0):
            for i in range(count):
                own[i] = values[chosen[i], d]
            # Counting the lower values has no branches, and beats sorting on so few.
            for i in range(count):
                lower = equal = np.int32(0)
                for j in range(MAX_MEMBERS):
                    lower, equal = np.int32(lower + (own[j] < own[i])), np.int32(equal + (own[j] == own[i]))
                for rank in ((count - 1) // 2, count // 2):
                    out[group, d] += own[i] * (lower <= rank < lower + equal) / (2 * equal)
    return out
