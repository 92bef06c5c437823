"""An answer with its certificate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vparse.solve.display import html_table
from vparse.solve.parse import Parse
from vparse.solve.problem import Problem
from vparse.solve.simplex import corner
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.verify import Check

Backend = Callable[[Problem, float], ArrayLike]
"""A user's backend: takes a problem and the relative gap to reach, and returns an (H, K) z."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A feasible z, for which energy - gap <= the optimum <= energy."""

    problem: Problem
    z: Array  # (H, K)
    energy: float
    gap: float
    backend: str
    solver: str  # the method or the CVXPY solver that really answered
    tol: float = 1e-6  # the relative gap that was promised
    trace: Array = field(default_factory=lambda: np.empty((0, 3)))  # (steps, 3): seconds, energy, gap
    iterates: Array | None = None  # (steps, H, K), if kept
    check: "Check | None" = None  # what was verified

    @property
    def bound(self) -> float:
        """No parse has a lower energy."""
        return self.energy - self.gap

    def round(self) -> Parse:
        """An integral parse, by local search from z. It meets the problem's constraints."""
        from vparse.solve.rounding import round_off

        if self.backend == "exact":
            choice = np.where(self.z.any(axis=1), self.z.argmax(axis=1), -1)
        else:
            choice = round_off(self.problem, self.z)
        return Parse(self.problem, choice, self.problem.energy(corner(choice, self.z.shape[1])), self.bound)

    def __repr__(self) -> str:
        return f"<Solution: energy {self.energy:.8g}, gap {self.gap:.2g}, by {self.backend} ({self.solver})>"

    def _repr_html_(self) -> str:
        rows = {"energy": self.energy, "gap": self.gap, "backend": self.backend, "solver": self.solver}
        return html_table("Solution", rows | {"steps": len(self.trace), "verified": self.check or "no"})
