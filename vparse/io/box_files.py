"""Finding each clip's boxes, and telling whether they are the right ones."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.io.box_formats import CVAT_EXPORT, FORMATS, Boxes, frame_files, read_table, read_yolo
from vparse.io.text import folded, open_text
from vparse.types import PathLike

SUFFIXES = {suffix: read for read, suffixes, _ in FORMATS for suffix in suffixes}  # with their readers
MIN_BOXES = 20  # with fewer, corners (x2, y2) cannot be told from sizes (width, height)
MAX_OUTSIDE = 0.2  # the share of the boxes whose centres may lie outside the picture


def read_boxes(path: PathLike, clip: str = "") -> Boxes:
    """Read a file in any of the `FORMATS`, or `clip`'s files in a YOLO folder. A missing confidence is 1."""
    path = Path(path)
    if path.is_dir():
        return Boxes.of(path, read_yolo(path, clip), relative=True)
    with open_text(path) as file:
        head = "".join(file.read(1000).lstrip("\ufeff").split())
    by_suffix = SUFFIXES.get(path.suffix.lower(), read_table) if head else read_table  # an empty one
    read = next((read for read, _, start in FORMATS if start and re.match(start, head)), by_suffix)
    return Boxes.of(path, read(path))


def find_box_files(path: PathLike, clips: Sequence[str]) -> dict[str, Path]:
    """The file of each clip: `path` itself if there is one clip, or `<clip>.txt` in the folder `path`.

    A folder that has YOLO's files for some of the clips stands for the file of each.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"cannot read boxes from {path}: there is no such file or folder; check the path")
    if not path.is_dir():
        if len(clips) > 1:
            raise InputError(
                f"{path} has the boxes of one clip, but there are {len(clips)}; "
                "name a folder that holds <clip>.txt for each"
            )
        return dict.fromkeys(clips, path)
    files = {folded(file.name): file for file in sorted(path.iterdir())}
    by_clip = {}
    for clip in clips:
        candidates = (path / (clip + suffix) for suffix in SUFFIXES)
        tried = (exact if exact.exists() else files.get(folded(exact.name)) for exact in candidates)
        if file := next(filter(None, tried), None):
            by_clip[clip] = file
    # The tables of clips `gate` and `gate_2` have such names too, but then every clip has one.
    framed = frame_files(path) if len(by_clip) < len(clips) else {}
    if any(folded(clip) in framed for clip in clips):
        return dict.fromkeys(clips, path)
    if missing := next((clip for clip in clips if clip not in by_clip), None):
        if framed and not by_clip:
            raise InputError(
                f"{path} has YOLO files such as {next(iter(framed.values()))[0][1].name}, and none of clip "
                f"{missing}; name them {missing}_<frame>.txt"
            )
        if not by_clip and any(name.endswith(".xml") for name in files):
            raise InputError(f"{path} holds no {missing}.txt, and its XML is not read; {CVAT_EXPORT}")
        raise InputError(
            f"{path} holds no {missing}.txt; add it, empty if clip {missing} has no boxes, "
            "or name the file itself"
        )
    return by_clip


class BoxFile:
    """A detector's boxes for one clip. Given their `stamp`, they are read only when they are needed."""

    def __init__(
        self, path: PathLike, stamp: str | None = None, clip: str = "", classes: Sequence[str] | None = None
    ) -> None:
        self.path, self.clip, self.classes = str(Path(path).absolute()), clip, classes
        if not stamp:
            self._all = read_boxes(path, clip)
        self.stamp = stamp or _stamp(self.boxes)  # a hash of them

    @property
    def recipe(self) -> list[object]:
        """The arguments that give it again."""
        plain = not self.classes and not Path(self.path).is_dir()
        return [self.path, self.stamp, *(() if plain else (self.clip, self.classes))]

    @cached_property
    def _all(self) -> Boxes:
        boxes = read_boxes(self.path, self.clip) if Path(self.path).exists() else None
        if not (boxes and _stamp(boxes.of_classes(self.classes)).startswith(self.stamp)):
            raise InputError(f"the detections in {self.path} have gone or changed since the run")
        return boxes

    @cached_property
    def boxes(self) -> Boxes:
        """Those of the wanted classes."""
        return self._all.of_classes(self.classes)

    def doubts(self, size: tuple[int, int], length: int | None) -> Iterator[str]:
        """Signs that they are not those of a clip with this size and number of frames."""
        boxes = self.boxes
        labels = sorted(filter(None, set(self._all.labels)))
        low, sides = np.hsplit(boxes.rows[:, :4], 2)
        if not len(self._all.rows):
            yield f"{self.path} has no box for it, so only its foreground is parsed; check the detector"
        elif self.classes and not labels:
            yield f"the boxes in {self.path} have no classes, so all of them are used"
        elif not len(boxes.rows):
            yield f"no box in {self.path} is of the wanted classes; it has {', '.join(labels[:10])}"
        # If the sides are really second corners, they exceed the first, and follow it across the picture.
        elif len(low) >= MIN_BOXES and (sides > low).all() and low[:, 0].std() > (sides - low)[:, 0].std():
            yield f"the boxes in {self.path} look like corners; if so, name them x1,y1,x2,y2 in a header"
        elif ((low + sides / 2 < 0) | (low + sides / 2 > size)).any(axis=1).mean() > MAX_OUTSIDE:
            yield f"many boxes in {self.path} lie outside its {size[0]}x{size[1]} pixels; check their scale"
        if length and boxes.last > length:
            yield f"it has {length} frames, but {self.path} goes on to {boxes.last}; check the file"


def _stamp(boxes: Boxes) -> str:
    """A hash of the boxes, then one of their labels. Runs of release 0.2.0 stored only the first."""
    parts = [boxes.frames.tobytes() + boxes.rows.tobytes()]
    if any(boxes.labels):
        parts.append("\n".join(boxes.labels).encode())
    return "".join(hashlib.sha256(part).hexdigest()[:32] for part in parts)
