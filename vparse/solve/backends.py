"""Choosing a backend, and judging its answer. No backend reports its own energy."""

from dataclasses import replace

import numpy as np

from vparse.errors import InputError, SolverError
from vparse.solve.point import Point
from vparse.solve.problem import Problem
from vparse.solve.request import Request
from vparse.solve.simplex import corner, project
from vparse.solve.solution import Backend, Solution
from vparse.types import Array, PathLike

BACKENDS = ("auto", "fast", "plain", "cvxpy", "exact")
_ITERATIVE = ("fast", "plain")


def require_backend(backend: str | Backend) -> None:
    """Refuse a mistyped name."""
    if not callable(backend) and backend not in BACKENDS:
        raise InputError(f"there is no backend {backend!r}; choose from {', '.join(BACKENDS)}")


def route(problem: Problem, backend: str | Backend) -> tuple[str, str | None]:
    """The backend's name, and the reason if `auto` cannot take the fast path."""
    obstacle = problem.expressions.obstacle if problem.extras else None
    if callable(backend):
        name = getattr(backend, "__name__", type(backend).__name__)
        return (f"user's {name}" if name in BACKENDS else name), None
    require_backend(backend)
    if backend == "auto":
        return ("cvxpy", obstacle) if obstacle else ("fast", None)
    if obstacle and backend in _ITERATIVE:
        raise InputError(
            f"the {backend} backend cannot solve this: {obstacle}; use the backend auto or cvxpy"
        )
    return backend, None


def solve(
    problem: Problem, backend: str | Backend, request: Request, verify: bool, save_to: PathLike | None
) -> Solution:
    """Run a backend, score its z, and return it only if it keeps the promise."""
    name, _ = route(problem, "cvxpy" if backend == "auto" and request.solver else backend)
    if request.solver and name != "cvxpy":
        raise InputError(f"solver={request.solver!r} is for the cvxpy backend, not {name}; drop one of them")
    if request.iterations is not None and name not in _ITERATIVE:
        raise InputError(f"iterations is for the fast and plain backends, not {name}; drop it")
    answer, solver = (
        (_run_foreign(problem, backend, name, request), name)
        if callable(backend)
        else _run(problem, name, request)
    )
    if isinstance(answer, Point):  # the evaluator has scored it already
        z, energy, gap = answer.z, answer.energy, answer.gap if problem.feasible(answer.z) else np.inf
    else:
        z, energy, gap = answer, problem.energy(answer), 0.0 if name == "exact" else problem.gap(answer)
    z.flags.writeable = False
    if not request.trace:
        request.note(z, energy, gap)
    tol = request.tol if request.iterations is None else max(request.tol, gap / max(1.0, abs(energy)))
    iterates = np.array(request.iterates) if request.keep_iterates else None
    solution = Solution(problem, z, energy, gap, name, solver, tol, np.array(request.trace), iterates)
    if verify:
        from vparse.solve.verify import check

        solution = replace(solution, check=check(solution, save_to))
    if request.iterations is None and not gap <= request.allowance(energy):
        fault = (
            f"stopped at a gap of {gap:.3g}" if gap < np.inf else "gave an answer that breaks a constraint"
        )
        raise SolverError(
            f"the {name} backend {fault}, where tol={tol:g} allows a gap of {request.allowance(energy):.3g}; "
            "raise tol or choose another backend"
        )
    return solution


def _run(problem: Problem, name: str, request: Request) -> tuple[Point | Array, str]:
    if name == "fast":
        from vparse.solve.fast import solve_fast

        return solve_fast(problem, request), "spectral-newton"
    if name == "plain":
        from vparse.solve.plain import solve_plain

        return solve_plain(problem, request), "fixed-step"
    if name == "exact":
        from vparse.solve.exact import best_choice

        return corner(best_choice(problem), problem.cost.shape[1]), "enumeration"
    from vparse.solve.conic import solve_conic

    return solve_conic(problem, request)


def _run_foreign(problem: Problem, backend: Backend, name: str, request: Request) -> Array:
    answer = backend(problem, request.tol)
    try:
        return project(problem._point(answer.z if isinstance(answer, Solution) else answer))
    except InputError as error:
        raise SolverError(f"the {name} backend gave no usable answer: {error}") from error
