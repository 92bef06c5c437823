"""From candidates to tubes: grouping by shared trajectories, and filling the gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vparse.evidence.proposals.points import medians
from vparse.evidence.settings import ShortlistSettings
from vparse.parallel.compiled import compiled
from vparse.types import Array

DRIFT = 0.1  # variance of a box's step away from its points, relative to that of a candidate's place
MAX_SIZE_RATIO = 1.35  # of the heights of two candidates of one object; widths may differ by its square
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
        marks = {name: column[rows] for name, column in self.marks.items()}
        return Tubes(
            self.boxes[rows], self.members[rows], self.log_odds[rows], self.points, self.velocities, marks
        )


def build_tubes(
    candidates: Mapping[int, Array], paths: Array, settings: ShortlistSettings
) -> tuple[Array, Array]:
    """Tubes of boxes (H, T, 4) from the candidates of some frames, and which paths (H, n) each holds."""
    count = paths.shape[1]
    boxes = np.vstack(list(candidates.values()))
    frame = np.repeat(list(candidates), [len(each) for each in candidates.values()])
    inside = holds(boxes, frame, paths)
    if len(candidates) == 1:
        course = courses(paths, inside)
        return course - course[:, next(iter(candidates)), None] + boxes[:, None], inside
    slots = grouped(frame, count, _similar_pairs(boxes, frame, inside, settings.shared))
    # Candidates come best first, so a tube is good if it has early ones in many frames.
    rank = slots - np.searchsorted(frame, np.arange(count))
    merit = np.where(slots >= 0, 2 - rank / settings.size, 0).sum(axis=1)
    return fill_in(boxes, slots[np.argsort(-merit, kind="stable")[: settings.size]], inside, paths)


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
    return course + kalman_smooth(boxes[slots] - course, seen, DRIFT), members


def courses(paths: Array, members: Array) -> Array:
    """(groups, T, 4): how a box that follows each group of paths changes from the middle frame."""
    count = paths.shape[1]
    shifts = (paths - paths[:, count // 2, None]).reshape(len(paths), 2 * count)
    course = np.zeros((len(members), count, 4), np.float32)
    course[..., :2] = medians(shifts, members).reshape(-1, count, 2)
    return course


@compiled()
def holds(boxes: Array, frame: Array, paths: Array) -> Array:
    """Whether each box holds each path's point in the box's own frame, (boxes, paths)."""
    inside = np.empty((len(boxes), len(paths)), np.bool_)
    xs, ys = paths[:, :, 0].T.copy(), paths[:, :, 1].T.copy()
    for b in range(len(boxes)):
        x, y, dx, dy, t = boxes[b, 0], boxes[b, 1], boxes[b, 2] / 2, boxes[b, 3] / 2, frame[b]
        for n in range(len(paths)):
            inside[b, n] = (abs(xs[t, n] - x) <= dx) & (abs(ys[t, n] - y) <= dy)
    return inside


@compiled()
def _similar_pairs(boxes: Array, frame: Array, inside: Array, least: float) -> tuple[Array, Array, Array]:
    """Pairs of candidates from different frames, with their shared paths over all their paths."""
    most, found = len(boxes) * len(boxes) // 2, 0  # only the pages that are written take memory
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
            if shared and ratio >= least:
                first[found], second[found] = a, b
                similarity[found] = ratio - 0.01 * apart  # the nearer of two equals wins
                found += 1
    return first[:found], second[:found], similarity[:found]


@compiled()
def agglomerate(frame: Array, first: Array, second: Array) -> Array:
    """A group per candidate. Pairs merge in the order given, unless their groups share a frame."""
    group = np.arange(len(frame))
    frames_of = np.int64(1) << frame
    for pair in range(len(first)):
        a, b = group[first[pair]], group[second[pair]]
        if frames_of[a] & frames_of[b] == 0:
            frames_of[a] |= frames_of[b]
            for n in range(len(group)):
                group[n] = a if group[n] == b else group[n]
    return group


def kalman_smooth(values: Array, seen: Array, drift: float) -> Array:
    """The Rauch-Tung-Striebel smoother of random walks (H, T, d), measured with unit variance where seen."""
    mean, variance = np.zeros(values.shape), np.zeros((*seen.shape, 1))
    guess, prior = np.zeros_like(mean[:, 0]), np.full_like(variance[:, 0], 1e9)
    for t in range(values.shape[1]):
        gain = seen[:, t, None] * prior / (prior + 1)
        mean[:, t], variance[:, t] = guess + gain * (values[:, t] - guess), (1 - gain) * prior
        guess, prior = mean[:, t], variance[:, t] + drift
    for t in reversed(range(values.shape[1] - 1)):
        mean[:, t] += variance[:, t] / (variance[:, t] + drift) * (mean[:, t + 1] - mean[:, t])
    return mean.astype(np.float32)
