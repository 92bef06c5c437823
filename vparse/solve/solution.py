"""From a problem to a `Solution`: a backend is chosen and run, and the one evaluator scores its z."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vparse.drawing.tables import html_facts
from vparse.errors import InputError, SolverError, VparseError
from vparse.io.user_code import failure, run_file
from vparse.solve.integral.exact import best_choice
from vparse.solve.integral.parse import Parse
from vparse.solve.integral.proof import PLAIN_BOUND, SECONDS, WITHIN, require_limits, search
from vparse.solve.integral.rounding import round_off
from vparse.solve.problem.checks import in_simplexes
from vparse.solve.problem.energy import corner, project
from vparse.solve.problem.objective import has_rows
from vparse.solve.problem.rows import SLACK
from vparse.solve.relaxed import descent
from vparse.solve.relaxed.answer import Point, Request, certify
from vparse.solve.relaxed.verify import Check
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.public import Problem

log = logging.getLogger("vparse")

UserBackend = Callable[[Any, float], Any]

BACKENDS = ("auto", "fast", "plain", "cvxpy", "exact")
_ITERATIVE = ("fast", "plain")
MAX_SLACK = 1e-3  # by which a user's z may leave the simplexes, however loose the tolerance is


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A feasible z of the relaxation, for which `energy - gap <= the optimum <= energy`.

    `Problem.solve` returns it. Compare solutions by energy, since the minimiser need not be unique. Its
    numbers hold for the problem as it was solved. If a term has changed since, as by a `cp.Parameter`,
    `round` and `prove` solve it again first.

    Attributes
    ----------
    problem : Problem
        What was solved.
    z : ndarray, shape (H, K)
        Each hypothesis's share of each prototype, read-only. It is no probability: see `Problem.posterior`.
    energy : float
        J(z), in nats.
    gap : float
        The most by which the energy can exceed the optimum, in nats.
    backend : str
        The name of the backend that answered, never "auto".
    solver : str
        Its method, or the solvers that CVXPY used.
    tol : float
        The relative gap that was asked for or, if `iterations` stopped it short, the one reached.
    trace : ndarray, shape (steps, 3)
        The seconds so far, the energy and the gap at each step.
    iterates : ndarray of shape (steps, H, K), or None
        Each step's z, with `keep_iterates`.
    multipliers : ndarray or None
        The price of each row of the linear constraints and then of the hinges, if "fast" took any. A
        constraint's are CVXPY's `dual_value`, column by column. For a cap on the count, that is the energy
        that one more object would gain.
    finished : bool
        False if `iterations` stopped it short of the gap that was asked for.
    check : Check or None
        What was verified, with `verify`.
    """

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
    _fingerprint: bytes = b""  # of the user's terms, when it was solved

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

    def round(self) -> Parse:
        """Make a parse by a deterministic local search from z.

        Returns
        -------
        Parse
            It meets the constraints, and has this solution's `bound`. It need not be the best: see `prove`.

        Raises
        ------
        SolverError
            If no parse is found that meets the constraints.
        """
        problem, solution = self.problem, self._current()
        z, exact = solution.z, self.backend == "exact"
        choice = np.where(z.any(axis=1), z.argmax(axis=1), -1) if exact else round_off(problem, z)
        return Parse(problem, choice, problem.energy(corner(choice, z.shape[1])), solution.bound)

    def prove(self, within: float = WITHIN, seconds: float = SECONDS) -> Parse:
        """Do as `Problem.prove` does, starting from this answer.

        Parameters
        ----------
        within : float, optional
            The `distance` to reach, in nats, 0 or more.
        seconds : float, optional
            The wall-clock time of the search, which ends the step that it is in. Rounding and compiling come
            on top.

        Returns
        -------
        Parse
            With `bound <= the lowest energy of any parse <= energy`. Its `distance` is at most `within`,
            unless the time ran out: then the parse and the bound are the best so far.

        Raises
        ------
        SolverError
            If no parse meets the constraints, or none was found in time.
        """
        require_limits(within, seconds)
        if self.backend == "exact":
            return self.round()
        if self.problem.loss:
            log.warning(PLAIN_BOUND, self.problem.likelihood)
            return self.round()
        solution = self._current()
        return search(self.problem, solution.z, solution.bound, within, seconds)

    def _current(self) -> "Solution":
        """This solution, or a new one if a term has changed, since z and the bound then hold no longer."""
        if self._fingerprint == self.problem.refresh():
            return self
        return self.problem.solve("exact" if self.backend == "exact" else "auto", self.tol)

    def __repr__(self) -> str:
        return f"<Solution: energy {self.energy:.8g}, gap {self.gap:.2g}, by {self.backend} ({self.solver})>"

    def _repr_html_(self) -> str:
        rows = {"energy": self.energy, "gap": self.gap, "backend": self.backend, "solver": self.solver}
        return html_facts("Solution", rows | {"steps": len(self.trace), "verified": self.check or "no"})


