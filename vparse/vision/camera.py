"""A camera: the background, proposals and features that turn its frames into windows.

`snippets` cuts a clip into short runs of frames, and `observe` makes a `Window` of each. The `pack_`
functions give cameras as plain arrays, for the scene file and the cache.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import cv2
import numpy as np

from vparse.io.arrays import checked
from vparse.types import Array
from vparse.vision.background.base import Background, GivenForeground, View
from vparse.vision.background.registration import PATCH_RADIUS, Landmarks
from vparse.vision.features import Derivatives, MotionFeatures, track_cues
from vparse.vision.frames import USUAL_RATE, Frames, Picture, Snippet, WorkingFrame, cut, screened
from vparse.vision.geometry import Perspective
from vparse.vision.proposals.given import Confidence, GivenBoxes
from vparse.vision.proposals.sliding import SegmentBoxes, SlidingBoxes, lone_objects
from vparse.vision.settings import BACKGROUNDS, EvidenceSettings
from vparse.vision.window import Window

MIN_MOVED_SHARE = 0.2  # of the pixels that last changed: if so many are foreground, an object was under way


def stage_classes(chosen: EvidenceSettings) -> tuple[type[Background], type[SlidingBoxes], type[Derivatives]]:
    """The background, the proposals and the features that the settings choose."""
    return (
        resolve_name(BACKGROUNDS[chosen.foreground.method]),
        SegmentBoxes if chosen.shortlist.own_widths else SlidingBoxes,
        MotionFeatures if chosen.shortlist.descriptor == "manner" else Derivatives,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Camera:
    """What `fit` has learned of the video. Only `snippets` keeps state, so windows can run in any order."""

    background: Background
    proposals: SlidingBoxes | GivenBoxes
    features: Derivatives
    settings: EvidenceSettings

    @property
    def size(self) -> tuple[int, int]:
        """The working scale: width and height."""
        return self.background.watched.shape[::-1]

    @property
    def perspective(self) -> Perspective:
        return self.proposals.perspective

    @property
    def confidence(self) -> Confidence | None:
        """What the confidences of given boxes are worth; None if it was fitted without such boxes."""
        return self.proposals.confidence if isinstance(self.proposals, GivenBoxes) else None

    def snippets(
        self,
        frames: Iterable[WorkingFrame],
        scene_rate: float | None,
        clip_rate: float | None,
        start: Background | None = None,
        detect: Callable[[Frames], Frames] = iter,
    ) -> Iterator[Snippet]:
        """A clip's snippets. The background adapts from `start`, which by default is the learned one.

        `detect` may add boxes to the frames, once they have their background.
        """
        contrast = self.settings.foreground.contrast
        usable = screened(frames, self.background.watched, contrast, self.background.luma, self._has_object)
        frames = self.background.adapt(usable, self.perspective, clip_rate or scene_rate or USUAL_RATE, start)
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
        """The `HasObject` by which a frozen picture is told from a view that is merely still."""
        frame = self.background.subtract(picture)
        if pixels is None:
            return len(lone_objects(frame.mask, self.perspective)) > 0
        changed = frame.registration.undo(pixels, 0.5, cv2.INTER_NEAREST) > 0
        return bool(frame.mask[::2, ::2][changed].sum() > MIN_MOVED_SHARE * changed.sum())


def pack_background(background: Background) -> dict[str, Array]:
    arrays = {"watched": background.watched, "landmarks": background.landmarks.places, **background.arrays()}
    return {f"background/{name}": array for name, array in arrays.items()}


def pack_camera(camera: Camera) -> dict[str, Array]:
    return pack_background(camera.background) | camera.proposals.arrays() | camera.features.arrays()


def unpack_camera(arrays: Mapping[str, Array], settings: EvidenceSettings, segmented: bool = False) -> Camera:
    """Raises KeyError or ValueError unless the arrays fit together. `segmented` is true under `segment`."""
    background_class, proposals_class, features_class = stage_classes(settings)
    proposals = proposals_class.restore(arrays, settings.shortlist)
    perspective, watched = proposals.perspective, checked(arrays, "background/watched", None, None) > 0
    if not (perspective.plausible(watched.shape) and watched.any()):
        raise ValueError("the perspective or the watched region is out of range")
    stored = {name.removeprefix("background/"): array for name, array in arrays.items()}
    shared = {"settings": settings.foreground, "watched": watched, "height": perspective.typical}
    background = background_class.restore(stored, landmarks=None, **shared)
    places = stored["landmarks"].astype(int).reshape(-1, 2)
    if not ((places >= PATCH_RADIUS) & (places + PATCH_RADIUS < watched.shape[::-1])).all():
        raise ValueError("the landmarks are out of range")
    background = replace(background, landmarks=Landmarks(background.luma, places))
    return Camera(
        GivenForeground.over(background) if segmented else background,
        GivenBoxes(proposals, Confidence.restore(arrays)) if "confidences" in arrays else proposals,
        features_class.restore(arrays, proposals, settings.window.frames),
        settings,
    )
