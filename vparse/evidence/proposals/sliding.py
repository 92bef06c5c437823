"""The paper's proposals: a detector slides boxes of the usual size over the frame."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from vparse.evidence.background.foreground import Foreground
from vparse.evidence.boxes import segments, suppress
from vparse.evidence.gradients import LENGTH, foreground_share, pooled
from vparse.evidence.perspective import Perspective
from vparse.evidence.proposals.detector import Detector, learn_detector
from vparse.evidence.proposals.points import slopes, track_points
from vparse.evidence.proposals.tubes import Tubes, build_tubes
from vparse.evidence.settings import ShortlistSettings
from vparse.evidence.table import Hypotheses
from vparse.files.arrays import checked
from vparse.types import Array

SCALES = 0.85, 1.1  # of the usual height at a row
STEPS = 5, 9  # places tried per object width, and per height
SEGMENT_SCALES = 0.25, 3.0  # usual heights between which a segment is a candidate too


@dataclass(frozen=True, eq=False, repr=False)
class SlidingBoxes:
    """Every box has the usual proportions. The setting `shortlist.own_widths=false`."""

    settings: ShortlistSettings
    perspective: Perspective
    detector: Detector

    @classmethod
    def fit(
        cls,
        examples: Iterable[Foreground],
        perspective: Perspective,
        shape: tuple[int, ...],
        settings: ShortlistSettings,
        seed: int,
    ) -> Self | None:
        """Learn the detector from windows whose frames have that shape. None if they hold no object."""
        rng = np.random.default_rng(seed)
        detector = learn_detector(examples, perspective, _grid(perspective, shape), rng)
        return cls(settings, perspective, detector) if detector else None

    def arrays(self) -> dict[str, Array]:
        """What was learned, for the scene file."""
        detector = {"detector/weights": self.detector.weights, "detector/bias": np.array(self.detector.bias)}
        return {"perspective": np.array(astuple(self.perspective)), **detector}

    @classmethod
    def restore(cls, arrays: Mapping[str, Array], settings: ShortlistSettings) -> Self:
        checked(arrays, "perspective", None)
        detector = Detector(checked(arrays, "detector/weights", LENGTH), float(arrays["detector/bias"]))
        return cls(settings, Perspective(*arrays["perspective"].tolist()), detector)

    def apply(self, foreground: Foreground) -> Tubes:
        """A window's tubes: candidates that follow the points which they hold."""
        if foreground.is_empty:
            return Tubes.none(foreground.length)
        snippet, images = foreground.snippet, [frame.image for frame in foreground.frames]
        masks = [frame.mask for frame in foreground.frames]
        height, most = self.perspective.typical, self.settings.points
        points = track_points(images, foreground.length // 2, masks, height, most)
        velocities = slopes(points, np.append(0, -snippet.gap) if snippet.before else snippet.times)
        points = np.ascontiguousarray(points[:, : foreground.length])
        searched = self.settings.searched(foreground.length)
        candidates = {t: self.candidates(foreground, t) for t in searched}
        boxes, members = build_tubes(candidates, points, self.settings)
        odds = [self.detector.log_odds(pooled(foreground.integral(t), boxes[:, t].copy())) for t in searched]
        return Tubes(boxes, members, np.mean(odds, axis=0), points, velocities)

    def candidates(self, foreground: Foreground, t: int) -> Array:
        """The boxes (n, 4) of one frame that are least like background, best first."""
        integral, mask, settings = foreground.integral(t), foreground.frames[t].mask, self.settings
        # Segments supply the sizes that the sliding boxes lack, so that no object goes without a candidate.
        kinds = self.on_segments(mask), _grid(self.perspective, mask.shape)
        whole, sliding = (boxes[foreground_share(integral, boxes) >= settings.foreground] for boxes in kinds)
        order = np.argsort(-self.detector.log_odds(pooled(integral, sliding)), kind="stable")
        boxes = np.vstack([whole[: settings.size // 3], sliding[order]])
        return boxes[suppress(boxes, settings.overlap, settings.size)]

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
