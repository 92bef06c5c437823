"""Choosing a backend, and running it."""

from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

from vparse.errors import InputError, SolverError, VparseError
from vparse.io.user_code import failure, run_file
from vparse.solve.integral.exact import best_choice
from vparse.solve.problem.energy import corner, in_simplexes, project
from vparse.solve.problem.objective import Objective, has_rows
from vparse.solve.problem.rows import SLACK
from vparse.solve.relaxed import descent
from vparse.solve.relaxed.answer import Answer, Point, Request, score
from vparse.types import Array

UserBackend = Callable[[Any, float], Any]

BACKENDS = ("auto", "fast", "plain", "cvxpy", "exact")
_ITERATIVE = ("fast", "plain")
MAX_SLACK = 1e-3  # by which a user's z may leave the simplexes, however loose the tolerance is


def require_backend(backend: str | UserBackend) -> str | UserBackend:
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


def route(problem: Objective, backend: str | UserBackend) -> tuple[str, str | None]:
    """The backend's name, and the reason if `auto` cannot take the fast path."""
    obstacle = problem.obstacle
    backend = require_backend(backend)
    if callable(backend):
        name = getattr(backend, "__name__", type(backend).__name__)
        return (f"user's {name}" if name in BACKENDS else name), None
    if backend == "auto":
        return ("cvxpy", obstacle) if obstacle else ("fast", None)
    if backend == "plain" and not obstacle and has_rows(problem):
        obstacle = "it takes no constraints or hinges"
    if obstacle and backend in _ITERATIVE:
        raise InputError(
            f"the {backend} backend cannot solve this: {obstacle}; use the backend auto or cvxpy"
        )
    return backend, None


def run(problem: Objective, backend: str | UserBackend, request: Request) -> Answer:
    """A backend's z, scored."""
    backend = require_backend(backend)
    name, _ = route(problem, "cvxpy" if backend == "auto" and request.solver else backend)
    if request.solver and name != "cvxpy":
        raise InputError(f"solver={request.solver!r} is for the cvxpy backend, not {name}; drop one of them")
    if request.iterations is not None and name not in _ITERATIVE:
        raise InputError(f"iterations is for the fast and plain backends, not {name}; drop it")
    if callable(backend):
        return score(problem, request, name, _run_user_backend(problem, backend, name, request), name)
    answer = score(problem, request, name, *_run(problem, name, request))
    # A user's term can be smooth and yet too steep for Newton steps.
    stalled = not answer.finished and request.iterations is None
    if stalled and backend == "auto" and name == "fast" and not problem.plain:
        return run(problem, "cvxpy", request)
    return answer


def _run(problem: Objective, name: str, request: Request) -> tuple[Point | Array, str, Array | None]:
    """A shipped backend's z, the name of its method, and the multipliers of the rows if it has any."""
    if name == "fast" and has_rows(problem):
        z, multipliers = descent.solve_constrained(problem, request)
        return z, "constrained-newton", multipliers
    if name == "fast":
        return descent.solve_fast(problem, request), "spectral-newton", None
    if name == "plain":
        return descent.solve_plain(problem, request), "fixed-step", None
    if name == "exact":
        return corner(best_choice(problem), problem.cost.shape[1]), "enumeration", None
    from vparse.solve.relaxed.conic import solve_conic

    return *solve_conic(problem, request), None


def _run_user_backend(problem: Objective, backend: UserBackend, name: str, request: Request) -> Array:
    """The backend's z. Only an error within the tolerance is projected away."""
    try:
        # The backend may set a `cp.Parameter`, so it gets a problem that reads its terms at every call.
        answer = backend(problem if problem.plain else copy(problem), request.tol)
    except VparseError:
        raise
    except Exception as error:
        raise SolverError(failure(f"the {name} backend", error)) from error
    problem.refresh()
    try:
        z = problem.point(answer.z if isinstance(answer, Answer) else answer)
    except InputError as error:
        raise SolverError(f"the {name} backend gave no usable answer: {error}") from error
    if not in_simplexes(z, min(max(request.tol, SLACK), MAX_SLACK)):
        raise SolverError(
            f"the {name} backend gave a z that is not feasible, with entries from "
            f"{z.min():.6g} and row sums up to {z.sum(axis=1).max():.6g}; keep z >= 0 and z.sum(axis=1) <= 1"
        )
    return project(z)
