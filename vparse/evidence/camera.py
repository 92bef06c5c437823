"""All that the video stages learn of one camera, and the evidence that they then draw from its frames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.evidence.adaptation import adapting
from vparse.evidence.foreground.picture import Picture, is_foreground
from vparse.evidence.foreground.reference import Reference, Seen, View
from vparse.evidence.foreground.texture import familiar
from vparse.evidence.hypotheses.boxes import region
from vparse.evidence.hypotheses.descriptors import (
    Projection,
    apparent_velocity,
    describe,
    integral_image,
)
from vparse.evidence.hypotheses.detector import Detector, lone_objects
from vparse.evidence.hypotheses.given import GIVEN, Ranking
from vparse.evidence.hypotheses.manner import glides, manner
from vparse.evidence.hypotheses.odd_sizes import resting, undersize, weigh_large, worth_of_small
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.hypotheses.points import medians, slopes, track_points
from vparse.evidence.hypotheses.tubes import build_tubes
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.shots import Shot, without_blanks, without_repeats
from vparse.evidence.snippets import Snippet, cut
from vparse.evidence.window import Window
from vparse.types import Array

USUAL_RATE = 25.0  # frames a second, where neither the clip nor the scene has a rate
FEWEST_PIXELS = 12  # of foreground in a frame, that are worth a search
STEADY_LIGHT = 3  # grey levels of change in a window, from which points are tracked under the scene's light


def see(snippet: Snippet, reference: Reference, height: float) -> list[Seen]:
    """The snippet's frames against the background. A neighbour, if it has one, comes last."""
    neighbour = [snippet.before] if snippet.before else []
    return (snippet.shots[0].reference or reference).see_all(
        [*snippet.pictures, *neighbour], len(snippet.times) // 2, height
    )


def integral(snippet: Snippet, seen: Sequence[Seen], t: int) -> Array:
    """One frame's integral image. The first frame takes its temporal derivative from the next."""
    steps = [snippet.gap] if snippet.before else np.diff(snippet.times).tolist()
    change = cv2.subtract(seen[t].difference, seen[t - 1 if t else min(1, len(seen) - 1)].difference)
    step = abs(steps[max(t - 1, 0)]) if steps else 1
    return integral_image(seen[t].difference, change, step or 1, is_foreground(seen[t].measured.levels))


