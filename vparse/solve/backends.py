"""Choosing a backend, and running it."""

from collections.abc import Callable
from typing import Any

from vparse.errors import InputError, SolverError
from vparse.solve.integral.exact import best_choice
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import corner, project
from vparse.solve.relaxed.answer import Answer, score
from vparse.solve.relaxed.fast import descent
from vparse.solve.relaxed.plain import solve_plain
from vparse.solve.relaxed.point import Point
from vparse.solve.relaxed.request import Request
from vparse.types import Array

Foreign = Callable[[Any, float], Any]  # a user's backend

BACKENDS = ("auto", "fast", "plain", "cvxpy", "exact")
_ITERATIVE = ("fast", "plain")


def require_backend(backend: str | Foreign) -> None:
    """Refuse a mistyped name."""
    if not callable(backend) and backend not in BACKENDS:
        raise InputError(f"there is no backend {backend!r}; choose from {', '.join(BACKENDS)}")


def route(problem: Objective, backend: str | Foreign) -> tuple[str, str | None]:
    """The backend's name, and the reason if `auto` cannot take the fast path."""
    obstacle = problem.obstacle
    if callable(backend):
        name = getattr(backend, "__name__", type(backend).__name__)
        return (f"user's {name}" if name in BACKENDS else name), None
    require_backend(backend)
    if backend == "auto":
        return ("cvxpy", obstacle) if obstacle else ("fast", None)
    if backend == "plain" and not obstacle and _has_rows(problem):
        obstacle = "it takes no constraints or hinges"
    if obstacle and backend in _ITERATIVE:
        raise InputError(
            f"the {backend} backend cannot solve this: {obstacle}; use the backend auto or cvxpy"
        )
    return backend, None


def run(problem: Objective, backend: str | Foreign, request: Request) -> Answer:
    """A backend's z, scored."""
    name, _ = route(problem, "cvxpy" if backend == "auto" and request.solver else backend)
    if request.solver and name != "cvxpy":
        raise InputError(f"solver={request.solver!r} is for the cvxpy backend, not {name}; drop one of them")
    if request.iterations is not None and name not in _ITERATIVE:
        raise InputError(f"iterations is for the fast and plain backends, not {name}; drop it")
    if callable(backend):
        return score(problem, request, name, _run_foreign(problem, backend, name, request), name)
    if name == "fast" and _has_rows(problem):
        from vparse.solve.relaxed.fast.constrained import solve_constrained

        z, multipliers = solve_constrained(problem, request)
        answer = score(problem, request, name, z, "constrained-newton", multipliers)
    else:
        answer = score(problem, request, name, *_run(problem, name, request))
    # A user's term can be smooth and yet too steep for Newton steps.
    if backend == "auto" and name == "fast" and not (answer.finished or problem.plain):
        return answer if request.iterations is not None else run(problem, "cvxpy", request)
    return answer


def _has_rows(problem: Objective) -> bool:
    return bool(problem.extras and len(problem.expressions.rows.limit))


def _run(problem: Objective, name: str, request: Request) -> tuple[Point | Array, str]:
    if name == "fast":
        return descent.solve_fast(problem, request), "spectral-newton"
    if name == "plain":
        return solve_plain(problem, request), "fixed-step"
    if name == "exact":
        return corner(best_choice(problem), problem.cost.shape[1]), "enumeration"
    from vparse.solve.relaxed.conic import solve_conic

    return solve_conic(problem, request)


def _run_foreign(problem: Objective, backend: Foreign, name: str, request: Request) -> Array:
    answer = backend(problem, request.tol)
    try:
        return project(problem.point(answer.z if isinstance(answer, Answer) else answer))
    except InputError as error:
        raise SolverError(f"the {name} backend gave no usable answer: {error}") from error
