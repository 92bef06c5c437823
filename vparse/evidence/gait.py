"""How the objects of a parse move, from the points that each of them owns."""

import numpy as np

from vparse.evidence.proposals.points import medians, slopes, spacing_of
from vparse.evidence.window import Window
from vparse.parallel.compiled import compiled
from vparse.types import Array

MIN_FRAMES = 4  # in fewer, any course is nearly a straight line
UNKNOWN_WOBBLE = 1.0  # of an object that cannot be followed: far more than any walker's
NEAR_HEIGHTS = 0.6  # from an object's centre within which points may be part of the same thing
RIGID_HEIGHTS = 0.006  # by which a point may leave a rigid thing's course, for frames one apart
MIN_TRAVEL_HEIGHTS = 0.01  # travelled, likewise, below which all points agree because nothing moves


def measure_gait(window: Window, on: Array) -> dict[str, Array]:
    """The columns `own_velocity`, `wobble` and `bulk` of the hypotheses that are `on`."""
    frames, times = len(window.times), window.times
    boxes, places = window.boxes[on, frames // 2], window.points[:, frames // 2].copy()
    usual = window.perspective.height(boxes[:, 1]).astype(np.float32)
    unit = usual * np.float32(times[-1] / (frames - 1) if times[-1] else 1)

    owned = _owned(boxes, places)
    shifts = (window.points - places[:, None]).reshape(len(places), 2 * frames)
    courses = _body_courses(shifts, owned)
    paths = courses.reshape(len(boxes), frames, 2)
    velocity = slopes(paths, times)
    wobble = np.sqrt((paths - times[:, None] * velocity[:, None]).var(axis=1).sum(axis=1)) / unit
    area = np.square(spacing_of(window.perspective.typical) / usual)
    bulk = area * _rigid_points(boxes, usual, unit, courses, places, shifts)

    known = owned.any(axis=1) & (len(set(window.numbers)) >= MIN_FRAMES)
    wobble = np.where(known, wobble, UNKNOWN_WOBBLE)
    columns = {"own_velocity": velocity, "wobble": wobble, "bulk": known * bulk}
    return {name: column.astype(np.float32) for name, column in columns.items()}


def _owned(boxes: Array, places: Array) -> Array:
    """(N, n): a point belongs to the box whose centre is nearest. A box with too few takes all it holds."""
    across, down = (np.square(2 * (places[:, n] - boxes[:, n, None]) / boxes[:, n + 2, None]) for n in (0, 1))
    inside = np.maximum(across, down) <= 1
    distance = np.where(inside, across + down, np.inf)
    nearest = inside & (distance <= distance.min(axis=0, initial=np.inf))
    return np.where(nearest.sum(axis=1, keepdims=True) >= 2, nearest, inside)


def _body_courses(shifts: Array, owned: Array) -> Array:
    """The mean of the half of an object's points that keep closest to their median: not limbs, nor strays."""
    owner, point = np.nonzero(owned)
    apart = np.square(shifts[point] - medians(shifts, owned)[owner]).sum(axis=1)
    counts = owned.sum(axis=1)
    rank = np.argsort(np.lexsort((apart, owner))) - (counts.cumsum() - counts)[owner]
    body = np.zeros(owned.shape, np.float32)
    body[owner, point] = 2 * rank < counts[owner]
    return body @ shifts / np.maximum(body.sum(axis=1, keepdims=True), 1)


@compiled(fastmath=True)
def _rigid_points(
    boxes: Array, usual: Array, unit: Array, courses: Array, places: Array, shifts: Array
) -> Array:
    """For each object, the points near it that follow its course, counted softly."""
    count, frames = np.zeros(len(boxes)), shifts.shape[1] / 2
    for h in range(len(boxes)):
        travel = 0.0
        for d in range(shifts.shape[1]):
            travel += courses[h, d] ** 2 / frames
        for n in range(len(places)):
            away = max(abs(places[n, 0] - boxes[h, 0]), abs(places[n, 1] - boxes[h, 1]))
            if away < NEAR_HEIGHTS * usual[h]:
                apart = 0.0
                for d in range(shifts.shape[1]):
                    apart += (shifts[n, d] - courses[h, d]) ** 2 / frames
                count[h] += np.exp(-0.5 * apart / (RIGID_HEIGHTS * unit[h]) ** 2)
        count[h] *= travel / (np.sqrt(travel) + MIN_TRAVEL_HEIGHTS * unit[h]) ** 2
    return count
