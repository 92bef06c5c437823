"""What is known of each hypothesis: the table that terms read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from vparse.box_files.boxes import MAX_LABEL
from vparse.errors import ModelError
from vparse.evidence.perspective import Perspective
from vparse.settings import suggest
from vparse.types import Array

# These names have spaces, so that they leave the plain ones to the nodes of users' models.
COLOURS, CHANGE, OUTLINE = "colours of bands", "share that changes", "share of outline"
LABEL = "letters of label"


def encoded(labels: Sequence[str] | Array) -> Array:
    """Texts as rows of code points, since columns and scene files hold numbers only."""
    return np.array(labels, f"<U{MAX_LABEL}").view("<u4").reshape(-1, MAX_LABEL)


def decoded(rows: Array) -> list[str]:
    return np.ascontiguousarray(rows, "<u4").view(f"<U{MAX_LABEL}").ravel().tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Hypotheses:
    """Columns with a row per hypothesis. Lengths are pixels at the scene's working scale.

    `table["name"]` gives any column, those of a model's own observed nodes too.
    """

    columns: Mapping[str, Array]
    perspective: Perspective
    size: tuple[int, int]  # of a frame: width, height

    def __len__(self) -> int:
        return len(self.tubes)

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise ModelError(f"nothing named {name!r} was observed; {suggest(name, self.columns)}")
        return self.columns[name]

    def where(self, rows: Array | slice) -> Self:
        """Some of the rows."""
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # `take` is several times as quick
            return replace(self, columns={name: each.take(rows, 0) for name, each in self.columns.items()})
        return replace(self, columns={name: column[rows] for name, column in self.columns.items()})

    @property
    def tubes(self) -> Array:
        """(H, T, 3): the centre x, centre y and height in each frame."""
        return self.columns["tubes"]

    @property
    def boxes(self) -> Array:
        """(H, T, 4): the centre x, centre y, width and height in each frame."""
        boxes = self.perspective.boxes(self.tubes)
        if "widths" in self.columns:  # without them, all boxes have the usual proportions
            boxes[..., 2] = self.columns["widths"]
        return boxes

    @property
    def footprints(self) -> Array:
        """(H, T, 4): where its shape is pasted. With a detector, that is its box and its shadow."""
        return self.perspective.reached(self.boxes)

    @property
    def x(self) -> Array:
        """(H,): the centre's column in the middle frame."""
        return self.tubes[:, self.tubes.shape[1] // 2, 0]

    @property
    def y(self) -> Array:
        """(H,): the centre's row in the middle frame."""
        return self.tubes[:, self.tubes.shape[1] // 2, 1]

    @property
    def height(self) -> Array:
        """(H,): the box's height in the middle frame."""
        return self.tubes[:, self.tubes.shape[1] // 2, 2]

    @property
    def width(self) -> Array:
        """(H,): the box's width in the middle frame."""
        if "widths" in self.columns:
            return self.columns["widths"][:, self.tubes.shape[1] // 2]
        return self.perspective.aspect * self.height

    @property
    def scale(self) -> Array:
        """(H,): the height over the usual height at that row."""
        return self.height / self.perspective.height(self.y)

    @property
    def velocity(self) -> Array:
        """(H, 2): the median velocity of the box's points, in pixels a frame."""
        return self.columns["velocity"]

    @property
    def pace(self) -> Array:
        """(H, 2): the velocity in usual heights a frame, which perspective changes less."""
        return self.velocity / self.perspective.height(self.y)[:, None]

    @property
    def descriptor(self) -> Array:
        """(H, D): appearance and motion, reduced by PCA."""
        return self.columns["descriptor"]

    @property
    def colours(self) -> Array:
        """(H, 9): the foreground's mean Y, Cb and Cr, in three bands from head to foot."""
        return self[COLOURS]

    @property
    def change(self) -> Array:
        """(H,): the share of the box that foreground covers or uncovers from one frame to the next."""
        return self[CHANGE]

    @property
    def outline(self) -> Array:
        """(H,): near 1 if its outline is in the frame, and near 0 if in the background, as a ghost's is."""
        return self[OUTLINE]

    @property
    def labels(self) -> list[str]:
        """(H,): the class that the user's detector gave it; empty where there is none."""
        return decoded(self.columns[LABEL]) if LABEL in self.columns else [""] * len(self)

    @property
    def objectness(self) -> Array:
        """(H,): the detector's probability of an object, P(o = 1 | d)."""
        return 1 / (1 + np.exp(-np.clip(self.columns["log_odds"].astype(np.float64), -60, 30)))


T = TypeVar("T", bound=Hypotheses)


def stacked(tables: Sequence[T]) -> T:
    """The first table that has rows, with the rows of all. Empty ones may lack columns."""
    full = [table for table in tables if len(table)] or tables[:1]
    columns = {name: np.concatenate([table[name] for table in full]) for name in full[0].columns}
    return replace(full[0], columns=columns)
