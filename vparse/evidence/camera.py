"""All that the video stages learn of one camera, and the evidence that they then draw from its frames."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vparse.evidence.foreground.subspace import Background, is_foreground
from vparse.evidence.hypotheses.descriptors import Projection, apparent_velocity, describe, integral_image
from vparse.evidence.hypotheses.detector import Detector
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.hypotheses.points import medians, slopes, track_points
from vparse.evidence.hypotheses.tubes import build_tubes
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.types import Array

ROOMY = 1.3  # usual areas up to which a box is as likely to hold one object as a usual box
OVERSIZE = 12.0  # nats for each further usual area


def measure_frames(snippet: Snippet, background: Background) -> Iterator[tuple[Array, Array]]:
    """Each frame's foreground probability in 255ths, and its integral image."""
    steps = np.diff(snippet.times)
    steps = np.append(steps[:1] if len(steps) else 1, steps)
    previous = background.difference(snippet.before)
    for image, step in zip(snippet.images, steps.tolist(), strict=True):
        difference = background.difference(image)
        levels = background.probability(difference)
        yield levels, integral_image(difference, (difference - previous) / (step or 1), is_foreground(levels))
        previous = difference


@dataclass(frozen=True, eq=False, repr=False)
class Camera:
    """The learned video stages. They keep no state between windows, so windows can run in any order."""

    background: Background
    perspective: Perspective
    detector: Detector
    projection: Projection | None  # None while it is being learned
    settings: EvidenceSettings

    @property
    def size(self) -> tuple[int, int]:
        """The working scale: width and height."""
        return self.background.centre.shape[::-1]

    @property
    def lattice(self) -> int:
        return max(1, round(self.perspective.typical / self.settings.window.lattice))

    def candidates(self, levels: Array, integral: Array) -> Array:
        """One frame's candidate boxes."""
        return self.detector.candidates(
            integral, is_foreground(levels), self.perspective, self.settings.shortlist
        )

    def observe(self, snippet: Snippet) -> Window:
        """A window's evidence."""
        measured = list(measure_frames(snippet, self.background))
        levels = np.stack([level for level, _ in measured])
        middle, shortlist = is_foreground(levels[len(levels) // 2]), self.settings.shortlist
        points = track_points(snippet.images, middle, self.perspective.typical, shortlist.points)
        tubes, members = build_tubes([self.candidates(*frame) for frame in measured], points, shortlist)
        boxes = self.perspective.boxes(tubes)
        per_frame = [describe(integral, boxes[:, t].copy()) for t, (_, integral) in enumerate(measured)]
        descriptor = np.hstack(per_frame)
        tracked = medians(slopes(points, snippet.times), members)
        columns = {
            "tubes": tubes,
            "velocity": tracked if len(measured) > 1 else apparent_velocity(descriptor),
            "log_odds": self.detector.log_odds(np.mean(per_frame, axis=0)) - self._oversize(tubes),
            "descriptor": self.projection(descriptor) if self.projection else descriptor,
        }
        return self.window(snippet, columns, levels, points)

    def _oversize(self, tubes: Array) -> Array:
        """Log-odds against a box too large for one object, or one giant would explain a whole group."""
        middle = tubes[:, tubes.shape[1] // 2]
        area = np.square(middle[:, 2] / self.perspective.height(middle[:, 1]))
        return np.minimum(OVERSIZE * np.maximum(area - ROOMY, 0), 25)

    def window(self, snippet: Snippet, columns: dict[str, Array], levels: Array, points: Array) -> Window:
        return Window(
            columns,
            self.perspective,
            self.size,
            snippet.numbers,
            snippet.times,
            levels,
            self.background.watched,
            points,
            self.lattice,
        )
