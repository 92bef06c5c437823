"""The opt-in cache of cameras, windows and parses. Entries are named by content, and may be deleted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache

import numpy as np

from vparse.evidence.camera import Camera
from vparse.evidence.features.given import GivenFeatures
from vparse.evidence.objects import Objects
from vparse.evidence.packing import pack_background, pack_camera, pack_window, unpack_camera, unpack_window
from vparse.evidence.picture import Picture
from vparse.evidence.settings import EvidenceSettings
from vparse.evidence.snippets import Snippet
from vparse.evidence.table import encoded
from vparse.evidence.window import Window
from vparse.graph.settings import Settings
from vparse.parallel.store import Store, digest, source_stamp
from vparse.scoring.parsed import Parsed, pack, unpack
from vparse.scoring.sequences import batches
from vparse.types import Array

PART = 40  # windows in one file of a clip's parses


@lru_cache(maxsize=4)
def camera_stamp(camera: Camera) -> str:
    return digest([source_stamp(), _video_settings(camera.settings)], pack_camera(camera))


def _video_settings(settings: EvidenceSettings) -> list[object]:
    return [asdict(stage) for stage in (settings.foreground, settings.window, settings.shortlist)]


class Cache(Store):
    """A folder of entries. One that cannot be read is made again."""

    def camera_key(
        self, pictures: Sequence[Picture], ignored: Array, size: float | None, settings: Settings
    ) -> str:
        facts = [source_stamp(), _video_settings(settings), settings.seed, settings.learning.megapixels]
        return digest([facts, size], {"ignored": ignored, **_planes(pictures)})

    def camera(self, key: str, settings: Settings) -> Camera | None:
        arrays = self.read(f"camera-{key}")
        return unpack_camera(arrays, settings) if arrays else None

    def keep_camera(self, key: str, camera: Camera) -> None:
        self.write(f"camera-{key}", pack_camera(camera))

    def observe(self, camera: Camera, snippet: Snippet) -> Window:
        """The camera's evidence, computed only if these very frames have not been seen."""
        name = f"windows-{camera_stamp(camera)}/{_snippet_stamp(snippet)}"
        given = camera.features if isinstance(camera.features, GivenFeatures) else None
        if arrays := self.read(name):
            window = unpack_window(arrays, camera, snippet)
        else:  # the user's features are never kept, as their code may change
            window = (replace(camera, features=given.learned) if given else camera).observe(snippet)
            self.write(name, pack_window(window))
        return given.measure(window, snippet) if given else window

    def parses(self, key: str, like: Objects) -> Iterator[Parsed] | None:
        """A clip's parses, if all of them are here."""
        index = self.read(f"parses-{key}/index")
        names = [f"parses-{key}/{n}" for n in range(int(index["parts"]))] if index else []
        if not names or not all(map(self.sound, names)):
            return None
        return (parsed for name in names for parsed in unpack(self.read(name), like))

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
    arrays |= {f"boxes {n}": frame.boxes for n, frame in enumerate(snippet.frames) if frame.boxes is not None}
    arrays |= {
        f"labels {n}": encoded(frame.labels)
        for n, frame in enumerate(snippet.frames)
        if frame.labels is not None
    }
    if background := snippet.frames[0].background:
        arrays |= pack_background(background)
        arrays["captions"] = np.array(
            [(axis.start, axis.stop) for box in background.captions for axis in box]
        )
        if background.registration and background.registration.warp is not None:
            arrays["warp"] = background.registration.warp
    return digest(snippet.gap if snippet.before else None, arrays)


def _planes(pictures: Sequence[Picture]) -> dict[str, Array]:
    planes = (
        plane
        for picture in pictures
        for plane in (picture.luma, picture.chroma, picture.levels)
        if plane is not None
    )
    return {f"plane {n}": plane for n, plane in enumerate(planes)}
