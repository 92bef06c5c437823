"""The inverted background detector, which proposes each frame's candidates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from vparse.compiled import compiled
from vparse.evidence.hypotheses.boxes import bridged, overlap, region, segments
from vparse.evidence.hypotheses.descriptors import describe, foreground_share
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.hypotheses.settings import ShortlistSettings
from vparse.types import Array

SCALES = (0.85, 1.1)  # of the usual height at a row
STEPS = (5, 9)  # places tried per object width, and per height
THIN = 0.12  # object heights
SEGMENT_SCALES = (0.25, 3.0)  # the sizes at which a whole segment is a candidate too


@dataclass(frozen=True)
class Detector:
    """A linear SVM whose margin is scaled to the log-odds that a box holds an object."""

    weights: Array  # (LENGTH,)
    bias: float

    def log_odds(self, descriptors: Array) -> Array:
        return descriptors @ self.weights + self.bias

    def candidates(
        self, integral: Array, foreground: Array, perspective: Perspective, settings: ShortlistSettings
    ) -> Array:
        """The boxes of one frame that are least like background, best first."""
        sliding = sliding_boxes(perspective, foreground.shape)
        sliding = sliding[foreground_share(integral, sliding) >= settings.foreground]
        order = np.argsort(-self.log_odds(describe(integral, sliding)), kind="stable")
        # Segments supply the sizes that the sliding boxes lack, so that no object goes without a candidate.
        whole = (own_boxes if settings.own_widths else usual_boxes)(foreground, perspective)
        whole = whole[foreground_share(integral, whole) >= settings.foreground]
        boxes = np.vstack([whole[: settings.size // 3], sliding[order]])
        return boxes[suppress(boxes, settings.overlap, settings.size)]


@lru_cache(maxsize=4)
def sliding_boxes(perspective: Perspective, shape: tuple[int, ...]) -> Array:
    """Every box that the detector looks at."""
    places, y = [], 0.5
    while y < shape[0]:
        usual = float(perspective.height(np.array(y)))
        xs = np.arange(0.5, shape[1], max(1.0, usual * perspective.aspect / STEPS[0]))
        places += [np.stack(np.broadcast_arrays(xs, y, usual * scale), axis=1) for scale in SCALES]
        y += max(1.0, usual / STEPS[1])
    return perspective.boxes(np.vstack(places)).astype(np.float32)


def usual_boxes(foreground: Array, perspective: Perspective) -> Array:
    """A box of the objects' aspect on each segment of a plausible size, largest first."""
    boxes, areas = segments(foreground)
    places = boxes[np.argsort(-areas, kind="stable")][:, [0, 1, 3]]
    scale = places[:, 2] / perspective.height(places[:, 1])
    return perspective.boxes(places[(scale > SEGMENT_SCALES[0]) & (scale < SEGMENT_SCALES[1])])


def own_boxes(foreground: Array, perspective: Perspective) -> Array:
    """The box of each segment, largest first. Those that lie close above each other are also one."""
    boxes, areas = segments(bridged(foreground, perspective.typical))
    usual = perspective.height(boxes[:, 1])
    for box in boxes[boxes[:, 3] > 1.3 * usual]:  # too tall for one object, so it may be several
        rows, columns = region(box)
        parts, sizes = segments(np.ascontiguousarray(foreground[rows, columns]))
        parts[:, :2] += columns.start, rows.start
        boxes, areas = np.vstack([boxes, parts]), np.append(areas, sizes)
    # A post may cut a large thing in two, and a low sun gives it a long thin shadow.
    solid = cv2.morphologyEx(
        foreground.view(np.uint8),
        cv2.MORPH_OPEN,
        np.ones((round(THIN * perspective.typical) | 1, 1), np.uint8),
    )
    large, sizes = segments(
        bridged(solid.T.copy(), 1.3 * perspective.typical).T.copy(),
        round(perspective.aspect * perspective.typical**2),
    )
    boxes, areas = np.vstack([boxes, large]), np.append(areas, sizes)
    boxes = boxes[np.argsort(-areas, kind="stable")]
    usual = perspective.height(boxes[:, 1])
    return boxes[
        (np.hypot(*boxes[:, 2:].T) > SEGMENT_SCALES[0] * usual)
        & (boxes[:, 3] > 0.15 * usual)
        & (boxes[:, 2] > 0.08 * usual)
    ]


@compiled(fastmath=True)
def suppress(boxes: Array, limit: float, most: int) -> Array:
    """Non-maximum suppression of boxes given best first: the indices of those kept."""
    kept = np.empty(most, np.int64)
    x, y, width, height = np.empty((4, most), np.float32)
    count = 0
    for n in range(len(boxes)):
        bx, by, bw, bh = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        half, zero, clashes = np.float32(0.5), np.float32(0), 0
        for k in range(count):
            across = max(min(half * (bw + width[k]) - abs(bx - x[k]), min(bw, width[k])), zero)
            down = max(min(half * (bh + height[k]) - abs(by - y[k]), min(bh, height[k])), zero)
            clashes += across * down > np.float32(limit) * (bw * bh + width[k] * height[k] - across * down)
        if clashes == 0:
            kept[count], x[count], y[count], width[count], height[count] = n, bx, by, bw, bh
            count += 1
            if count == most:
                break
    return kept[:count]


def lone_objects(foreground: Array, perspective: Perspective) -> Array:
    """Boxes on the segments that have the size and outline of one object."""
    boxes, _ = segments(bridged(foreground, perspective.typical))
    scale = np.log(boxes[:, 3] / perspective.height(boxes[:, 1]))
    outline = np.log(boxes[:, 2] / boxes[:, 3] / perspective.aspect)
    return perspective.boxes(boxes[(np.abs(scale) < 0.25) & (np.abs(outline) < 0.45)][:, [0, 1, 3]])


def learn_detector(
    frames: Iterable[tuple[Array, Array]], perspective: Perspective, rng: np.random.Generator
) -> Detector | None:
    """Train on pairs of an integral image and its foreground. None if they hold no lone object."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import LinearSVC

    examples, labels = [], []
    for integral, foreground in frames:
        objects = lone_objects(foreground, perspective)
        sliding = sliding_boxes(perspective, foreground.shape)
        empty = sliding[rng.integers(len(sliding), size=10)]
        empty = empty[foreground_share(integral, empty) < 0.1]
        # Boxes beside an object count as background: they make the detector peak on its centre.
        beside = np.repeat(objects, 6, axis=0)
        beside[:, :2] += beside[:, 2:] * rng.uniform(-0.7, 0.7, (len(beside), 2))
        beside = beside[overlap(beside, objects).max(axis=1, initial=0) < 0.45]
        examples.append(describe(integral, np.vstack([objects, empty, beside])))
        labels += [True] * len(objects) + [False] * (len(empty) + len(beside))
    if len(set(labels)) < 2:
        return None
    features = np.vstack(examples)
    svm = LinearSVC(C=0.01, class_weight="balanced", dual=False).fit(features, labels)
    platt = LogisticRegression(class_weight="balanced").fit(svm.decision_function(features)[:, None], labels)
    gain = platt.coef_[0, 0]
    bias = gain * svm.intercept_[0] + platt.intercept_[0]
    return Detector((gain * svm.coef_[0]).astype(np.float32), float(bias))
