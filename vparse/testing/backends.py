"""Trying a backend on the bank, or on the user's problems."""

from collections.abc import Iterable, Iterator

import numpy as np

from vparse.errors import InputError, SolverError, VerificationError
from vparse.solve import Backend, Problem, require_backend
from vparse.solve.problem.archive import problem_files
from vparse.solve.relaxed.request import Request
from vparse.testing.known import Known, bank
from vparse.types import PathLike

Case = Known | Problem | PathLike


def check_backend(
    backend: str | Backend, tol: float = 1e-6, cases: Iterable[Case] | Case | None = None
) -> None:
    """Run a backend on problems with known answers, or on your own.

    It passes a case if its z is feasible as returned, has a certificate within `tol`, and has the optimum, if
    that is known, between its bound and its energy.

    Parameters
    ----------
    backend : str or callable
        A function `(problem, tol)` that returns an (H, K) z, "FILE.py:FUNCTION", or the name of a shipped
        backend other than "exact".
    tol : float, optional
        The relative gap to reach.
    cases : Known, Problem, path or iterable of these, optional
        A path is a problem file, or a folder of them. By default, the whole `bank`.

    Raises
    ------
    VerificationError
        If it fails any case. The message names each, and says how.

    Examples
    --------
    >>> import numpy as np
    >>> import vparse
    >>> from vparse.testing import check_backend, crowd
    >>> check_backend(lambda problem, tol: problem.solve("fast", tol).z)
    >>> try:
    ...     check_backend(lambda problem, tol: np.ones(problem.cost.shape), cases=crowd(5, 2))
    ... except vparse.VerificationError as error:
    ...     print(error)
    the backend fails 1 of 1 cases:
      problem 0: its z is not feasible
    """
    if backend == "exact":
        raise InputError("the bank holds relaxed optima, and exact solves the integral problem; name another")
    Request(tol)  # refuses a bad tol before any case runs
    backend = require_backend(backend)
    if cases is None:
        cases = bank()
    elif isinstance(cases, str) or not isinstance(cases, Iterable):
        cases = [cases]
    verdicts = [(name, _fault(backend, tol, problem, optimum)) for name, problem, optimum in _problems(cases)]
    if not verdicts:
        raise InputError("cases is empty, so nothing would be checked; give some, or none for the bank")
    if faults := [f"  {name}: {fault}" for name, fault in verdicts if fault]:
        raise VerificationError(
            "\n".join([f"the backend fails {len(faults)} of {len(verdicts)} cases:", *faults])
        )


def _problems(cases: Iterable[Case]) -> Iterator[tuple[str, Problem, float | None]]:
    for index, case in enumerate(cases):
        if isinstance(case, Known):
            yield case.name, case.problem, case.optimum
        elif isinstance(case, Problem):
            yield f"problem {index}", case, None
        else:
            yield from ((str(path), Problem.load(path), None) for path in problem_files(case))


def _fault(backend: str | Backend, tol: float, problem: Problem, optimum: float | None) -> str | None:
    try:
        if callable(backend):
            # Run here and not by `solve`, so that each case's fault fits in a short line.
            answer = backend(problem, tol)
            z = np.asarray(getattr(answer, "z", answer))
            if not problem.feasible(z, max(tol, 1e-6)):
                return "its z is not feasible"
            solution = problem.solve(_returning(z), tol)
        else:
            solution = problem.solve(backend, tol)
    except SolverError as error:
        return str(error)
    except Exception as error:
        if not callable(backend):
            raise
        return f"{type(error).__name__}: {error}"
    if optimum is None:
        return None
    slack = 1e-9 * max(1.0, abs(optimum))
    if not solution.bound - slack <= optimum <= solution.energy + slack:
        return f"the optimum is {optimum:.10g}, not from {solution.bound:.10g} to {solution.energy:.10g}"
    return None


def _returning(z: np.ndarray) -> Backend:
    def checked(*_: object) -> np.ndarray:
        return z

    return checked
