"""The objects of the windows around one, which are evidence about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vparse.evidence.table import Hypotheses, stacked
from vparse.types import Array

BEFORE, AFTER = 2, 1  # windows that are neighbours; each later one delays the results
LAG = "lag in frames"


@dataclass(frozen=True, eq=False, repr=False)
class Nearby(Hypotheses):
    """The objects that first parses, each of its own window alone, have found in neighbouring windows."""

    windows: int  # how many those are, the empty ones too

    @property
    def lag(self) -> Array:
        """(N,): from the window's middle to that of the object's own, in frames of the training clips."""
        return self.columns[LAG]


def gathered(tables: Sequence[Hypotheses], lags: Sequence[float]) -> Nearby:
    """The rows of several windows' tables, of which empty ones may lack columns."""
    rows = stacked(tables)
    lag = np.repeat(np.array(lags, np.float32), [len(table) for table in tables])
    return Nearby({**rows.columns, LAG: lag}, rows.perspective, rows.size, len(tables))
