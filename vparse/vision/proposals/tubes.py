"""From candidate boxes to tubes, along the points that they hold.

Points are tracked through a window by pyramidal Lucas-Kanade, outwards from its middle frame. Candidates of
different frames that share points are grouped into a tube, and its gaps are filled by smoothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import cv2
import numpy as np

from vparse.compiled import compiled, kernel
from vparse.types import Array
from vparse.vision.geometry import BOX_NOISE

POINTS_PER_HEIGHT, MAX_POINTS = 11, 700
MAX_MEMBERS = 48  # of a group that its median is taken of; a normal object has fewer points
MIN_SPEED_HEIGHTS = 0.005  # a frame; a slower motion is lost in the tracker's noise
MIN_TEXTURE = 2e-5  # eigenvalue of a patch that can be tracked: a slope of about one grey level a pixel
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
_LUCAS_KANADE = partial(cv2.calcOpticalFlowPyrLK, criteria=_STOP, flags=cv2.OPTFLOW_USE_INITIAL_FLOW)


def spacing_of(height: float) -> int:
    """Pixels between the points tracked on objects `height` tall."""
    return max(2, round(height / POINTS_PER_HEIGHT))


def track_points(images: Sequence[Array], middle: int, masks: Sequence[Array], height: float) -> Array:
    """Trajectories (n, T, 2) of points on the `middle` image's foreground, for objects `height` tall."""
    starts = _starts(images[middle], masks[middle], spacing_of(height))
    paths = np.repeat(starts[:, None], len(images), axis=1)
    if not len(starts):
        return paths
    alive = np.ones(len(paths), bool)
    # A patch about half as wide as a walker sees little of the background or of a neighbour.
    patch = (min(max(int(height / 4), 5), 15) | 1,) * 2
    follow = partial(_LUCAS_KANADE, winSize=patch)
    # Only the part of the view around the points needs derivatives.
    corner = np.maximum(starts.min(axis=0) - height, 0).astype(int)
    (left, top), (right, bottom) = corner, (starts.max(axis=0) + height).astype(int)
    images, masks = ([image[top:bottom, left:right] for image in planes] for planes in (images, masks))
    paths -= corner
    for t in (*range(middle + 1, len(images)), *range(middle - 1, -1, -1)):
        known = t - 1 if t > middle else t + 1
        start = np.ascontiguousarray(paths[:, known])
        if t == middle + 1 or len(images) == 2:  # the first step is guessed at half the size
            # The background would hold a fast object back, so it is black, and the foreground never is.
            small = [
                cv2.pyrDown(cv2.addWeighted(images[n], 0.75, images[n], 0, 64) * masks[n]) for n in (known, t)
            ]
            guess = 2 * follow(small[0], small[1], start / 2, start / 2, maxLevel=1)[0]
        else:  # and each later one is guessed to be like the last
            guess = 2 * start - paths[:, min(2 * known - t, len(images) - 1)]
        paths[:, t], status, _ = follow(images[known], images[t], start, guess, maxLevel=0)
        alive &= status.ravel() == 1
    # A point has slipped if its step changes by more than a box is off.
    bend = np.abs(np.diff(paths, 2, axis=1)).max(axis=(1, 2), initial=0)
    return paths[alive & (bend < BOX_NOISE * height)] + (corner + 0.5).astype(np.float32)


def _starts(image: Array, foreground: Array, spacing: int) -> Array:
    """The foreground's best-textured points on a lattice. Corners alone leave a far object too few."""
    y, x = np.nonzero(foreground[::spacing, ::spacing])
    if not len(x):
        return np.zeros((0, 2), np.float32)
    y, x = y * spacing, x * spacing
    top = max(0, y[0] - 4)
    texture = cv2.cornerMinEigenVal(image[top : y[-1] + 5], 5)[y - top, x]
    best = np.argsort(-texture, kind="stable")[:MAX_POINTS]
    best = np.sort(best[texture[best] > MIN_TEXTURE])
    return np.stack([x[best], y[best]], axis=1).astype(np.float32)


def slopes(paths: Array, times: Array) -> Array:
    """The least-squares velocity (n, 2) of each path; zero where no time passes."""
    lever = (times - times.mean()).astype(np.float32)
    return np.einsum("ntc,t->nc", paths, lever / (float(lever @ lever) or 1))


