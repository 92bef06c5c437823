"""The objects of parses: the table from which terms learn, and which read-outs score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vparse.evidence.gait import measure_gait
from vparse.evidence.proposals.points import MIN_SPEED_HEIGHTS
from vparse.evidence.table import Hypotheses, stacked
from vparse.evidence.window import Window
from vparse.types import Array

SURPRISE = "surprise of "
CLUTTERED = "is in clutter"


@dataclass(frozen=True, eq=False, repr=False)
class Objects(Hypotheses):
    """The H hypotheses that parses have selected: what terms learn from, and what read-outs score.

    `len(objects)` is H, and T counts the frames of a window. The properties `x`, `y`, `width`, `height`,
    `boxes`, `tubes`, `footprints`, `scale`, `velocity`, `pace`, `descriptor`, `objectness`, `colours`,
    `change`, `outline` and `labels` are those of a `Window`. Only a parse can give the others: `prototype`,
    `members`, `place`, `own_velocity`, `ground_pace`, `wobble`, `bulk`, `cluttered`, `typical_pace` and
    the method `surprise`.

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
    prototypes : int
        K, the number of prototypes.
    parses : sequence of (Window, ndarray)
        The windows that the objects come from, each with its choice: a prototype for each hypothesis, or -1.
        Only the `learn` of a term of the energy gets them, and `where` drops them.
    """

    prototypes: int
    parses: Sequence[tuple[Window, Array]] = ()

    @property
    def prototype(self) -> Array:
        """(H,): the node m, which is the index of its prototype, from 0."""
        return self.columns["prototype"]

    @property
    def members(self) -> Array:
        """(H, K): its row of z, with 1 at its prototype and 0 elsewhere."""
        return np.eye(self.prototypes)[self.prototype]

    @property
    def own_velocity(self) -> Array:
        """(H, 2): the velocity of the points that the parse gives to the object, in pixels a frame."""
        return self.columns["own_velocity"]

    @property
    def ground_pace(self) -> Array:
        """(H, 2): `own_velocity` over level ground, in heights a frame, so the same near and far."""
        return self.perspective.over_ground(self.own_velocity, self.y)

    @property
    def place(self) -> Array:
        """(H, 2): the x and y at which the box's foot stands, in typical heights."""
        return np.column_stack([self.x, self.y + self.height / 2]) / self.perspective.typical

    @property
    def wobble(self) -> Array:
        """(H,): how far the course of its points strays from a straight line, in usual heights.

        It is 1, far more than any walker's, for an object without points or with fewer than four frames.
        """
        return self.columns["wobble"]

    @property
    def bulk(self) -> Array:
        """(H,): the area nearby that follows the course of its points, in squares of the usual height."""
        return self.columns["bulk"]

    @property
    def cluttered(self) -> Array:
        """(H,): whether it is amid clutter, such as snow. Only read-outs are told."""
        return self.columns.get(CLUTTERED, np.zeros(len(self), bool))

    @property
    def typical_pace(self) -> float:
        """The speed of a brisk object, in usual heights a frame. The upper quartile, as many may stand."""
        return max(float(np.quantile(np.hypot(*self.pace.T), 0.75)), MIN_SPEED_HEIGHTS)

    def surprise(self, term: str) -> Array:
        """Look up how abnormal a term of the energy found each object.

        Parameters
        ----------
        term : str
            The name of a cost or a likelihood of the model, such as "velocity".

        Returns
        -------
        ndarray, shape (H,)
            What the term's own `surprise` gave, before any calibration.

        Raises
        ------
        ModelError
            If the objects have no surprise of that name.
        """
        return self[SURPRISE + term]

    def where(self, rows: Array | slice) -> Self:
        return replace(super().where(rows), parses=())

    def extended(self, columns: Mapping[str, Array]) -> "Objects":
        """With more columns.

        :meta private:
        """
        return replace(self, columns={**self.columns, **columns})

    def __repr__(self) -> str:
        return f"<{len(self)} objects: {', '.join(self.columns)}>"


def selected(window: Window, choice: Array, prototypes: int) -> Objects:
    """The objects of one parse."""
    on = choice >= 0
    columns = {name: column[on] for name, column in window.columns.items()} | {"prototype": choice[on]}
    columns |= measure_gait(window, on)
    return Objects(columns, window.perspective, window.size, prototypes, [(window, choice)])


def joined(tables: Sequence[Objects]) -> Objects:
    """The rows of all the tables. Empty ones may lack columns."""
    return replace(stacked(tables), parses=[parse for table in tables for parse in table.parses])
