"""A tracker's output as a clip. It has boxes with ids, and its pictures are blank."""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vparse.box_files import SUFFIXES, Boxes, BoxFile
from vparse.errors import InputError
from vparse.video.clip import Clip, Frame
from vparse.video.extent import checked_rate
from vparse.video.images import Form, Size
from vparse.video.listing import entries
from vparse.video.naming import safe_name, unique_names

GREY = 96  # of its pictures, on which boxes of any colour show
MAX_FRAMES, MAX_SIDE = 10**7, 2**14  # four days; and pixels, as a zone or a report draws the picture


class TrackClip(Clip):
    """It runs from frame 1 to its last box. Its picture is as large as `least`, and as its boxes need."""

    def __init__(self, path: Path, fps: float | None, classes: Sequence[str] | None, least: Size) -> None:
        super().__init__(safe_name(path.stem), str(path.absolute()))
        self.fps, self._classes, self._least = fps, classes, least

    @cached_property
    def boxes(self) -> Boxes:
        boxes = BoxFile(self._where, classes=self._classes).boxes
        if not len(boxes.rows):
            raise InputError(
                f"{self._where} has no box{' of those classes' * bool(self._classes)}; leave it out"
            )
        if (boxes.ids < 0).any():
            raise InputError(
                f"{self._where} has boxes without an id; give a tracker's output, not a detector's"
            )
        pairs, counts = np.unique(np.column_stack([boxes.frames, boxes.ids]), axis=0, return_counts=True)
        if counts.max() > 1:
            frame, track = pairs[counts.argmax()]
            raise InputError(f"{self._where} has the id {track} twice in frame {frame}; give each its own")
        if boxes.last > MAX_FRAMES or (boxes.rows[:, :2] + boxes.rows[:, 2:4]).max() > MAX_SIDE:
            raise InputError(
                f"{self._where} goes past frame {MAX_FRAMES:,} or pixel {MAX_SIDE:,}, the limits; count "
                "frames from 1, and give boxes in pixels"
            )
        self.length = boxes.last
        self.duration = self.fps and boxes.last / self.fps
        return boxes

    @cached_property
    def size(self) -> Size:
        right, bottom = (self.boxes.rows[:, :2] + self.boxes.rows[:, 2:4]).max(axis=0)
        return max(math.ceil(right), self._least[0]), max(math.ceil(bottom), self._least[1])

    @property
    def count(self) -> int:
        return self.boxes.last

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"tracks": [self._classes, self._least]}

    def _content_hash(self) -> str:
        return hashlib.sha256(Path(self._where).read_bytes() + repr(self._classes).encode()).hexdigest()[:32]

    def _read(self, first: int, last: int | None, form: Form) -> Iterator[Frame]:
        blank = Frame.of(0, None, np.full(form.size[::-1], GREY, np.uint8), form)
        for number in range(first, min(last or self.count, self.count) + 1):
            yield Frame(number, None, blank.image)


def find_tracks(
    sources: object, fps: float | None, classes: Sequence[str] | None = None, least: Size = (16, 16)
) -> list[Clip]:
    """The clips in some files of boxes, or in folders of such files."""
    files: list[Path] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"tracks cannot be a {type(source).__name__}; name files of boxes, or their folder"
            )
        if not (path := Path(source)).exists():
            raise InputError(f"{path} does not exist; check the path")
        listed = (file for file in entries(path) if file.suffix.lower() in SUFFIXES) if path.is_dir() else ()
        # Labels, and the names of classes, often lie beside the tracks.
        files += [file for file in listed if file.stem.lower() not in ("labels", "classes")] or [path]
        if files[-1].is_dir():
            raise InputError(f"{path} holds no file of tracks; give files that end in {', '.join(SUFFIXES)}")
    clips: list[Clip] = [TrackClip(file, checked_rate(fps), classes, least) for file in dict.fromkeys(files)]
    for clip, name in zip(clips, unique_names(clips), strict=True):
        clip.name = name
    return clips
