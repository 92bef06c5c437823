"""A backend's answer, as the one evaluator scores it. No backend reports its own energy."""

from dataclasses import dataclass, field

import numpy as np

from vparse.errors import SolverError
from vparse.solve.problem.certificate import certify
from vparse.solve.problem.objective import Objective
from vparse.solve.relaxed.point import Point
from vparse.solve.relaxed.request import Request
from vparse.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A feasible z, for which energy - gap <= the optimum <= energy."""

    problem: Objective
    z: Array  # (H, K)
    energy: float
    gap: float
    backend: str
    solver: str  # the method or the CVXPY solver that really answered
    tol: float = 1e-6  # the relative gap that was promised
    trace: Array = field(default_factory=lambda: np.empty((0, 3)))  # (steps, 3): seconds, energy, gap
    iterates: Array | None = None  # (steps, H, K), if kept

    @property
    def bound(self) -> float:
        """No parse has a lower energy."""
        return self.energy - self.gap


def score(problem: Objective, request: Request, name: str, found: Point | Array, solver: str) -> Answer:
    """What the backend `name` found, with its energy and its certificate."""
    if isinstance(found, Point):  # the evaluator has scored it already
        z, energy, gap = found.z, found.energy, found.gap if problem.feasible(found.z) else np.inf
    else:
        z, energy, gap = found, problem.energy(found), 0.0 if name == "exact" else certify(problem, found)
    z.flags.writeable = False
    if not request.trace:
        request.note(z, energy, gap)
    tol = request.tol if request.iterations is None else max(request.tol, gap / max(1.0, abs(energy)))
    iterates = np.array(request.iterates) if request.keep_iterates else None
    return Answer(problem, z, energy, gap, name, solver, tol, np.array(request.trace), iterates)


def require_promise(answer: Answer, request: Request) -> None:
    """Refuse an answer whose gap is wider than was asked."""
    gap, allowance = answer.gap, request.allowance(answer.energy)
    if request.iterations is None and not gap <= allowance:
        fault = (
            f"stopped at a gap of {gap:.3g}" if gap < np.inf else "gave an answer that breaks a constraint"
        )
        raise SolverError(
            f"the {answer.backend} backend {fault}, where tol={answer.tol:g} allows a gap of "
            f"{allowance:.3g}; raise tol or choose another backend"
        )
