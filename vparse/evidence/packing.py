"""A camera and its windows as plain arrays, for the scene file and the cache."""

from collections.abc import Mapping
from dataclasses import astuple, fields

import numpy as np

from vparse.evidence.camera import Camera
from vparse.evidence.foreground.landmarks import RADIUS, Landmarks, find_landmarks
from vparse.evidence.foreground.picture import Picture, halved
from vparse.evidence.foreground.ranges import Ranges
from vparse.evidence.foreground.reference import Reference, View
from vparse.evidence.foreground.settings import ForegroundSettings
from vparse.evidence.foreground.subspace import Subspace
from vparse.evidence.hypotheses.descriptors import LENGTH, Projection
from vparse.evidence.hypotheses.detector import Detector
from vparse.evidence.hypotheses.given import RANKS, Ranking
from vparse.evidence.hypotheses.perspective import Perspective
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.types import Array


def pack_reference(reference: Reference) -> dict[str, Array]:
    background = reference.background
    arrays = {"watched": reference.watched, "landmarks": reference.landmarks.places}
    if isinstance(background, Subspace):
        arrays |= {name: getattr(background, name) for name in ("centre", "basis", "threshold")}
    else:
        pictures = background.centre, background.low, background.high
        arrays["luma"] = np.stack([picture.luma for picture in pictures])
        if chromas := [picture.chroma for picture in pictures if picture.chroma is not None]:
            arrays["chroma"] = np.stack(chromas)
    return {f"background/{name}": array for name, array in arrays.items()}


def pack_camera(camera: Camera) -> dict[str, Array]:
    arrays = {"perspective": np.array(astuple(camera.perspective))} | pack_reference(camera.reference)
    for name in ("detector", "projection"):
        part = getattr(camera, name)
        arrays |= {f"{name}/{each.name}": np.asarray(getattr(part, each.name)) for each in fields(part)}
    return arrays | ({"confidences": camera.ranking.quantiles} if camera.ranking else {})


def unpack_camera(arrays: Mapping[str, Array], settings: EvidenceSettings) -> Camera:
    """Raises KeyError or ValueError unless the arrays fit together, as the kernels do not check them."""
    reference, long = _reference(arrays, settings.foreground), settings.features
    _take(arrays, "perspective", None)
    perspective = Perspective(*arrays["perspective"].tolist())
    if not perspective.plausible(reference.watched.shape):
        raise ValueError("the perspective is out of range")
    return Camera(
        reference,
        perspective,
        Detector(_take(arrays, "detector/weights", LENGTH), float(arrays["detector/bias"])),
        Projection(_take(arrays, "projection/mean", long), _take(arrays, "projection/axes", long, None)),
        settings,
        _ranking(arrays["confidences"].astype(float)) if "confidences" in arrays else None,
    )


def _ranking(quantiles: Array) -> Ranking:
    if quantiles.shape != (RANKS,) or not (np.diff(quantiles) >= 0).all():
        raise ValueError("the confidences are not in order")
    return Ranking(quantiles)


def _reference(arrays: Mapping[str, Array], settings: ForegroundSettings) -> Reference:
    watched = _take(arrays, "background/watched", None, None) > 0
    background: Ranges | Subspace
    if settings.method == "subspace":
        centre, threshold = (
            _take(arrays, f"background/{name}", *watched.shape) for name in ("centre", "threshold")
        )
        if not (threshold.min() > 0 and watched.any()):
            raise ValueError("the background is out of range")
        background = Subspace(
            centre, _take(arrays, "background/basis", None, *watched.shape), threshold, watched
        )
    else:
        planes = [_take(arrays, "background/luma", 3, *watched.shape).astype(np.uint8)]
        if "background/chroma" in arrays:
            planes.append(
                _take(arrays, "background/chroma", 3, *halved(watched.shape)[::-1], 2).astype(np.uint8)
            )
        middle, low, high = map(Picture, *planes)
        background = Ranges(middle, low, high, settings.contrast)
    if "background/landmarks" not in arrays:  # format 1 has none
        return Reference(background, find_landmarks(background.luma, watched), watched)
    places = arrays["background/landmarks"].astype(int).reshape(-1, 2)
    if not (watched.any() and ((places >= RADIUS) & (places + RADIUS < watched.shape[::-1])).all()):
        raise ValueError("the background is out of range")
    return Reference(background, Landmarks(background.luma, places), watched)


def _take(arrays: Mapping[str, Array], name: str, *shape: int | None) -> Array:
    array = arrays[name].astype(np.float32)
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()):
        raise ValueError(f"{name} has the wrong shape, or is not finite")
    return array


def pack_window(window: Window) -> dict[str, Array]:
    view = window.view or View.steady(len(window.numbers))
    return {"levels": window.levels, "points": window.points, "view": view.packed(), **window.columns}


def unpack_window(arrays: Mapping[str, Array], camera: Camera, snippet: Snippet) -> Window:
    columns = dict(arrays)
    levels, points, view = (columns.pop(name) for name in ("levels", "points", "view"))
    return camera.window(snippet, columns, levels, points, View.unpacked(view))
