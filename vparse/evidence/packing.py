"""A camera and its windows as plain arrays, for the scene file and the cache."""

from collections.abc import Mapping
from dataclasses import astuple, fields

import numpy as np

from vparse.evidence.camera import Camera
from vparse.evidence.foreground.subspace import Background
from vparse.evidence.hypotheses.descriptors import LENGTH, Projection
from vparse.evidence.hypotheses.detector import Detector
from vparse.evidence.hypotheses.perspective import SMALLEST, Perspective
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.window import Window
from vparse.types import Array


def pack_camera(camera: Camera) -> dict[str, Array]:
    arrays = {"perspective": np.array(astuple(camera.perspective))}
    for name in ("background", "detector", "projection"):
        part = getattr(camera, name)
        arrays |= {f"{name}/{each.name}": np.asarray(getattr(part, each.name)) for each in fields(part)}
    return arrays


def unpack_camera(arrays: Mapping[str, Array], settings: EvidenceSettings) -> Camera:
    """Raises KeyError or ValueError unless the arrays fit together, as the kernels do not check them."""

    def take(name: str, *shape: int | None) -> Array:
        array = arrays[name].astype(np.float32)
        fits = array.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, array.shape, strict=True)
        )
        if not (fits and array.size and np.isfinite(array).all()):
            raise ValueError(f"{name} has the wrong shape, or is not finite")
        return array

    centre, long = take("background/centre", None, None), LENGTH * settings.window.frames
    threshold, watched = (take(f"background/{name}", *centre.shape) for name in ("threshold", "watched"))
    take("perspective", 4)
    perspective = Perspective(*arrays["perspective"].tolist())
    plausible = SMALLEST <= perspective.typical <= 4 * max(centre.shape) and 0.01 < perspective.aspect < 100
    if not (plausible and abs(perspective.slope) < 10 and threshold.min() > 0 and watched.max() > 0):
        raise ValueError("the perspective or the background is out of range")
    return Camera(
        Background(centre, take("background/basis", None, *centre.shape), threshold, watched > 0),
        perspective,
        Detector(take("detector/weights", LENGTH), float(arrays["detector/bias"])),
        Projection(take("projection/mean", long), take("projection/axes", long, None)),
        settings,
    )


def pack_window(window: Window) -> dict[str, Array]:
    return {"levels": window.levels, "points": window.points, **window.columns}


def unpack_window(arrays: Mapping[str, Array], camera: Camera, snippet: Snippet) -> Window:
    columns = dict(arrays)
    levels, points = columns.pop("levels"), columns.pop("points")
    return camera.window(snippet, columns, levels, points)
