"""The features of hypotheses: cues for tracks, and the descriptors that terms compare.

`Derivatives` is the paper's descriptor. `MotionFeatures`, the default, adds numbers on outline and motion.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from vparse.compiled import kernel
from vparse.io.arrays import checked
from vparse.io.video.clip import NEUTRAL
from vparse.types import Array
from vparse.vision.background.base import Foreground
from vparse.vision.geometry import Perspective
from vparse.vision.gradients import LENGTH, pooled, totals
from vparse.vision.proposals.sliding import SlidingBoxes
from vparse.vision.proposals.tubes import Tubes
from vparse.vision.settings import ShortlistSettings
from vparse.vision.table import CHANGE, COLOURS, OUTLINE
from vparse.vision.window import Window

BANDS, ROWS, COLUMNS = 3, 15, 8  # of colour, from head to foot; and of the points that are read in a box

Planes = tuple[Array, Array, Array]  # a frame's grey levels, its background's, and its foreground


def track_cues(foreground: Foreground, boxes: Array, contrast: float) -> dict[str, Array]:
    """The `colours`, `outline` and `change` of boxes (H, T, 4)."""
    middle, at_middle = foreground.middle, boxes[:, foreground.length // 2]
    (height, width), chroma = middle.mask.shape, middle.picture.chroma
    rows = _spaced(at_middle[:, 1], at_middle[:, 3], (np.arange(ROWS) + 0.5) / ROWS, height)
    columns = _spaced(at_middle[:, 0], at_middle[:, 2], (np.arange(-1, COLUMNS + 1) + 0.5) / COLUMNS, width)
    if chroma is None:
        chroma = np.full((1, 1, 2), NEUTRAL, np.uint8)
    planes = [(frame.picture.luma, frame.background, frame.mask) for frame in foreground.frames]
    colour = np.empty((len(boxes), BANDS, 3), np.float32)
    outline, change, share = (np.zeros(len(boxes), np.float32) for _ in range(3))
    _look(rows, columns, planes[foreground.length // 2], chroma, colour, outline)
    for before, after in pairwise(planes):
        _changed(rows, columns, before, after, contrast, share)
        change += share / (len(planes) - 1)
    return {COLOURS: colour.reshape(-1, 3 * BANDS), OUTLINE: outline, CHANGE: change}


def _spaced(centres: Array, sides: Array, shares: Array, size: int) -> Array:
    """(H, n): along one axis, the pixels at these shares of each box's side."""
    return np.clip(centres[:, None] + sides[:, None] * (shares - 0.5), 0, size - 1).astype(np.uint32)


