"""From candidates to tubes: grouping by shared trajectories, and filling the gaps."""

from collections.abc import Mapping

import numpy as np

from vparse.compiled import compiled
from vparse.evidence.hypotheses.points import medians
from vparse.evidence.hypotheses.settings import ShortlistSettings
from vparse.types import Array

DRIFT = 0.1  # variance of a box's step away from its points, relative to that of a candidate's place
SCALE_GAP = 1.35  # candidates whose heights or widths differ by a greater factor are different objects


def build_tubes(
    candidates: Mapping[int, Array], paths: Array, settings: ShortlistSettings
) -> tuple[Array, Array]:
    """Tubes of boxes (H, T, 4) from the candidates of some frames, and which paths (H, n) each holds."""
    count = paths.shape[1]
    boxes = np.vstack(list(candidates.values()))
    frame = np.repeat(list(candidates), [len(each) for each in candidates.values()])
    inside = holds(boxes, frame, paths)
    pairs = _similar_pairs(boxes, frame, inside, settings.shared) if len(candidates) > 1 else None
    slots = grouped(frame, count, pairs)
    # Candidates come best first, so a tube is good if it has early ones in many frames.
    rank = slots - np.searchsorted(frame, np.arange(count))
    merit = np.where(slots >= 0, 2 - rank / settings.size, 0).sum(axis=1)
    slots = slots[np.argsort(-merit, kind="stable")[: settings.size]]
    members = held_throughout(inside, slots)
    course = courses(paths, members)
    if len(candidates) == 1:
        (t,) = candidates
        return course - course[:, t, None] + boxes[slots[:, t], None], members
    return course + kalman_smooth(boxes[slots] - course, slots >= 0, DRIFT), members


def grouped(frame: Array, count: int, pairs: tuple[Array, Array, Array] | None) -> Array:
    """(tubes, count): the index of each tube's box in each frame, or -1.

    `pairs` are the first and second boxes that may be one object, and how alike they are.
    """
    group = np.arange(len(frame))
    if pairs:
        first, second, similarity = pairs
        order = np.argsort(-similarity, kind="stable")
        group = np.unique(agglomerate(frame, first[order], second[order]), return_inverse=True)[1]
    slots = np.full((group.max(initial=-1) + 1, count), -1)
    slots[group, frame] = np.arange(len(frame))
    return slots


def held_throughout(inside: Array, slots: Array) -> Array:
    """(tubes, paths): whether at least half of a tube's boxes hold a path."""
    seen = slots >= 0
    return 2 * (inside[slots] & seen[..., None]).sum(axis=1) >= seen.sum(axis=1, keepdims=True)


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
    first, second, similarity = (
        np.empty(most, np.uint32),
        np.empty(most, np.uint32),
        np.empty(most, np.float64),
    )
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
                apart > 0.4 * (frame[a] - frame[b] + 1)
                or not 1 / SCALE_GAP < height / boxes[b, 3] < SCALE_GAP
                or not 0.8 / SCALE_GAP < boxes[a, 2] / boxes[b, 2] < SCALE_GAP / 0.8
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
    guess, doubt = np.zeros_like(mean[:, 0]), np.full_like(variance[:, 0], 1e9)
    for t in range(values.shape[1]):
        gain = seen[:, t, None] * doubt / (doubt + 1)
        mean[:, t], variance[:, t] = guess + gain * (values[:, t] - guess), (1 - gain) * doubt
        guess, doubt = mean[:, t], variance[:, t] + drift
    for t in reversed(range(values.shape[1] - 1)):
        mean[:, t] += variance[:, t] / (variance[:, t] + drift) * (mean[:, t + 1] - mean[:, t])
    return mean.astype(np.float32)
