"""An integral answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vparse.solve.problem.display import html_facts
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import corner
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """Which hypotheses are on, and with which prototypes. `Parse` describes the fields."""

    problem: Objective
    choice: Array
    energy: float
    bound: float

    @property
    def distance(self) -> float:
        """The energy above the bound, in nats: the most that a better parse could gain."""
        return max(0.0, self.energy - self.bound)

    @property
    def z(self) -> Array:
        """The choice as an (H, K) array of 0 and 1."""
        return corner(self.choice, self.problem.cost.shape[1])

    @cached_property
    def terms(self) -> dict[str, float]:
        """The energy by term, in nats. The problem's constant is part of the likelihood's."""
        problem, z = self.problem, self.z
        shares = {name: float((part * z).sum()) for name, part in problem.parts.items()}
        if problem.extras:
            for name, penalty in problem.expressions.penalties(z).items():
                shares[name] = shares.get(name, 0.0) + penalty
        if problem.rows:
            x, pixels = problem.exposure(z), problem.pixels
            for name, rows in problem.rows.items():
                own = pixels.on[rows] @ problem.nonlinear(x[rows], rows) + pixels.off[rows] @ x[rows]
                shares[name] = shares.get(name, 0.0) + float(own)
        rest = self.energy - sum(shares.values())
        shares[problem.likelihood] = shares.pop(problem.likelihood, 0.0) + rest
        return shares

    def __repr__(self) -> str:
        on = f"{np.count_nonzero(self.choice >= 0)} of {len(self.choice)} hypotheses on"
        return f"<Parse: {on}, energy {self.energy:.8g}, {self.distance:.3g} above the bound>"

    def _repr_html_(self) -> str:
        names = self.problem.names or range(len(self.choice))
        on = ", ".join(f"{name} ({k})" for name, k in zip(names, self.choice, strict=True) if k >= 0)
        rows = {"on (prototype)": on or "none", "energy": self.energy, "above the bound": self.distance}
        return html_facts("Parse", rows | {f"term {name}": share for name, share in self.terms.items()})


def scored(problem: Objective, choice: Array, bound: float = -np.inf) -> Assignment:
    """A choice with its energy, which is infinite if it breaks a constraint."""
    z = corner(choice, problem.cost.shape[1])
    return Assignment(problem, choice, problem.energy(z) if problem.feasible(z) else np.inf, bound)
