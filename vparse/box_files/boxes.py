"""One clip's boxes, whatever file they came from."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.types import Array

MAX_EXTENT = 1e6  # pixels; far beyond any picture, and small enough for exact areas
MAX_LABEL = 40  # characters of a label that are kept
_WHOLE = re.compile(r"^([0-9]+)[.,]0+$")  # a class's number, written as a fraction


class Box(NamedTuple):
    """What a reader finds in one row."""

    where: str  # for messages
    frame: int
    sides: list[float]  # left, top, width, height
    confidence: float = 1.0
    id: int = -1
    label: str = ""


@dataclass(frozen=True, eq=False)
class Boxes:
    """A box may have no area, or reach beyond the picture."""

    source: Path
    frames: Array = field(repr=False)  # (N,) ascending, from 1
    rows: Array = field(repr=False)  # (N, 5): left, top, width, height, confidence on the file's own scale
    ids: Array = field(repr=False)  # (N,) of their tracks; negative where there is none
    labels: Array = field(repr=False)  # (N,) of their classes; empty where there is none
    relative: bool = False  # whether lengths are shares of the picture, and not pixels

    @classmethod
    def of(cls, source: Path, found: Iterable[Box], relative: bool = False) -> "Boxes":
        """Check the boxes, which may come in any order."""
        values, codes = array("d"), dict[str, int]()
        for box in found:
            if box.frame < 1:
                raise InputError(f"{box.where}: frame is {box.frame}; count frames from 1")
            if not (min(box.sides[2:]) >= 0 and all(abs(side) <= MAX_EXTENT for side in box.sides)):
                sides = ",".join(f"{side:g}" for side in box.sides)
                raise InputError(
                    f"{box.where}: {sides} is no box; give left, top, width and height in pixels"
                )
            code = codes.setdefault(_WHOLE.sub(r"\1", box.label)[:MAX_LABEL], len(codes))
            values.extend([box.frame, box.id, code, *box.sides, box.confidence])
        table = np.array(values).reshape(-1, 8)
        table = table[np.argsort(table[:, 0], kind="stable")]
        if not relative and 0 < table[:, 5:7].max(initial=0) <= 1:
            raise InputError(
                f"no box in {source} is larger than a pixel; give pixels, not shares of the picture"
            )
        frames, ids, label = table[:, :3].astype(np.int64).T
        return cls(source, frames.copy(), table[:, 3:], ids, np.array([*codes], object)[label], relative)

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
        return Boxes(
            self.source, self.frames[kept], self.rows[kept], self.ids[kept], self.labels[kept], self.relative
        )

    def counted(self) -> "Boxes":
        """True boxes without those whose flag, in the place of the confidence, is 0."""
        return self.where(self.rows[:, 4] != 0)
