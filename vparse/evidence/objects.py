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
    """Selected hypotheses, with the columns of their windows and those that only a parse can give."""

    prototypes: int  # K
    parses: Sequence[tuple[Window, Array]] = ()  # windows and choices; only terms of the energy get them

    @property
    def prototype(self) -> Array:
        """(N,): m, from 0."""
        return self.columns["prototype"]

    @property
    def members(self) -> Array:
        """(N, K): z."""
        return np.eye(self.prototypes)[self.prototype]

    @property
    def own_velocity(self) -> Array:
        """(N, 2): the velocity of the points that the parse gives to the object, in pixels a frame."""
        return self.columns["own_velocity"]

    @property
    def ground_pace(self) -> Array:
        """(N, 2): that velocity in usual heights a frame, the same near and far on level ground."""
        return self.perspective.over_ground(self.own_velocity, self.y)

    @property
    def place(self) -> Array:
        """(N, 2): where the box's foot stands, in typical heights."""
        return np.column_stack([self.x, self.y + self.height / 2]) / self.perspective.typical

    @property
    def wobble(self) -> Array:
        """(N,): how far those points' course strays from a straight line, in usual heights."""
        return self.columns["wobble"]

    @property
    def bulk(self) -> Array:
        """(N,): the area nearby that follows the same course, in squares of the usual height."""
        return self.columns["bulk"]

    @property
    def cluttered(self) -> Array:
        """(N,): whether it is amid clutter, such as snow. Only a track's rows know that."""
        return self.columns.get(CLUTTERED, np.zeros(len(self), bool))

    @property
    def typical_pace(self) -> float:
        """The speed of a brisk object, in heights a frame. Not the median, as many may stand."""
        return max(float(np.quantile(np.hypot(*self.pace.T), 0.75)), MIN_SPEED_HEIGHTS)

    def surprise(self, term: str) -> Array:
        """(N,): what a term of the energy made of each object."""
        return self[SURPRISE + term]

    def where(self, rows: Array | slice) -> Self:
        return replace(super().where(rows), parses=())

    def extended(self, columns: Mapping[str, Array]) -> "Objects":
        """With more columns."""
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