class Claim(NamedTuple):
    """A solution without its problem, which is too large to send back from a worker."""

    z: Array
    energy: float
    backend: str
    solver: str
    tol: float
    multipliers: Array | None

    def about(self, problem: "Problem") -> Solution | None:
        """The solution, scored on its problem as compiled again; None if the problem has changed."""
        allowance = 1e-6 * max(1.0, abs(self.energy))
        if self.z.shape != problem.cost.shape or not abs(problem.energy(self.z) - self.energy) <= allowance:
            return None
        # The last digits of the evidence may differ between machines, and the gap with them.
        return _score(problem, Request(1.01 * self.tol), self.backend, self.z, self.solver, self.multipliers)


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


def route(problem: "Problem", backend: str | UserBackend) -> tuple[str, str | None]:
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


def run(problem: "Problem", backend: str | UserBackend, request: Request) -> Solution:
    """A backend's z, scored."""
    backend = require_backend(backend)
    name, _ = route(problem, "cvxpy" if backend == "auto" and request.solver else backend)
    if request.solver and name != "cvxpy":
        raise InputError(f"solver={request.solver!r} is for the cvxpy backend, not {name}; drop one of them")
    if request.iterations is not None and name not in _ITERATIVE:
        raise InputError(f"iterations is for the fast and plain backends, not {name}; drop it")
    if callable(backend):
        return _score(problem, request, name, _run_user_backend(problem, backend, name, request), name)
    solution = _score(problem, request, name, *_run(problem, name, request))
    # A user's term can be smooth and yet too steep for Newton steps.
    stalled = name == "fast" and not (solution.finished or problem.plain) and request.iterations is None
    return run(problem, "cvxpy", request) if stalled and backend == "auto" else solution


def _run(problem: "Problem", name: str, request: Request) -> tuple[Point | Array, str, Array | None]:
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


def _run_user_backend(problem: "Problem", backend: UserBackend, name: str, request: Request) -> Array:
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
        z = problem.point(answer.z if isinstance(answer, Solution) else answer)
    except InputError as error:
        raise SolverError(f"the {name} backend gave no usable answer: {error}") from error
    if not in_simplexes(z, min(max(request.tol, SLACK), MAX_SLACK)):
        raise SolverError(
            f"the {name} backend gave a z that is not feasible, with entries from "
            f"{z.min():.6g} and row sums up to {z.sum(axis=1).max():.6g}; keep z >= 0 and z.sum(axis=1) <= 1"
        )
    return project(z)


def _score(
    problem: "Problem", request: Request, name: str, found: Point | Array, solver: str, duals: Any = None
) -> Solution:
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
    return Solution(problem, z, energy, gap, name, solver, tol, trace, iterates, duals, finished)


def require_promise(solution: Solution, request: Request) -> None:
    """Refuse a solution that has no finite bound, or whose gap is wider than was asked."""
    energy, gap, who = solution.energy, solution.gap, f"the {solution.backend} backend"
    if solution.problem.extras and (broken := solution.problem.expressions.broken(solution.z)):
        raise SolverError(f"{who} gave an answer that breaks a constraint of {broken[0]!r}; choose another")
    if not np.isfinite(solution.bound):
        raise SolverError(
            f"{who} found no finite energy and bound (energy {energy:.3g}, gap {gap:.3g}); "
            "make the steepest term less steep, or choose another backend"
        )
    if request.iterations is None and not solution.finished:
        raise SolverError(
            f"{who} stopped at a gap of {gap:.3g}, where tol={solution.tol:g} allows a gap of "
            f"{request.allowance(energy):.3g}; raise tol or choose another backend"
        )
