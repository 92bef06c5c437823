"""Trying a backend on the bank."""

from collections.abc import Iterable

import numpy as np

from vparse.errors import InputError, SolverError, VerificationError
from vparse.solve import Backend
from vparse.testing.known import Known, bank


def check_backend(backend: str | Backend, tol: float = 1e-6, cases: Iterable[Known] | None = None) -> None:
    """Raise `VerificationError`, naming each case that the backend fails. `cases` replaces the bank.

    A backend passes a case if its z is feasible as returned, has a certificate within `tol`, and has the
    known optimum between its bound and its energy.
    """
    if backend == "exact":
        raise InputError("the bank holds relaxed optima, and exact solves the integral problem; name another")
    cases = bank() if cases is None else list(cases)
    faults = [f"  {case.name}: {fault}" for case in cases if (fault := _fault(backend, tol, case))]
    if faults:
        raise VerificationError(
            "\n".join([f"the backend fails {len(faults)} of {len(cases)} cases:", *faults])
        )


def _fault(backend: str | Backend, tol: float, case: Known) -> str | None:
    problem = case.problem
    try:
        if callable(backend):
            # `solve` would project z, and so hide one that is not feasible.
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
    slack = 1e-9 * max(1.0, abs(case.optimum))
    if not solution.bound - slack <= case.optimum <= solution.energy + slack:
        return f"the optimum is {case.optimum:.10g}, not from {solution.bound:.10g} to {solution.energy:.10g}"
    return None


def _returning(z: np.ndarray) -> Backend:
    def checked(*_: object) -> np.ndarray:
        return z

    return checked
