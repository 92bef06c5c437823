"""A backend's answer, as the one evaluator scores it. No backend reports its own energy."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vparse.errors import SolverError
from vparse.solve.problem.certificate import certify
from vparse.solve.problem.objective import Objective
from vparse.solve.relaxed.point import Point
from vparse.solve.relaxed.request import Request
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A feasible z, for which energy - gap <= the optimum <= energy. `Solution` describes the fields."""

    problem: Objective
    z: Array
    energy: float
    gap: float
    backend: str
    solver: str
    tol: float = 1e-6
    trace: Array = field(default_factory=lambda: np.empty((0, 3)))
    iterates: Array | None = None
    multipliers: Array | None = None
    finished: bool = True

    @property
    def bound(self) -> float:
        """The energy less the gap, in nats. No parse has a lower energy."""
        return self.energy - self.gap

    @property
    def claim(self) -> "Claim":
        """The answer without its problem.

        :meta private:
        """
        return Claim(self.z, self.energy, self.backend, self.solver, self.tol, self.multipliers)


class Claim(NamedTuple):
    """An answer without its problem, which is too large to send back from a worker."""

    z: Array
    energy: float
    backend: str
    solver: str
    tol: float
    multipliers: Array | None

    def about(self, problem: Objective) -> Answer | None:
        """The answer, scored on its problem as compiled again; None if the problem has changed."""
        if self.z.shape != problem.cost.shape:
            return None
        if not abs(problem.energy(self.z) - self.energy) <= 1e-6 * max(1.0, abs(self.energy)):
            return None
        # The last digits of the evidence may differ between machines, and the gap with them.
        return score(problem, Request(1.01 * self.tol), self.backend, self.z, self.solver, self.multipliers)


def score(
    problem: Objective,
    request: Request,
    name: str,
    found: Point | Array,
    solver: str,
    multipliers: Array | None = None,
) -> Answer:
    """What the backend `name` found, with its energy and its certificate."""
    z = found.z if isinstance(found, Point) else found
    if isinstance(found, Point) and not problem.extras:  # the evaluator has scored it already
        energy = found.energy
        gap = found.gap if problem.feasible(z) else np.inf
    else:
        if problem.extras and not problem.obstacle:
            problem.expressions.check_gradients(z)
        energy = problem.energy(z)
        gap = 0.0 if name == "exact" else certify(problem, z, multipliers)
    z.flags.writeable = False
    if not request.trace:
        request.note(z, energy, gap)
    finished = gap <= request.allowance(energy)
    tol = request.tol if finished or request.iterations is None else gap / max(1.0, abs(energy))
    iterates = np.array(request.iterates) if request.keep_iterates else None
    trace = np.array(request.trace)
    return Answer(problem, z, energy, gap, name, solver, tol, trace, iterates, multipliers, finished)


def require_promise(answer: Answer, request: Request) -> None:
    """Refuse an answer that has no finite bound, or whose gap is wider than was asked."""
    problem, backend = answer.problem, f"the {answer.backend} backend"
    if problem.extras and (broken := problem.expressions.broken(answer.z)):
        raise SolverError(
            f"{backend} gave an answer that breaks a constraint of {broken[0]!r}; choose another backend"
        )
    if not np.isfinite(answer.bound):
        raise SolverError(
            f"{backend} found no finite energy and bound (energy {answer.energy:.3g}, gap {answer.gap:.3g}); "
            "make the steepest term less steep, or choose another backend"
        )
    if request.iterations is None and not answer.finished:
        raise SolverError(
            f"{backend} stopped at a gap of {answer.gap:.3g}, where tol={answer.tol:g} allows a gap of "
            f"{request.allowance(answer.energy):.3g}; raise tol or choose another backend"
        )
