"""The opt-in cache, and the fingerprints by which earlier work is known to be still good."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vparse.io.arrays import Store, digest, source_stamp
from vparse.model.model import Model
from vparse.model.settings import Settings
from vparse.scoring.parsed import Parsed, pack, unpack
from vparse.scoring.sequences import batches
from vparse.settings import Value
from vparse.types import Array
from vparse.vision.background.base import View
from vparse.vision.camera import Camera, pack_background, pack_camera
from vparse.vision.frames import Picture, Snippet
from vparse.vision.objects import Objects
from vparse.vision.settings import EvidenceSettings
from vparse.vision.table import encoded
from vparse.vision.window import Window

PART = 40  # windows in one file of a clip's parses


@lru_cache(maxsize=4)
def camera_stamp(camera: Camera) -> str:
    return digest([source_stamp(), _video_settings(camera.settings)], pack_camera(camera))


def _video_settings(settings: EvidenceSettings) -> list[object]:
    return [asdict(stage) for stage in (settings.foreground, settings.window, settings.shortlist)]


class Cache(Store):
    """Cameras, windows and parses, named by content. One that is deleted or cannot be read is made again."""

    def camera_key(
        self, pictures: Sequence[Picture], ignored: Array, size: float | None, settings: Settings
    ) -> str:
        facts = [source_stamp(), _video_settings(settings), settings.seed, settings.learning.megapixels, size]
        return f"camera-{digest([facts, settings.learning.empty], {'ignored': ignored, **_planes(pictures)})}"

    def observe(self, camera: Camera, snippet: Snippet) -> Window:
        """The camera's evidence, computed only if these very frames have not been seen."""
        name = f"windows-{camera_stamp(camera)}/{_snippet_stamp(snippet)}"
        if arrays := self.read(name):
            levels, points, view = (arrays.pop(name) for name in ("levels", "points", "view"))
            return camera.window(snippet, arrays, levels, points, View.unpacked(view))
        window = camera.observe(snippet)
        assert window.view
        facts = {"levels": window.levels, "points": window.points, "view": window.view.packed()}
        self.write(name, {**facts, **window.columns})
        return window

    def parses(self, key: str, like: Objects, rate: float) -> Iterator[Parsed] | None:
        """A clip's parses, if all of them are here."""
        index = self.read(f"parses-{key}/index")
        names = [f"parses-{key}/{n}" for n in range(int(index["parts"]))] if index else []
        if not names or not all(map(self.sound, names)):
            return None
        return (parsed for name in names for parsed in unpack(self.read(name), like, rate))

    def keeping(self, key: str, parses: Iterable[Parsed]) -> Iterator[Parsed]:
        """Pass a clip's parses on, and keep them."""
        parts = 0
        for batch in batches(parses, PART):
            self.write(f"parses-{key}/{parts}", pack(batch))
            parts += 1
            yield from batch
        self.write(f"parses-{key}/index", {"parts": np.array(parts)})


def _snippet_stamp(snippet: Snippet) -> str:
    arrays = _planes(snippet.with_neighbour) | {"times": snippet.times}
    for n, frame in enumerate(snippet.frames):
        if frame.boxes is not None:
            arrays[f"boxes {n}"] = frame.boxes
        if frame.labels is not None:
            arrays[f"labels {n}"] = encoded(frame.labels)
    if background := snippet.frames[0].background:
        captions = [(axis.start, axis.stop) for box in background.captions for axis in box]
        arrays |= pack_background(background) | {"captions": np.array(captions)}
        if background.registration and background.registration.warp is not None:
            arrays["warp"] = background.registration.warp
    return digest(snippet.gap if snippet.before else None, arrays)


def _planes(pictures: Sequence[Picture]) -> dict[str, Array]:
    planes = (plane for picture in pictures for plane in (picture.luma, picture.chroma, picture.levels))
    return {f"plane {n}": plane for n, plane in enumerate(p for p in planes if p is not None)}


# Fingerprints of settings and users' code, by which earlier work is known to be still good.


def plain_settings(values: Mapping[str, object]) -> dict[str, Value]:
    """Settings in a form that JSON can hold."""
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return {key: value if isinstance(value, Value) else repr(value) for key, value in plain.items()}


def stamps_of(model: Model) -> dict[str, str | None]:
    """For each term, measured node and function of the user's, a hash of its files; None if it has none."""
    stamps = {f"node {node.name}": _stamp([node.measure]) for node in model.nodes.values() if node.measure}
    stamps |= {name: _stamp([function]) for name, function in model.functions.items()}
    for name, term in model.parts.items():
        if not term.is_shipped:
            classes = [cls for cls in type(term).__mro__[:-1] if not cls.__module__.startswith("vparse.")]
            owners = [term, *classes]
            stamps[f"term {name}"] = _stamp([member for owner in owners for member in vars(owner).values()])
    return stamps


def _stamp(members: list[Any]) -> str | None:
    hashes = set()
    for member in members:
        if code := getattr(member, "__code__", None):
            if (member.__module__ or "").startswith("model_file_"):  # named by its content as it was run
                hashes.add(member.__module__)
            elif Path(code.co_filename).is_file():
                hashes.add(hashlib.sha256(Path(code.co_filename).read_bytes()).hexdigest())
                hashes.update(repr(cell.cell_contents) for cell in member.__closure__ or ())
            else:
                return None
    return digest(sorted(hashes)) if hashes else None