def medians(values: Array, members: Array) -> Array:
    """For each row of `members` (groups, n), the median of its `values` (n, d); zero if it has none."""
    out = np.zeros((len(members), values.shape[1]), np.float32)
    chosen = np.zeros(max(len(values), MAX_MEMBERS), np.int64)
    _medians(values, members, chosen, np.empty(MAX_MEMBERS, np.float32), out)
    return out


@kernel
def _medians(values: Array, members: Array, chosen: Array, sample: Array, out: Array) -> None:
    for group in range(len(members)):
        count = 0
        for n in range(len(values)):
            chosen[count] = n
            count += members[group, n]
        taken = min(count, MAX_MEMBERS)
        for i in range(MAX_MEMBERS):
            chosen[i], sample[i] = chosen[i * max(count, MAX_MEMBERS) // MAX_MEMBERS], np.inf
        for d in range(values.shape[1]):
            for i in range(taken):
                sample[i] = values[chosen[i], d]
            # Counting the lower values has no branches, and beats sorting on so few.
            for i in range(taken):
                lower = equal = np.int32(0)
                for j in range(MAX_MEMBERS):
                    lower = np.int32(lower + (sample[j] < sample[i]))
                    equal = np.int32(equal + (sample[j] == sample[i]))
                for rank in ((taken - 1) // 2, taken // 2):
                    out[group, d] += sample[i] * (lower <= rank < lower + equal) / (2 * equal)


DRIFT = 0.1  # variance of a box's step away from its points, relative to that of a candidate's place
MAX_SIZE_RATIO = 1.35  # of the heights of two candidates of one object; widths may differ by its square
MIN_SHARED = 0.4  # of their paths, that two such candidates must share
MAX_STEP_HEIGHTS = 0.4  # between two such candidates, for each frame that they span


@dataclass(frozen=True, eq=False, repr=False)
class Tubes:
    """A window's hypotheses, and the point tracks that they follow."""

    boxes: Array  # (H, T, 4)
    members: Array  # (H, n): the points that each holds
    log_odds: Array  # (H,): that it is an object
    points: Array  # (n, T, 2)
    velocities: Array  # (n, 2): of the points, in pixels a frame
    marks: Mapping[str, Array] = field(default_factory=dict)  # further columns for the window

    @classmethod
    def none(cls, frames: int) -> "Tubes":
        shapes = (frames, 4), (0,), (), (frames, 2), (2,)
        boxes, members, log_odds, points, velocities = (np.zeros((0, *shape), np.float32) for shape in shapes)
        return cls(boxes, members > 0, log_odds, points, velocities)

    @property
    def middle(self) -> Array:
        """(H, 4): the boxes in the middle frame."""
        return self.boxes[:, self.boxes.shape[1] // 2]

    @cached_property
    def velocity(self) -> Array:
        """(H, 2): the median of each tube's points, in pixels a frame."""
        return medians(self.velocities, self.members)

    def where(self, rows: Array) -> "Tubes":
        kept = self.boxes[rows], self.members[rows], self.log_odds[rows]
        return Tubes(*kept, self.points, self.velocities, {name: m[rows] for name, m in self.marks.items()})


def build_tubes(candidates: Mapping[int, Array], paths: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` tubes (H, T, 4) from the candidates of some frames, and which paths (H, n) each holds."""
    count = paths.shape[1]
    boxes = np.vstack(list(candidates.values()))
    frame = np.repeat(list(candidates), [len(rows) for rows in candidates.values()])
    inside = holds(boxes, frame, paths)
    if len(candidates) == 1:
        course = courses(paths, inside)
        return course - course[:, next(iter(candidates)), None] + boxes[:, None], inside
    slots = grouped(frame, count, _similar_pairs(boxes, frame, inside))
    # Candidates come best first, so a tube is good if it has early ones in many frames.
    rank = slots - np.searchsorted(frame, np.arange(count))
    merit = np.where(slots >= 0, 2 - rank / most, 0).sum(axis=1)
    return fill_in(boxes, slots[np.argsort(-merit, kind="stable")[:most]], inside, paths)


def grouped(frame: Array, count: int, pairs: tuple[Array, Array, Array]) -> Array:
    """(tubes, count): the index of each tube's box in each frame, or -1.

    `pairs` are the first and second boxes that may be one object, and how alike they are.
    """
    first, second, similarity = pairs
    order = np.argsort(-similarity, kind="stable")
    group = np.unique(agglomerate(frame, first[order], second[order]), return_inverse=True)[1]
    slots = np.full((group.max(initial=-1) + 1, count), -1)
    slots[group, frame] = np.arange(len(frame))
    return slots


def fill_in(boxes: Array, slots: Array, inside: Array, paths: Array) -> tuple[Array, Array]:
    """Smooth tubes through the boxes in `slots`, and the paths that half of each tube's boxes hold."""
    seen = slots >= 0
    members = 2 * (inside[slots] & seen[..., None]).sum(axis=1) >= seen.sum(axis=1, keepdims=True)
    course = courses(paths, members)
    return course + smoothed_walks(boxes[slots] - course, seen, DRIFT), members


def courses(paths: Array, members: Array) -> Array:
    """(groups, T, 4): how a box that follows each group of paths changes from the middle frame."""
    count = paths.shape[1]
    shifts = (paths - paths[:, count // 2, None]).reshape(len(paths), 2 * count)
    course = np.zeros((len(members), count, 4), np.float32)
    course[..., :2] = medians(shifts, members).reshape(-1, count, 2)
    return course


def holds(boxes: Array, frame: Array, paths: Array) -> Array:
    """Whether each box holds each path's point in the box's own frame, (boxes, paths)."""
    _hold(boxes, frame, np.ascontiguousarray(paths.T), inside := np.empty((len(boxes), len(paths)), bool))
    return inside


@kernel
def _hold(boxes: Array, frame: Array, places: Array, inside: Array) -> None:
    for b in range(len(boxes)):
        x, y, dx, dy, t = boxes[b, 0], boxes[b, 1], boxes[b, 2] / 2, boxes[b, 3] / 2, frame[b]
        for n in range(places.shape[2]):
            inside[b, n] = (abs(places[0, t, n] - x) <= dx) & (abs(places[1, t, n] - y) <= dy)


@compiled()
def _similar_pairs(boxes: Array, frame: Array, inside: Array) -> tuple[Array, Array, Array]:
    """Pairs of candidates from different frames, with their shared paths over all their paths."""
    most, pairs = len(boxes) * len(boxes) // 2, 0  # only the pages that are written take memory
    (first, second), similarity = np.empty((2, most), np.uint32), np.empty(most)
    sizes = np.empty(len(boxes), np.uint32)
    held = np.empty(inside.shape[1] + 1, np.uint32)
    for a in range(len(boxes)):
        count = 0
        for n in range(inside.shape[1]):
            held[count] = n
            count += inside[a, n]
        sizes[a] = count
        for b in range(a):
            if frame[b] == frame[a]:
                break
            height = boxes[a, 3]
            apart = (abs(boxes[a, 0] - boxes[b, 0]) + abs(boxes[a, 1] - boxes[b, 1])) / height
            if (
                apart > MAX_STEP_HEIGHTS * (frame[a] - frame[b] + 1)
                or not 1 / MAX_SIZE_RATIO < height / boxes[b, 3] < MAX_SIZE_RATIO
                or not MAX_SIZE_RATIO**-2 < boxes[a, 2] / boxes[b, 2] < MAX_SIZE_RATIO**2
            ):
                continue
            shared = 0
            for n in range(count):
                shared += inside[b, held[n]]
            ratio = shared / max(count + sizes[b] - shared, 1)
            if shared and ratio >= MIN_SHARED:
                first[pairs], second[pairs] = a, b
                similarity[pairs] = ratio - 0.01 * apart  # the nearer of two equals wins
                pairs += 1
    return first[:pairs], second[:pairs], similarity[:pairs]


@compiled()
def agglomerate(frame: Array, first: Array, second: Array) -> Array:
    """A group per candidate. Pairs merge in the order given, unless their groups share a frame."""
    group = np.arange(len(frame))
    frames_of = np.int64(1) << frame  # each group's frames, as bits
    for pair in range(len(first)):
        a, b = group[first[pair]], group[second[pair]]
        if frames_of[a] & frames_of[b] == 0:
            frames_of[a] |= frames_of[b]
            for n in range(len(group)):
                group[n] = a if group[n] == b else group[n]
    return group


def smoothed_walks(values: Array, seen: Array, drift: float) -> Array:
    """The likeliest random walks (H, T, d), which were measured with unit variance where `seen` (H, T).

    This least-squares solution is what the paper's Kalman smoother gives.
    """
    steps = np.diff(np.eye(seen.shape[1]), axis=0)
    precision = steps.T @ steps / drift + seen[..., None] * np.eye(seen.shape[1])
    return np.linalg.solve(precision, seen[..., None] * values).astype(np.float32)