@dataclass(frozen=True, eq=False, repr=False)
class Camera:
    """The learned video stages. Only `snippets` keeps state, so windows can run in any order."""

    reference: Reference
    perspective: Perspective
    detector: Detector
    projection: Projection | None  # None while it is being learned
    settings: EvidenceSettings
    ranking: Ranking | None = None  # of the boxes of the user's own detector, if there is one

    @property
    def size(self) -> tuple[int, int]:
        """The working scale: width and height."""
        return self.reference.watched.shape[::-1]

    @property
    def lattice(self) -> int:
        return max(1, round(self.perspective.typical / self.settings.window.lattice))

    def snippets(
        self,
        shots: Iterable[Shot],
        rate: float | None,
        own_rate: float | None,
        start: Reference | None = None,
    ) -> Iterator[Snippet]:
        """A clip's snippets. The rates are those of the training clips and of this one.

        The background adapts from `start`, which by default is the learned one.
        """
        shots = without_blanks(shots, self.reference.background.luma)
        shots = without_repeats(shots, self.reference.watched, self._shows)
        absorb = self.settings.foreground.absorb
        shots = adapting(
            shots, self.reference, self.perspective, absorb, own_rate or rate or USUAL_RATE, start
        )
        return cut(shots, self.settings.window, rate)

    def candidates(self, levels: Array, integral: Array) -> Array:
        """One frame's candidate boxes."""
        return self.detector.candidates(
            integral, is_foreground(levels), self.perspective, self.settings.shortlist
        )

    def observe(self, snippet: Snippet) -> Window:
        """A window's evidence."""
        frames, shortlist = len(snippet.times), self.settings.shortlist
        seen = see(snippet, self.reference, self.perspective.typical) if snippet.pictures else []
        view = View.of(seen[:frames]) if seen else View.steady(frames)
        if not seen or view.shift == np.inf:
            return self._empty(snippet, np.zeros((frames, *self.size[::-1]), np.uint8), view)
        levels = np.stack([frame.measured.levels for frame in seen[:frames]])
        if np.count_nonzero(foreground := is_foreground(levels)) < FEWEST_PIXELS * frames:
            return self._empty(snippet, levels, view)

        sums = {t: integral(snippet, seen, t) for t in self.settings.searched}
        points, speeds = self._track(snippet, seen)
        boxes, members, against = self._tubes(seen, sums, points)
        offered, middle = [shot.boxes for shot in snippet.shots], foreground[frames // 2]
        given = self.ranking and self.ranking.tubes(offered, view, self.size, points, shortlist)
        if given:
            boxes, members, against = given.completed(boxes, members, against, middle)

        per_frame = [describe(sums[t], boxes[:, t].copy()) for t in sums]
        descriptor, velocity = np.hstack(per_frame), medians(speeds, members)
        if shortlist.descriptor == "manner":
            central = boxes[:, frames // 2]
            gliding = glides(central, velocity, members, points, speeds, snippet.times)
            numbers = manner(central, velocity, per_frame[len(sums) // 2], self.perspective, gliding)
            descriptor = np.hstack([descriptor, numbers])
        elif frames == 1:
            velocity = apparent_velocity(descriptor)
        log_odds = self.detector.log_odds(np.mean(per_frame, axis=0)) - against
        columns = self._columns(boxes, velocity, log_odds, descriptor)
        if shortlist.own_widths:
            columns["worth"] = worth_of_small(boxes, middle, self.perspective)
        return self.window(snippet, given.marked(columns) if given else columns, levels, points, view)

    def _track(self, snippet: Snippet, seen: Sequence[Seen]) -> tuple[Array, Array]:
        """Trajectories (n, T, 2), and their velocities. One frame has those from its neighbour."""
        frames, most = len(snippet.times), self.settings.shortlist.points
        levels = [frame.measured.levels for frame in seen]
        points = track_points(_to_track(seen), frames // 2, levels, self.perspective.typical, most)
        speeds = slopes(points, np.append(0, -snippet.gap) if snippet.before else snippet.times)
        return np.ascontiguousarray(points[:, :frames]), speeds

    def _tubes(
        self, seen: Sequence[Seen], sums: Mapping[int, Array], points: Array
    ) -> tuple[Array, Array, Array]:
        """Tubes of boxes (H, T, 4), the points that each holds, and the log-odds against its size."""
        shortlist, middle = self.settings.shortlist, points.shape[1] // 2
        candidates = {t: self.candidates(seen[t].measured.levels, sums[t]) for t in sums}
        boxes, members = build_tubes(candidates, points, shortlist)
        frame = seen[middle].measured
        against, kept = weigh_large(boxes, members, points, is_foreground(frame.levels), self.perspective)
        if not shortlist.own_widths:
            return boxes, members, against
        for h in np.flatnonzero(kept & resting(boxes, self.perspective)):
            kept[h] = not familiar(frame, region(boxes[h, middle]))
        return boxes[kept], members[kept], (against + undersize(boxes, self.perspective))[kept]

    def window(
        self, snippet: Snippet, columns: dict[str, Array], levels: Array, points: Array, view: View
    ) -> Window:
        facts = snippet.numbers, snippet.times, levels, self.reference.watched, points, self.lattice, view
        return Window(columns, self.perspective, self.size, *facts)

    def _columns(self, boxes: Array, velocity: Array, log_odds: Array, descriptor: Array) -> dict[str, Array]:
        return {
            "tubes": boxes[..., [0, 1, 3]],
            "widths": boxes[..., 2].copy(),
            "velocity": velocity,
            "log_odds": log_odds,
            "descriptor": self.projection(descriptor) if self.projection else descriptor,
        } | ({GIVEN: np.zeros(len(boxes), bool)} if self.ranking else {})

    def _empty(self, snippet: Snippet, levels: Array, view: View) -> Window:
        frames = len(levels)
        shapes = (frames, 4), (2,), (), (self.settings.features,), (frames, 2)
        *columns, points = (np.zeros((0, *shape), np.float32) for shape in shapes)
        return self.window(snippet, self._columns(*columns), levels, points, view)

    def _shows(self, picture: Picture, pixels: Array | None) -> bool:
        seen = self.reference.see(picture, self.perspective.typical)
        foreground = is_foreground(seen.measured.levels)
        if pixels is None:
            return len(lone_objects(foreground, self.perspective)) > 0
        changed = seen.pose.undo(pixels, 0.5, cv2.INTER_NEAREST) > 0
        return bool(foreground[::2, ::2][changed].sum() > 0.2 * changed.sum())


def _to_track(seen: Sequence[Seen]) -> list[Array]:
    """The images in which to track points. Undoing the light adds noise, so it is kept while it is steady."""
    means = [frame.image[::8, ::8].mean() for frame in seen]
    steady = max(means) - min(means) < STEADY_LIGHT
    return [frame.image if steady else frame.measured.picture.luma for frame in seen]
