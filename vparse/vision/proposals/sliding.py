"""The camera's own proposals: boxes that slide over the foreground, and its segments.

`SlidingBoxes` is the paper's: a detector, trained to tell lone objects from background, scores boxes of the
usual size all over the frame. `SegmentBoxes`, the default, also gives each segment a box of its own shape.

Two rules are worth about 3 points of the mean object F1 each: what moves as one piece is not split, and a
reported box is drawn in to its foreground. A third drops what rests and has the background's texture, without
which a view in changing sun has a third more objects.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from vparse.compiled import inlined, kernel
from vparse.io.arrays import checked
from vparse.types import Array
from vparse.vision.background.base import Foreground
from vparse.vision.frames import MIN_EXAMPLES
from vparse.vision.geometry import Perspective, bridged, overlap, region, segments, shared_area, suppress
from vparse.vision.gradients import LENGTH, foreground_share, pooled
from vparse.vision.proposals.tubes import MIN_SPEED_HEIGHTS, Tubes, build_tubes, slopes, track_points
from vparse.vision.settings import ShortlistSettings
from vparse.vision.table import Hypotheses

MAX_LOG_SCALE, MAX_LOG_ASPECT = 0.25, 0.5  # how far a lone object's height and aspect are from the usual
MAX_SHIFT = 0.7  # of its size, by which a box is moved off an object to count as background
MAX_EMPTY = 0.1  # the share of foreground in a box of plain background
SVM_C = 0.01


def lone_objects(foreground: Array, perspective: Perspective, slack: float = 1) -> Array:
    """Boxes on the segments that have the size and outline of one object, within `slack` times the limits."""
    boxes, _ = segments(bridged(foreground, perspective.typical))
    scale = np.log(boxes[:, 3] / perspective.height(boxes[:, 1]))
    outline = np.log(boxes[:, 2] / boxes[:, 3] / perspective.aspect)
    lone = (np.abs(scale) < slack * MAX_LOG_SCALE) & (np.abs(outline) < slack * MAX_LOG_ASPECT)
    return perspective.boxes(boxes[lone][:, [0, 1, 3]])


def lone_objects_in(masks: Sequence[Array], perspective: Perspective) -> list[Array]:
    """Those of each foreground. Where objects vary so much that few have the usual size, more will do."""
    for slack in (1, 2, 4):
        boxes = [lone_objects(mask, perspective, slack) for mask in masks]
        if sum(map(len, boxes)) >= MIN_EXAMPLES:
            break
    return boxes


TRIM = 0.03, 0.005  # of an object's pixels, at either side and at either end: limbs, shadows and specks
MIN_SHARE = 0.8  # of the box's width and height that is kept; what is missing beyond that is hidden


def extents(boxes: Array, levels: Array) -> Array:
    """The boxes (N, T, 4), drawn in to the foreground that they hold in `levels` (T, h, w).

    A hypothesis's box holds its prototype, and so has margins that the object does not fill.
    """
    centres, halves = boxes[..., :2].astype(float), boxes[..., 2:] / 2
    ends = (np.stack([centres - halves, centres + halves], axis=3) + 0.5).astype(int)
    ends = ends.clip(0, np.array(levels.shape[:0:-1])[:, None])
    _draw_in(ends, levels, np.empty((2, max(levels.shape)), np.float32), drawn := boxes.copy())
    return drawn


@kernel
def _draw_in(ends: Array, levels: Array, counts: Array, out: Array) -> None:
    """`ends` (N, T, 2, 2) are the columns and the rows between which each box lies."""
    for n in range(len(ends)):
        for t in range(len(levels)):
            left, right, total = ends[n, t, 0, 0], ends[n, t, 0, 1], 0
            for j in range(left, right):
                counts[0, j] = 0
            for i in range(ends[n, t, 1, 0], ends[n, t, 1, 1]):
                row = 0
                for j in range(left, right):
                    on = levels[t, i, j] >> 7  # 1 where P(f = 1) is above one half
                    counts[0, j] += on
                    row += on
                counts[1, i] = row
                total += row
            for axis in range(2 if total else 0):
                first, held = ends[n, t, axis, 0], counts[axis, ends[n, t, axis, 0] : ends[n, t, axis, 1]]
                low, high = _quantile(held, TRIM[axis] * total), _quantile(held, (1 - TRIM[axis]) * total)
                length = max((high - low) / (1 - 2 * TRIM[axis]), MIN_SHARE * len(held))
                out[n, t, axis] = first + min(max((low + high) / 2, length / 2), len(held) - length / 2)
                out[n, t, axis + 2] = length


@inlined
def _quantile(counts: Array, rank: float) -> float:
    """The place in a histogram at which its running sum reaches `rank`."""
    for at in range(len(counts)):
        if counts[at] >= rank:
            return at + rank / counts[at]
        rank -= counts[at]
    return float(len(counts))


MIN_FILLED = 0.15  # the share of a candidate that must be foreground
MAX_OVERLAP = 0.55  # intersection over union, past which two boxes are of one object
SCALES = 0.85, 1.1  # of the usual height at a row
STEPS = 5, 9  # places tried per object width, and per height
SEGMENT_SCALES = 0.25, 3.0  # usual heights between which a segment is a candidate too


@dataclass(frozen=True, eq=False, repr=False)
class SlidingBoxes:
    """Every box has the usual proportions. The setting `shortlist.own_widths=false`."""

    settings: ShortlistSettings
    perspective: Perspective
    # The detector: a linear SVM on pooled derivatives, whose margin is scaled to the log-odds of an object.
    weights: Array  # (LENGTH,)
    bias: float

    @classmethod
    def fit(
        cls, examples: Iterable[Foreground], perspective: Perspective, settings: ShortlistSettings, seed: int
    ) -> Self | None:
        """Learn the detector from some windows. None if they hold no object."""
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import LinearSVC

        rng = np.random.default_rng(seed)
        frames = [(window.integral(window.length // 2), window.middle.mask) for window in examples]
        lone = lone_objects_in([mask for _, mask in frames], perspective)
        rows, labels = [], []
        for (integral, mask), objects in zip(frames, lone, strict=True):
            empty = rng.choice(_grid(perspective, mask.shape), 10)
            empty = empty[foreground_share(integral, empty) < MAX_EMPTY]
            # Boxes beside an object count as background: they make the detector peak on its centre.
            beside = np.repeat(objects, 6, axis=0)
            beside[:, :2] += beside[:, 2:] * rng.uniform(-MAX_SHIFT, MAX_SHIFT, (len(beside), 2))
            beside = beside[overlap(beside, objects).max(axis=1, initial=0) < 0.5]
            rows.append(pooled(integral, np.vstack([objects, empty, beside])))
            labels += [True] * len(objects) + [False] * (len(empty) + len(beside))
        if len(set(labels)) < 2:
            return None
        features = np.vstack(rows)
        svm = LinearSVC(C=SVM_C, class_weight="balanced", dual=False).fit(features, labels)
        # Platt scaling: a logistic regression on the margins turns them into log-odds.
        margins = svm.decision_function(features)[:, None]
        platt = LogisticRegression(class_weight="balanced").fit(margins, labels)
        gain = platt.coef_[0, 0]
        bias = gain * svm.intercept_[0] + platt.intercept_[0]
        return cls(settings, perspective, (gain * svm.coef_[0]).astype(np.float32), float(bias))

    def arrays(self) -> dict[str, Array]:
        """What was learned, for the scene file."""
        detector = {"detector/weights": self.weights, "detector/bias": np.array(self.bias)}
        return {"perspective": np.array(astuple(self.perspective)), **detector}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], settings: ShortlistSettings) -> Self:
        checked(arrays, "perspective", None)
        weights, bias = checked(arrays, "detector/weights", LENGTH), float(arrays["detector/bias"])
        return cls(settings, Perspective(*arrays["perspective"].tolist()), weights, bias)

    def log_odds(self, foreground: Foreground, t: int, boxes: Array) -> Array:
        """That each box (n, 4) of one frame is an object."""
        return pooled(foreground.integral(t), np.ascontiguousarray(boxes)) @ self.weights + self.bias

    def apply(self, foreground: Foreground) -> Tubes:
        """A window's tubes: candidates that follow the points which they hold."""
        if foreground.is_empty:
            return Tubes.none(foreground.length)
        snippet, images = foreground.snippet, [frame.image for frame in foreground.frames]
        masks = [frame.mask for frame in foreground.frames]
        points = track_points(images, foreground.length // 2, masks, self.perspective.typical)
        velocities = slopes(points, np.append(0, -snippet.gap) if snippet.before else snippet.times)
        points = np.ascontiguousarray(points[:, : foreground.length])
        searched = self.settings.searched(foreground.length)
        candidates = {t: self.candidates(foreground, t) for t in searched}
        boxes, members = build_tubes(candidates, points, self.settings.size)
        odds = [self.log_odds(foreground, t, boxes[:, t]) for t in searched]
        return Tubes(boxes, members, np.mean(odds, axis=0), points, velocities)

    def candidates(self, foreground: Foreground, t: int) -> Array:
        """The boxes (n, 4) of one frame that are least like background, best first."""
        integral, mask, settings = foreground.integral(t), foreground.frames[t].mask, self.settings
        # Segments supply the sizes that the sliding boxes lack, so that no object goes without a candidate.
        kinds = self.on_segments(mask), _grid(self.perspective, mask.shape)
        whole, sliding = (boxes[foreground_share(integral, boxes) >= MIN_FILLED] for boxes in kinds)
        order = np.argsort(-self.log_odds(foreground, t, sliding), kind="stable")
        boxes = np.vstack([whole[: settings.size // 3], sliding[order]])
        return boxes[suppress(boxes, MAX_OVERLAP, settings.size)]

    def on_segments(self, foreground: Array) -> Array:
        """A candidate for each segment of a plausible size, the largest first."""
        boxes, _ = segments(foreground)
        scale = boxes[:, 3] / self.perspective.height(boxes[:, 1])
        plausible = (scale > SEGMENT_SCALES[0]) & (scale < SEGMENT_SCALES[1])
        return self.perspective.boxes(boxes[plausible][:, [0, 1, 3]])

    def reported(self, objects: Hypotheses, levels: Array) -> Array:
        """The boxes (N, T, 4) that users get for a parse's objects, given P(f = 1) in 255ths."""
        return objects.boxes


@lru_cache(maxsize=2)
def _grid(perspective: Perspective, shape: tuple[int, ...]) -> Array:
    """Every box that the detector looks at."""
    places, y = [], 0.5
    while y < shape[0]:
        usual = float(perspective.height(np.array(y)))
        xs = np.arange(0.5, shape[1], max(1.0, usual * perspective.aspect / STEPS[0]))
        places += [np.stack(np.broadcast_arrays(xs, y, usual * scale), axis=1) for scale in SCALES]
        y += max(1.0, usual / STEPS[1])
    return perspective.boxes(np.vstack(places)).astype(np.float32)


RIGID = "moves as one piece"  # the column that marks such large hypotheses
MAX_RIGID_SCATTER = 0.08  # the share of its speed by which the points of a vehicle differ
MIN_RIGID_SHARE = 0.6  # of a box's points that must move alike, for it to be one rigid thing
MAX_VIEW_SHARE = 0.5  # that a box may cover unless it moves as one piece: more is a change of light
MIN_POINTS = 5  # of which that share is taken, if the box has fewer


@dataclass(frozen=True, eq=False, repr=False)
class SegmentBoxes(SlidingBoxes):
    """Things of any size and proportions can be one hypothesis."""

    def on_segments(self, foreground: Array) -> Array:
        boxes, _ = segments(foreground)
        return boxes[np.hypot(*boxes[:, 2:].T) > SEGMENT_SCALES[0] * self.perspective.height(boxes[:, 1])]

    def apply(self, foreground: Foreground) -> Tubes:
        """Without the parts of large rigid things, and without patches of light."""
        tubes = super().apply(foreground)
        boxes, speed = tubes.middle, np.hypot(*tubes.velocity.T)
        usual, area = self.perspective.height(boxes[:, 1]), boxes[:, 2] * boxes[:, 3]
        moving = speed > MIN_SPEED_HEIGHTS * usual
        kept, whole = np.ones(len(boxes), bool), np.zeros(len(boxes), bool)
        # Prototypes of walkers, side by side, would fit a lorry better than one that is stretched over it.
        for h in np.flatnonzero(moving & (area > 2 * self.perspective.aspect * usual**2)):
            residuals = np.hypot(*(tubes.velocities[tubes.members[h]] - tubes.velocity[h]).T)
            rigid = np.count_nonzero(residuals < MAX_RIGID_SCATTER * speed[h])
            if kept[h] and rigid > MIN_RIGID_SHARE * max(len(residuals), MIN_POINTS):
                kept &= shared_area(boxes, boxes[h, None])[:, 0] < area / 2
                kept[h] = whole[h] = True
        kept &= whole | (area < MAX_VIEW_SHARE * foreground.middle.mask.size)
        for h in np.flatnonzero(kept & ~moving):
            kept[h] = not foreground.middle.is_light(region(boxes[h]))
        # The detector has learned from what moves, and would never let a bag be an object.
        still = ~moving & ~np.isclose(boxes[:, 2], self.perspective.aspect * boxes[:, 3])
        odds = np.where(still, np.maximum(tubes.log_odds, -self.settings.resting), tubes.log_odds)
        return replace(tubes, log_odds=odds, marks={RIGID: whole}).where(kept)

    def reported(self, objects: Hypotheses, levels: Array) -> Array:
        """Each box is drawn in to the foreground that it holds."""
        return extents(objects.boxes, levels)
