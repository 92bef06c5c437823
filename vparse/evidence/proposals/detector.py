"""The inverted background detector: how much a box looks like an object."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.boxes import bridged, overlap, segments
from vparse.evidence.gradients import foreground_share, pooled
from vparse.evidence.perspective import Perspective
from vparse.types import Array

MAX_LOG_SCALE, MAX_LOG_ASPECT = 0.25, 0.5  # how far a lone object's height and aspect are from the usual
MAX_SHIFT = 0.7  # of its size, by which a box is moved off an object to count as background
MAX_EMPTY = 0.1  # the share of foreground in a box of plain background
MIN_EXAMPLES = 10
SVM_C = 0.01


@dataclass(frozen=True)
class Detector:
    """A linear SVM on pooled derivatives, whose margin is scaled to the log-odds of an object."""

    weights: Array  # (LENGTH,)
    bias: float

    def log_odds(self, derivatives: Array) -> Array:
        return derivatives @ self.weights + self.bias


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
        found = [lone_objects(mask, perspective, slack) for mask in masks]
        if sum(map(len, found)) >= MIN_EXAMPLES:
            break
    return found


def learn_detector(
    examples: Iterable[Foreground], perspective: Perspective, sliding: Array, rng: np.random.Generator
) -> Detector | None:
    """Tell lone objects from the `sliding` boxes that are empty. None if there is no lone object."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import LinearSVC

    frames = [(each.integral(each.length // 2), each.middle.mask) for each in examples]
    lone = lone_objects_in([mask for _, mask in frames], perspective)
    rows, labels = [], []
    for (integral, _), objects in zip(frames, lone, strict=True):
        empty = sliding[rng.integers(len(sliding), size=10)]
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
    platt = LogisticRegression(class_weight="balanced").fit(svm.decision_function(features)[:, None], labels)
    gain = platt.coef_[0, 0]
    bias = gain * svm.intercept_[0] + platt.intercept_[0]
    return Detector((gain * svm.coef_[0]).astype(np.float32), float(bias))
