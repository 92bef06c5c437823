"""One clip's boxes, whatever file they came from."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.files.text import is_number, open_text
from vparse.types import Array

MAX_EXTENT = 1e6  # pixels; far beyond any picture, and small enough for exact areas
MAX_LABEL = 40  # characters of a label that are kept
_WHOLE = re.compile(r"^([0-9]+)[.,]0+$")  # a class's number, written as a fraction
# MOTChallenge's classes. The distractors are people on vehicles, static people, look-alikes and reflections.
MOT_CLASSES, PEDESTRIAN, DISTRACTORS = set(map(str, range(1, 14))), "1", ("2", "7", "8", "12")


class Box(NamedTuple):
    """What a reader finds in one row."""

    where: str  # for messages
    frame: int
    sides: list[float]  # left, top, width, height
    confidence: float = 1.0
    id: int = -1
    label: str = ""
    mot_class: bool = False  # whether the label is a bare number from the class column of MOTChallenge text


@dataclass(frozen=True, eq=False)
class Boxes:
    """A box may have no area, or reach beyond the picture."""

    source: Path
    frames: Array = field(repr=False)  # (N,) ascending, from 1
    rows: Array = field(repr=False)  # (N, 5): left, top, width, height, confidence on the file's own scale
    ids: Array = field(repr=False)  # (N,) of their tracks; negative where there is none
    labels: Array = field(repr=False)  # (N,) of their classes; empty where there is none
    relative: bool = False  # whether lengths are shares of the picture, and not pixels
    mot_classes: bool = False  # whether the labels are numbers of MOTChallenge's classes

    @classmethod
    def of(cls, source: Path, boxes: Iterable[Box], relative: bool = False) -> "Boxes":
        """Check the boxes, which may come in any order."""
        values, codes, numbered = array("d"), dict[str, int](), True
        for box in boxes:
            if box.frame < 1:
                raise InputError(f"{box.where}: frame is {box.frame}; count frames from 1")
            if not (min(box.sides[2:]) >= 0 and all(abs(side) <= MAX_EXTENT for side in box.sides)):
                sides = ",".join(f"{side:g}" for side in box.sides)
                raise InputError(
                    f"{box.where}: {sides} is no box; give left, top, width and height in pixels"
                )
            code = codes.setdefault(_WHOLE.sub(r"\1", box.label)[:MAX_LABEL], len(codes))
            values.extend([box.frame, box.id, code, *box.sides, box.confidence])
            numbered &= box.mot_class
        table = np.array(values).reshape(-1, 8)
        table = table[np.argsort(table[:, 0], kind="stable")]
        if not relative and 0 < table[:, 5:7].max(initial=0) <= 1:
            raise InputError(
                f"no box in {source} is larger than a pixel; give pixels, not shares of the picture"
            )
        frames, ids, label = table[:, :3].astype(np.int64).T
        labels = np.array([*codes], object)[label]
        mot_classes = numbered and PEDESTRIAN in codes and set(codes) <= MOT_CLASSES
        return cls(source, frames.copy(), table[:, 3:], ids, labels, relative, mot_classes)

    @property
    def last(self) -> int:
        """The last frame that has a box; 0 if none has."""
        return int(self.frames.max(initial=0))

    @property
    def has_ids(self) -> bool:
        """Whether every box has an id, which no other in its frame has."""
        pairs = np.column_stack([self.frames, self.ids])
        return 0 < len(pairs) == len(np.unique(pairs[self.ids >= 0], axis=0))

    def at(self, frame: int) -> Array:
        """The rows of one frame, in the file's order."""
        return self.rows[self.span(frame)]

    def span(self, frame: int) -> slice:
        return slice(*np.searchsorted(self.frames, [frame, frame + 1]))

    def where(self, kept: Array) -> "Boxes":
        return replace(
            self, frames=self.frames[kept], rows=self.rows[kept], ids=self.ids[kept], labels=self.labels[kept]
        )

    def in_pixels(self, size: tuple[int, int] | None) -> "Boxes":
        """With lengths in pixels, given the clip's width and height."""
        if not self.relative:
            return self
        if size is None:
            raise InputError(
                f"{self.source} has shares of a picture whose size is not known; give boxes in pixels"
            )
        return replace(self, rows=self.rows * (*size, *size, 1), relative=False)

    def counted(self) -> "Boxes":
        """The true boxes that are to be found: their flag, in the place of the confidence, is not 0.

        Of MOTChallenge's classes, only pedestrians are.
        """
        return self.where((self.rows[:, 4] != 0) & ((self.labels == PEDESTRIAN) | (not self.mot_classes)))

    def distractors(self, frame: int) -> Array:
        """Which of a frame's true boxes it is neither right nor wrong to report."""
        return np.isin(self.labels[self.span(frame)], DISTRACTORS) & self.mot_classes


def track_id(cell: str) -> int:
    """The id in a cell; -1 if it holds none."""
    number = float(cell.replace(",", ".")) if is_number(cell) else -1.0
    return int(number) if number.is_integer() and 0 <= number < 1e15 else -1


def listed_classes(paths: Iterable[Path]) -> list[str]:
    """The names of the classes, one a line, in the first of these files that exists."""
    for path in filter(Path.is_file, paths):
        with open_text(path) as file:
            return [line.strip().encode(errors="replace").decode() for line in file]
    return []
