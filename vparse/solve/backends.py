"""From a problem to an answer: a backend is chosen and run, and the one evaluator scores its z."""

import time
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from inspect import isgeneratorfunction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError, SolverError
from vparse.io.user_code import blame, failure, run_file
from vparse.solve.integral import exact
from vparse.solve.problem.checks import in_simplexes
from vparse.solve.problem.energy import corner, project
from vparse.solve.problem.objective import Objective, has_rows
from vparse.solve.problem.pieces import relaxable, settled
from vparse.solve.problem.rows import SLACK
from vparse.solve.relaxed import descent
from vparse.solve.relaxed.answer import Check, Request, certify, check
from vparse.solve.relaxed.descent import Point
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    from vparse.solve.public import Problem

Backend = Callable[["Problem", float], ArrayLike | Iterator[ArrayLike]]
"""A user's backend: takes a problem and the relative gap to reach, and returns or yields an (H, K) z."""


def _fast(problem: Objective, request: Request) -> tuple[Any, ...]:
    if not has_rows(problem):
        return descent.solve_fast(problem, request), "spectral-newton"
    z, multipliers = descent.solve_constrained(problem, request)
    return z, "constrained-newton", multipliers


def _conic(problem: Objective, request: Request) -> tuple[Array, str]:
    from vparse.solve.relaxed.conic import solve_conic  # CVXPY takes a second to import

    return solve_conic(problem, request)


# A backend is registered by its line here. It returns z, its method's name, and perhaps the multipliers.
SHIPPED: dict[str, Callable[["Problem", Request], tuple[Any, ...]]] = {
    "fast": _fast,
    "plain": lambda problem, request: (descent.solve_plain(problem, request), "fixed-step"),
    "cvxpy": _conic,
    "exact": lambda problem, _: (corner(exact.best_choice(problem), problem.cost.shape[1]), "enumeration"),
}
BACKENDS = ("auto", *SHIPPED)
_ITERATIVE = ("fast", "plain")
MAX_SLACK = 1e-3  # by which a user's z may leave the simplexes, however loose the tolerance is


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A backend's z, scored. The public `Solution` describes its fields, and adds its methods."""

    problem: "Problem"
    z: Array
    energy: float
    gap: float
    backend: str
    solver: str
    tol: float
    trace: Array
    iterates: Array | None
    multipliers: Array | None
    finished: bool
    check: Check | None = None

    @property
    def bound(self) -> float:
        """The energy less the gap, in nats. No parse has a lower energy."""
        return self.energy - self.gap

    @property
    def claim(self) -> "Claim":
        """The solution without its problem.

        :meta private:
        """
        return Claim(self.z, self.energy, self.backend, self.solver, self.tol, self.multipliers)


class Claim(NamedTuple):
    """A solution without its problem, which is too large to send back from a worker."""

    z: Array
    energy: float
    backend: str
    solver: str
    tol: float
    multipliers: Array | None

    def about(self, problem: "Problem") -> Answer | None:
        """The solution, scored on its problem as compiled again; None if the problem has changed."""
        allowance = 1e-6 * max(1.0, abs(self.energy))
        if self.z.shape != problem.cost.shape or not abs(problem.energy(self.z) - self.energy) <= allowance:
            return None
        # The last digits of the evidence may differ between machines, and the gap with them.
        return _score(problem, Request(1.01 * self.tol), self.backend, self.z, self.solver, self.multipliers)


def require_backend(backend: str | Backend) -> str | Backend:
    """A shipped backend's name, or a function, which is loaded if it is given as FILE.py:FUNCTION."""
    if callable(backend) or backend in BACKENDS:
        return backend
    file, _, name = str(backend).rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(
            f"there is no backend {backend!r}; choose from {', '.join(BACKENDS)}, or give FILE.py:FUNCTION"
        )
    if not Path(file).is_file():
        raise InputError(f"the backend's file {file} does not exist; check the path")
    try:
        function = getattr(run_file(Path(file)), name, None)
    except Exception as error:
        raise InputError(failure(f"the backend's file {file}", error)) from error
    if not callable(function):
        raise InputError(
            f"{file} has no function {name!r}; define {name or 'one'}(problem, tol), which returns z"
        )
    return function


def route(problem: Objective, backend: str | Backend) -> tuple[str, str | None]:
    """`Problem.route`, of a problem that is `relaxable`."""
    if callable(backend := require_backend(backend)):
        name = getattr(backend, "__name__", type(backend).__name__)
        return (f"user's {name}" if name in BACKENDS else name), None
    obstacle = problem.obstacle
    if backend == "auto":
        return ("cvxpy", obstacle) if obstacle else ("fast", None)
    if backend == "plain" and not obstacle and has_rows(problem):
        obstacle = "it takes no constraints or hinges"
    if obstacle and backend in _ITERATIVE:
        raise InputError(
            f"the {backend} backend cannot solve this: {obstacle}; use the backend auto or cvxpy"
        )
    return backend, None


