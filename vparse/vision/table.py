"""What is known of each hypothesis: the table that terms read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from vparse.errors import ModelError
from vparse.io.box_formats import MAX_LABEL
from vparse.settings import suggest
from vparse.types import Array
from vparse.vision.geometry import Perspective

# These names have spaces, so that they leave the plain ones to the nodes of users' models.
COLOURS, CHANGE, OUTLINE = "colours of bands", "share that changes", "share of outline"
LABEL, TRACK = "letters of label", "id of track"


def encoded(labels: Sequence[str] | Array) -> Array:
    """Texts as rows of code points, since columns and scene files hold numbers only."""
    return np.array(labels, f"<U{MAX_LABEL}").view("<u4").reshape(-1, MAX_LABEL)


def decoded(rows: Array) -> list[str]:
    return np.ascontiguousarray(rows, "<u4").view(f"<U{MAX_LABEL}").ravel().tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Hypotheses:
    """A table with a row for each of H hypotheses, which are boxes that last T frames.

    Lengths are pixels at the scene's working scale. Places are in the scene's own view, also if the camera
    has moved. Speeds are per frame of the training clips, whatever the rate of this clip.

    Attributes
    ----------
    columns : mapping of str to ndarray
        The arrays behind the properties, each with H rows. `table["name"]` gives one, such as that of a
        node from `Model.observe`, and raises `ModelError` if there is none.
    perspective : Perspective
        The size of normal objects, in pixels: `perspective.height(y)` is the *usual height* of one that is
        centred on row y, and `perspective.typical` the *typical height* for the whole view.
    size : tuple of int
        The width and height of a frame at the working scale.
    """

    columns: Mapping[str, Array]
    perspective: Perspective
    size: tuple[int, int]

    def __len__(self) -> int:
        return len(self.tubes)

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise ModelError(f"nothing named {name!r} was observed; {suggest(name, self.columns)}")
        return self.columns[name]

    def where(self, rows: Array | slice) -> Self:
        """Select some of the rows.

        Parameters
        ----------
        rows : ndarray or slice
            Indices, a boolean mask of shape (H,), or a slice.

        Returns
        -------
        Self
            A table of the same class, with those rows of every column.
        """
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # `take` is several times as quick
            return replace(self, columns={name: array.take(rows, 0) for name, array in self.columns.items()})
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
        """(H, T, 4): where shapes are pasted. The boxes, widened by shadows that a detector leaves out."""
        return self.perspective.reached(self.boxes)

    @property
    def x(self) -> Array:
        """(H,): the column of the box's centre in the middle frame."""
        return self.tubes[:, self.tubes.shape[1] // 2, 0]

    @property
    def y(self) -> Array:
        """(H,): the row of the box's centre in the middle frame."""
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
        """(H, 2): the median velocity of the box's points, rightwards and downwards, in pixels a frame."""
        return self.columns["velocity"]

    @property
    def pace(self) -> Array:
        """(H, 2): the velocity in usual heights a frame, which perspective changes less."""
        return self.velocity / self.perspective.height(self.y)[:, None]

    @property
    def descriptor(self) -> Array:
        """(H, D): image derivatives reduced by PCA, then nine numbers on outline and motion.

        Its variance in training is 1 in all. `shortlist.descriptor=derivatives` leaves out the nine.
        """
        return self.columns["descriptor"]

    @property
    def colours(self) -> Array:
        """(H, 9): the foreground's mean Y, Cb and Cr (0 to 255), in each of three bands from head to foot."""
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
        """(H,): a list of the classes that the user's detector gave; empty texts where there is none."""
        return decoded(self.columns[LABEL]) if LABEL in self.columns else [""] * len(self)

    @property
    def objectness(self) -> Array:
        """(H,): the proposal stage's probability that it is an object, `P(o = 1 | d)`."""
        return 1 / (1 + np.exp(-np.clip(self.columns["log_odds"].astype(np.float64), -60, 30)))


T = TypeVar("T", bound=Hypotheses)


def stacked(tables: Sequence[T]) -> T:
    """The first table that has rows, with the rows of all. Empty ones may lack columns."""
    full = [table for table in tables if len(table)] or tables[:1]
    columns = {name: np.concatenate([table[name] for table in full]) for name in full[0].columns}
    return replace(full[0], columns=columns)
