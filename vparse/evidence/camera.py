"""The three video stages of one camera, and the way from its frames to a window."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from vparse.evidence.background.base import Background
from vparse.evidence.background.foreground import View
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.background.ranges import Ranges
from vparse.evidence.background.subspace import Subspace
from vparse.evidence.features.cues import track_cues
from vparse.evidence.features.derivatives import Derivatives
from vparse.evidence.features.given import GivenFeatures
from vparse.evidence.features.motion import MotionFeatures
from vparse.evidence.frames import USUAL_RATE, WorkingFrame
from vparse.evidence.perspective import Perspective
from vparse.evidence.picture import Picture
from vparse.evidence.proposals.detector import lone_objects
from vparse.evidence.proposals.given import GivenBoxes
from vparse.evidence.proposals.segments import SegmentBoxes
from vparse.evidence.proposals.sliding import SlidingBoxes
from vparse.evidence.screening import screened
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet, cut
from vparse.evidence.window import Window
from vparse.types import Array

MIN_MOVED_SHARE = 0.2  # of the pixels that last changed: if so many are foreground, an object was under way


def stage_classes(
    settings: EvidenceSettings,
) -> tuple[type[Background], type[SlidingBoxes], type[Derivatives]]:
    """The background, the proposals and the features that the settings choose."""
    return (
        Ranges if settings.foreground.method == "ranges" else Subspace,
        SegmentBoxes if settings.shortlist.own_widths else SlidingBoxes,
        MotionFeatures if settings.shortlist.descriptor == "manner" else Derivatives,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Camera:
    """What `fit` has learned of the video. Only `snippets` keeps state, so windows can run in any order."""

    background: Background | GivenForeground
    proposals: SlidingBoxes | GivenBoxes
    features: Derivatives | GivenFeatures
    settings: EvidenceSettings

    @property
    def size(self) -> tuple[int, int]:
        """The working scale: width and height."""
        return self.background.watched.shape[::-1]

    @property
    def perspective(self) -> Perspective:
        return self.proposals.perspective

    def snippets(
        self,
        frames: Iterable[WorkingFrame],
        scene_rate: float | None,
        clip_rate: float | None,
        start: Background | None = None,
        detect: Callable[[Iterator[WorkingFrame]], Iterator[WorkingFrame]] = iter,
    ) -> Iterator[Snippet]:
        """A clip's snippets. The background adapts from `start`, which by default is the learned one.

        `detect` may add boxes to the frames, once they have their background.
        """
        frames = screened(frames, self.background.watched, self.background.luma, self._has_object)
        frames = self.background.adapt(frames, self.perspective, clip_rate or scene_rate or USUAL_RATE, start)
        return cut(detect(frames), self.settings.window, scene_rate)

    def observe(self, snippet: Snippet) -> Window:
        """A window's evidence."""
        foreground = self.background.apply(snippet)
        tubes = self.proposals.apply(foreground)
        columns = {"tubes": tubes.boxes[..., [0, 1, 3]], "widths": tubes.boxes[..., 2].copy()}
        columns |= {"log_odds": tubes.log_odds, **tubes.marks}
        columns |= track_cues(foreground, tubes.boxes, self.settings.foreground.contrast)
        levels = np.stack([frame.levels for frame in foreground.frames[: foreground.length]])
        window = self.window(snippet, columns, levels, tubes.points, foreground.view)
        return self.features.apply(window, foreground, tubes)

    def window(
        self, snippet: Snippet, columns: dict[str, Array], levels: Array, points: Array, view: View
    ) -> Window:
        lattice = max(1, round(self.perspective.typical / self.settings.window.lattice))
        facts = snippet.numbers, snippet.times, levels, self.background.watched, points, lattice, view
        return Window(columns, self.perspective, self.size, *facts)

    def _has_object(self, picture: Picture, pixels: Array | None) -> bool:
        frame = self.background.subtract(picture)
        if pixels is None:
            return len(lone_objects(frame.mask, self.perspective)) > 0
        changed = frame.registration.undo(pixels, 0.5, cv2.INTER_NEAREST) > 0
        return bool(frame.mask[::2, ::2][changed].sum() > MIN_MOVED_SHARE * changed.sum())