def run(
    problem: "Problem", backend: str | Backend, request: Request, verify: bool, save_to: PathLike | None
) -> Answer:
    """`Problem.solve`. All backends but "exact" get finite costs in the place of what is certain."""
    relaxed = relaxable(problem)
    answer = _answer(problem if backend == "exact" else relaxed, backend, request)
    checked = check(answer, save_to) if verify else None
    _require_promise(answer, request)
    if relaxed is not problem:
        energy = relaxed.energy(z := settled(problem, answer.z))
        answer = replace(answer, z=z, energy=energy, gap=max(energy - answer.bound, 0.0))
    answer.z.flags.writeable = False
    return replace(answer, problem=problem, check=checked)


def _answer(problem: "Problem", backend: str | Backend, request: Request) -> Answer:
    """A backend's z, scored."""
    backend = require_backend(backend)
    name, _ = problem.route("cvxpy" if backend == "auto" and request.solver else backend)
    if request.solver and name != "cvxpy":
        raise InputError(f"solver={request.solver!r} is for the cvxpy backend, not {name}; drop one of them")
    if request.iterations is not None and name not in _ITERATIVE and not isgeneratorfunction(backend):
        raise InputError(f"iterations is for the fast and plain backends, not {name}; drop it")
    if callable(backend):
        return _score(problem, request, name, _run_own(problem, backend, name, request), name)
    answer = _score(problem, request, name, *SHIPPED[name](problem, request))
    # A user's term can be smooth and yet too steep for Newton steps. Then "auto" goes on to CVXPY.
    is_stalled = name == "fast" and not (answer.finished or problem.plain)
    if is_stalled and backend == "auto" and request.iterations is None:
        return _score(problem, request, "cvxpy", *_conic(problem, request))
    return answer


def _run_own(problem: "Problem", backend: Backend, name: str, request: Request) -> Array:
    """The backend's z. Only an error within the tolerance is projected away."""
    # The backend may set a `cp.Parameter`, so it gets a problem that reads its terms at every call.
    given = problem if problem.plain else copy(problem)
    with blame(f"the {name} backend", kind=SolverError):
        answer = last_iterate(problem, backend(given, request.tol), request)
    problem.refresh()
    try:
        z = problem.point(answer)
    except InputError as error:
        raise SolverError(f"the {name} backend gave no usable answer: {error}") from error
    if not in_simplexes(z, min(max(request.tol, SLACK), MAX_SLACK)):
        raise SolverError(
            f"the {name} backend gave a z that is not feasible, with entries from "
            f"{z.min():.6g} and row sums up to {z.sum(axis=1).max():.6g}; keep z >= 0 and z.sum(axis=1) <= 1"
        )
    return project(z)


def last_iterate(problem: "Problem", answer: Any, request: Request) -> Any:
    """What a user's backend returned. If it yields, each z is scored, off the trace's clock."""
    if not isinstance(answer, Iterator):
        return answer.z if isinstance(answer, Answer) else answer
    z = None
    for z in answer:
        paused, point = time.perf_counter(), settled(problem, project(problem.point(z, "an iterate")))
        is_feasible = in_simplexes(np.asarray(z), SLACK)
        if request.note(point, problem.energy(point), problem.gap(point) if is_feasible else np.inf, paused):
            break
    return z


def _score(
    problem: "Problem", request: Request, name: str, found: Point | Array, solver: str, duals: Any = None
) -> Answer:
    """What the backend `name` found, with its energy and its certificate. No backend reports its own."""
    z = found.z if isinstance(found, Point) else found
    if isinstance(found, Point) and not problem.extras:  # the evaluator has scored it already
        energy, gap = found.energy, found.gap if problem.feasible(z) else np.inf
    else:
        if problem.extras and not problem.obstacle:
            problem.expressions.check_gradients(z)
        energy, gap = problem.energy(z), 0.0 if name == "exact" else certify(problem, z, duals)
    if not request.trace:
        request.note(z, energy, gap)
    finished, trace = gap <= request.allowance(energy), np.array(request.trace)
    tol = request.tol if finished or request.iterations is None else gap / max(1.0, abs(energy))
    iterates = np.array(request.iterates) if request.keep_iterates else None
    return Answer(problem, z, energy, gap, name, solver, tol, trace, iterates, duals, finished)


def _require_promise(answer: Answer, request: Request) -> None:
    """Refuse an answer that has no finite bound, or whose gap is wider than was asked."""
    energy, gap, who = answer.energy, answer.gap, f"the {answer.backend} backend"
    if answer.problem.extras and (broken := answer.problem.expressions.broken(answer.z)):
        raise SolverError(f"{who} gave an answer that breaks a constraint of {broken[0]!r}; choose another")
    if not np.isfinite(answer.bound):
        raise SolverError(
            f"{who} found no finite energy and bound (energy {energy:.3g}, gap {gap:.3g}); "
            "make the steepest term less steep, or choose another backend"
        )
    if request.iterations is None and not answer.finished:
        raise SolverError(
            f"{who} stopped at a gap of {gap:.3g}, where tol={answer.tol:g} allows a gap of "
            f"{request.allowance(energy):.3g}; raise tol or choose another backend"
        )