@kernel
def _look(rows: Array, columns: Array, planes: Planes, chroma: Array, colour: Array, outline: Array) -> None:
    """Each band's mean foreground (Y, Cb, Cr), and the frame's share of the steps across the outline.

    The first and the last of the `columns` lie outside the box.
    """
    luma, background, mask = planes
    for h in range(len(rows)):
        front = behind = 1
        for band in range(BANDS):
            total = y = cb = cr = 0.0
            for row in range(band * ROWS // BANDS, (band + 1) * ROWS // BANDS):
                for n in range(1, COLUMNS + 2):
                    i, last, j = rows[h, row], columns[h, n - 1], columns[h, n]
                    weight = (n <= COLUMNS) * (mask[i, j] + 0.01)  # a band without foreground takes all
                    u, v = min(i // 2, len(chroma) - 1), min(j // 2, chroma.shape[1] - 1)
                    total, y = total + weight, y + weight * luma[i, j]
                    cb, cr = cb + weight * chroma[u, v, 0], cr + weight * chroma[u, v, 1]
                    crosses = mask[i, j] != mask[i, last]
                    front += crosses * abs(np.int32(luma[i, j]) - np.int32(luma[i, last]))
                    behind += crosses * abs(np.int32(background[i, j]) - np.int32(background[i, last]))
            colour[h, band, 0], colour[h, band, 1], colour[h, band, 2] = y / total, cb / total, cr / total
        outline[h] = front / (front + behind)


@kernel
def _changed(rows: Array, columns: Array, before: Planes, after: Planes, contrast: float, out: Array) -> None:
    """The share of each box that foreground covers or uncovers between two frames."""
    (first, behind_first, was_on), (second, behind_second, is_on) = before, after
    least = int(2 * contrast)
    for h in range(len(rows)):
        count = 0
        for row in range(ROWS):
            for column in range(1, COLUMNS + 1):
                i, j = rows[h, row], columns[h, column]
                was: Any = np.int32(first[i, j]) - np.int32(behind_first[i, j])
                now: Any = np.int32(second[i, j]) - np.int32(behind_second[i, j])
                # Changed: the difference to the background has moved by the contrast, and by half its size.
                count += (was_on[i, j] | is_on[i, j]) & (2 * abs(now - was) > max(least, abs(now), abs(was)))
        out[h] = np.float32(count) * np.float32(1 / (ROWS * COLUMNS))


VARIANCE_KEPT = 0.95  # as in the paper


@dataclass(frozen=True, eq=False, repr=False)
class Derivatives:
    """The paper's features: derivatives in space and time, reduced by PCA, and the velocity.

    The setting `shortlist.descriptor=derivatives` chooses them.
    """

    EXTRA: ClassVar[int] = 0  # numbers that a variant's descriptor has after the derivatives

    settings: ShortlistSettings
    perspective: Perspective
    mean: Array  # (long,)
    axes: Array  # (long, short): they give the training descriptors unit variance in all

    @classmethod
    def fit(cls, windows: Iterable[Foreground], proposals: SlidingBoxes) -> Self | None:
        """Learn the projection. None if the windows hold fewer than two tubes."""
        blank = cls(proposals.settings, proposals.perspective, np.zeros(0), np.zeros(0))
        examples = ((foreground, proposals.apply(foreground)) for foreground in windows)
        rows = [blank.describe(foreground, tubes) for foreground, tubes in examples if len(tubes.boxes)]
        if sum(map(len, rows)) < 2:
            return None
        descriptors = np.vstack(rows)
        axes = np.ascontiguousarray(blank.axes_for(descriptors), np.float32)
        return replace(blank, mean=descriptors.mean(axis=0), axes=axes)

    def arrays(self) -> dict[str, Array]:
        """What was learned, for the scene file."""
        return {"projection/mean": self.mean, "projection/axes": self.axes}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], proposals: SlidingBoxes, frames: int) -> Self:
        long = LENGTH * len(proposals.settings.searched(frames)) + cls.EXTRA
        mean, axes = checked(arrays, "projection/mean", long), checked(arrays, "projection/axes", long, None)
        return cls(proposals.settings, proposals.perspective, mean, axes)

    def apply(self, window: Window, foreground: Foreground, tubes: Tubes) -> Window:
        """The window, with the columns `velocity` and `descriptor`."""
        long = self.describe(foreground, tubes) if len(window) else np.zeros((0, len(self.mean)), np.float32)
        columns = {"velocity": self.velocity(tubes, long), "descriptor": (long - self.mean) @ self.axes}
        return replace(window, columns={**window.columns, **columns})

    def describe(self, foreground: Foreground, tubes: Tubes) -> Array:
        """(H, long): the pooled derivatives of each frame that is searched."""
        searched = self.settings.searched(foreground.length)
        return np.hstack([pooled(foreground.integral(t), tubes.boxes[:, t].copy()) for t in searched])

    def velocity(self, tubes: Tubes, descriptors: Array) -> Array:
        """(H, 2). One frame has no direction, but It shows the speed at which its edges shift."""
        if tubes.boxes.shape[1] > 1:
            return tubes.velocity
        across, down, change = totals(descriptors)
        speed = 2 * change / (np.hypot(across, down) + 1)  # Ix and Iy are differences over two pixels
        return np.column_stack([speed, np.zeros_like(speed)])

    def axes_for(self, descriptors: Array) -> Array:
        """The principal axes, scaled so that the descriptors (n, long) get unit variance in all."""
        from sklearn.decomposition import PCA

        if not descriptors.std(axis=0).any():
            return np.zeros((descriptors.shape[1], 1))
        pca = PCA(VARIANCE_KEPT, svd_solver="covariance_eigh").fit(descriptors.astype(np.float64))
        most = self.settings.components
        return pca.components_[:most].T / np.sqrt(pca.explained_variance_[:most].sum())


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
    """The derivatives, and a few numbers on outline and motion: `shortlist.descriptor=manner`.

    Derivatives pooled over cells mostly tell clothes apart. These numbers tell walking from rolling.
    """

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

        derivatives = super().axes_for(descriptors[:, : -self.EXTRA])
        deviations = descriptors[:, -self.EXTRA :].std(axis=0)
        varied = ~np.isclose(deviations, 0, atol=1e-6)
        weights = varied * list(WEIGHTS.values())
        scales = weights / np.where(varied, deviations, 1)
        axes = block_diag(DERIVATIVES_WEIGHT * derivatives, np.diag(scales))
        return axes / np.hypot(DERIVATIVES_WEIGHT, np.linalg.norm(weights))


def glides(tubes: Tubes, times: Array) -> Array:
    """(H, 3): speed over how far the points leave a straight line, and over how far the limbs swing."""
    paths, lever = tubes.points, (times - times.mean()).astype(np.float32)
    step = np.float32(times[-1] / (len(times) - 1) if times[-1] else 1)
    _bend(paths, tubes.velocities, lever, squares := np.zeros(len(paths), np.float32))
    bends, ratios = np.sqrt(squares) / step, np.zeros((len(tubes.boxes), 3), np.float32)
    rows, heights = tubes.middle[:, 1].copy(), paths[:, len(times) // 2, 1].copy()
    points, held = (heights, tubes.velocities, bends, bends.argsort()), np.empty(len(paths) + 1, np.int64)
    _glide(rows, tubes.velocity, tubes.members, points, held, ratios)
    ratios[:, :2] *= len(set(times.tolist())) > 2  # two points are always in line
    return ratios


@kernel
def _bend(paths: Array, velocities: Array, lever: Array, out: Array) -> None:
    """The mean square of each path's distance from its straight line."""
    for n in range(len(paths)):
        for axis in range(2):
            mean = paths[n, :, axis].mean()
            for t in range(len(lever)):
                out[n] += (paths[n, t, axis] - mean - lever[t] * velocities[n, axis]) ** 2 / len(lever)


@kernel
def _glide(rows: Array, velocity: Array, members: Array, points: Any, held: Array, out: Array) -> None:
    """The loop of `glides`."""
    heights, speeds, bends, order = points  # `order` sorts them by their `bends`
    for h in range(len(rows)):
        count, low, swing = 0, 0, 0.0
        for n in order:  # so the tube's own points come with the steadiest first
            held[count] = n
            count += members[h, n]
        for n in held[:count]:
            if heights[n] > rows[h]:
                swing += np.sqrt((speeds[n, 0] - velocity[h, 0]) ** 2 + (speeds[n, 1] - velocity[h, 1]) ** 2)
                low += 1
        speed = np.hypot(velocity[h, 0], velocity[h, 1])
        if count > 1:
            out[h, 0] = speed / (bends[held[count // 4]] + TRACKER_NOISE)
            out[h, 1] = speed / (bends[held[count // 2]] + TRACKER_NOISE)
            out[h, 2] = speed / (swing / low + TRACKER_NOISE) if low > 1 else 1
