"""A camera and its windows as plain arrays, for the scene file and the cache."""

from collections.abc import Mapping
from dataclasses import replace

from vparse.evidence.background.base import Background
from vparse.evidence.background.foreground import View
from vparse.evidence.background.given import GivenForeground
from vparse.evidence.background.registration import PATCH_RADIUS, Landmarks, find_landmarks
from vparse.evidence.camera import Camera, stage_classes
from vparse.evidence.proposals.confidence import Confidence
from vparse.evidence.proposals.given import GivenBoxes
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.files.arrays import checked
from vparse.types import Array


def pack_background(background: Background | GivenForeground) -> dict[str, Array]:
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
    own = {name.removeprefix("background/"): array for name, array in arrays.items()}
    shared = {"settings": settings.foreground, "watched": watched, "height": perspective.typical}
    background = background_class.restore(own, landmarks=None, **shared)
    background = replace(background, landmarks=_landmarks(own.get("landmarks"), background))
    return Camera(
        GivenForeground(background) if segmented else background,
        GivenBoxes(proposals, Confidence.restore(arrays)) if "confidences" in arrays else proposals,
        features_class.restore(arrays, perspective, settings.shortlist, settings.window.frames),
        settings,
    )


def _landmarks(places: Array | None, background: Background) -> Landmarks:
    if places is None:  # format 1 has none
        return find_landmarks(background.luma, background.watched)
    places = places.astype(int).reshape(-1, 2)
    if not ((places >= PATCH_RADIUS) & (places + PATCH_RADIUS < background.watched.shape[::-1])).all():
        raise ValueError("the landmarks are out of range")
    return Landmarks(background.luma, places)


def pack_window(window: Window) -> dict[str, Array]:
    assert window.view
    return {"levels": window.levels, "points": window.points, "view": window.view.packed(), **window.columns}


def unpack_window(arrays: Mapping[str, Array], camera: Camera, snippet: Snippet) -> Window:
    columns = dict(arrays)
    levels, points, view = (columns.pop(name) for name in ("levels", "points", "view"))
    return camera.window(snippet, columns, levels, points, View.unpacked(view))
