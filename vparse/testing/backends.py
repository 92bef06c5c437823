"""Trying a backend on the bank, or on the user's problems, and showing where it fails."""

import logging
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vparse.errors import InputError, SolverError, VerificationError
from vparse.io.writing import make_folder
from vparse.settings import suggest
from vparse.solve import Backend, Problem, require_backend
from vparse.solve.backends import last_iterate
from vparse.solve.problem.archive import problem_files
from vparse.solve.relaxed.answer import Request
from vparse.testing.answers import check_answer
from vparse.testing.cases import FEATURES, Known, bank, features, file_name, find_case
from vparse.testing.shrinking import shrink
from vparse.types import PathLike

log = logging.getLogger("vparse")

Case = Known | Problem | PathLike
Cases = Iterable[Case] | Case | None
MAX_PRINTED = 24  # entries of a cover, up to which a shrunk problem is printed


class Fault(NamedTuple):
    """How a backend fails a case."""

    kind: str  # which a shrunk problem must keep
    summary: str
    z: Any = None


def check_backend(
    backend: str | Backend, tol: float = 1e-6, cases: Cases = None, save_to: PathLike | None = None
) -> None:
    """Run a backend on problems with known answers, or on your own.

    It passes a case if its z is feasible as returned, has a certificate within `tol`, and has the optimum, if
    that is known, between its bound and its energy.

    A function may list what it does not support in its attribute `unsupported`: any of "empty" and "large"
    problems, "extreme" numbers, "background", "weight", "leaks" by pixel, "zero leak", "allowed",
    "penalties", "constraints" and "loss". The cases that need one are skipped, and a warning lists them.

    Parameters
    ----------
    backend : str or callable
        A function `(problem, tol)` that returns an (H, K) z or yields its iterates, "FILE.py:FUNCTION", or
        the name of a shipped backend other than "exact".
    tol : float, optional
        The relative gap to reach.
    cases : Known, Problem, path or iterable of these, optional
        A path is a problem file, a folder of them, or "bank:CASE". By default, the whole `bank`.
    save_to : str or path-like, optional
        The folder for a shrunk problem; by default a temporary one.

    Raises
    ------
    VerificationError
        If it fails any case. The message names each, and says how. The smallest is then shrunk, saved, and
        explained as by `check_answer`.

    Examples
    --------
    >>> import numpy as np
    >>> import vparse
    >>> from vparse.testing import check_backend, crowd
    >>> check_backend(lambda problem, tol: problem.solve("fast", tol).z)
    >>> try:
    ...     check_backend(lambda problem, tol: np.ones(problem.cost.shape), cases=crowd(5, 2))
    ... except vparse.VerificationError as error:
    ...     print(*str(error).splitlines()[:2], sep="\\n")
    the backend fails 1 of 1 cases:
      problem 0: its z is not feasible
    """
    backend, known = _checkable(backend, tol), known_cases(cases)
    skipped = {case.name: lacking for case in known if (lacking := unsupported(backend, case.problem))}
    if not (tried := [case for case in known if case.name not in skipped]):
        raise InputError("cases is empty or all unsupported, so nothing would be checked; give some others")
    listed = f"skipped {len(skipped)}: " + ", ".join(f"{name} ({why})" for name, why in skipped.items())
    faults = [(case, fault) for case in tried if (fault := _fault(backend, tol, case.problem, case.optimum))]
    if faults:
        lines = [f"the backend fails {len(faults)} of {len(tried)} cases:"]
        lines += [*(f"  {case.name}: {fault.summary}" for case, fault in faults), *[listed] * bool(skipped)]
        # The smallest is the quickest to shrink, but an empty one says little.
        smallest = min(faults, key=lambda pair: math.prod(pair[0].problem.cover.shape) or math.inf)
        raise VerificationError("\n".join([*lines, *_explained(backend, tol, *smallest, save_to)]))
    if skipped:
        log.warning("the backend passes %d cases, and %s", len(tried), listed)


def backend_tests(backend: str | Backend, tol: float = 1e-6, cases: Cases = None) -> Callable[..., None]:
    """Make `check_backend` a pytest case for each problem: `test_bank = backend_tests(mine)`.

    Parameters
    ----------
    backend, tol, cases
        As for `check_backend`.

    Returns
    -------
    callable
        A test function. It skips the cases that the backend does not support.
    """
    import pytest

    checked = _checkable(backend, tol)

    @pytest.mark.parametrize("case", known_cases(cases), ids=lambda case: file_name(case.name))
    def test(case: Known, tmp_path: Path) -> None:
        if lacking := unsupported(checked, case.problem):
            pytest.skip(f"the backend does not support {lacking}")
        check_backend(checked, tol, case, tmp_path)

    return test


def unsupported(backend: str | Backend, problem: Problem) -> str:
    """The features of a problem that a backend has declared it lacks, in words."""
    declared = getattr(backend, "unsupported", ())
    declared = [declared] if isinstance(declared, str) else declared
    for name in (name for name in declared if name not in FEATURES):
        raise InputError(f"unsupported names no feature {name!r}; {suggest(str(name), FEATURES)}")
    return " and ".join(name for name in features(problem) if name in declared) if declared else ""


def known_cases(cases: Cases) -> list[Known]:
    """Each with a name. Where no answer is known, the optimum is NaN."""
    if cases is None:
        return bank()
    listed = [cases] if isinstance(cases, str) or not isinstance(cases, Iterable) else cases
    return [known for index, case in enumerate(listed) for known in _as_known(index, case)]


def _as_known(index: int, case: Case) -> Iterator[Known]:
    if isinstance(case, Known):
        yield case
    elif isinstance(case, Problem):
        yield Known(f"problem {index}", case, np.empty(0), np.nan)
    elif isinstance(case, str | os.PathLike) and str(case).startswith("bank:"):
        yield from [find_case(name)] if (name := str(case).removeprefix("bank:")) else bank()
    else:
        yield from (Known(str(path), Problem.load(path), np.empty(0), np.nan) for path in problem_files(case))


def _checkable(backend: str | Backend, tol: float) -> str | Backend:
    if backend == "exact":
        raise InputError("the bank holds relaxed optima, and exact solves the integral problem; name another")
    Request(tol)  # refuses a bad tol before any case runs
    return require_backend(backend)


def _fault(backend: str | Backend, tol: float, problem: Problem, optimum: float = np.nan) -> Fault | None:
    z = None
    try:
        if callable(backend):  # run here and not by `solve`, which would turn `allowed` into costs for it
            z = np.array(last_iterate(problem, backend(problem, tol), Request(tol)))
            if not problem.feasible(z, max(tol, 1e-6)):
                return Fault("infeasible", "its z is not feasible", z)

        def checked(*_: object) -> Any:  # errors call the backend by this name
            return z

        solution = problem.solve(checked if callable(backend) else backend, tol)
    except SolverError as error:
        return Fault("gap", str(error).removeprefix("the checked backend ").partition("; ")[0], z)
    except Exception as error:
        return Fault(type(error).__name__, f"{type(error).__name__}: {error}")
    slack = 1e-9 * max(1.0, abs(optimum))
    if optimum < solution.bound - slack or optimum > solution.energy + slack:
        span = f"from {solution.bound:.10g} to {solution.energy:.10g}"
        return Fault("optimum", f"the optimum is {optimum:.10g}, not {span}", z)
    return None


def _explained(
    backend: str | Backend, tol: float, case: Known, fault: Fault, save_to: PathLike | None
) -> Iterator[str]:
    """Lines on the smallest problem found that fails in the same way."""

    def fails(problem: Problem) -> bool:
        nonlocal fault
        again = _fault(backend, tol, problem)
        if not (again and again.kind == fault.kind and problem.solve(tol=tol).finished):
            return False
        # Where the energy itself was wrong it must stay so, or the bug would give way to a loose certificate.
        if is_wrong and check_answer(problem, again.z, tol):
            return False
        fault = again
        return True

    is_wrong = fault.z is not None and not check_answer(case.problem, fault.z, tol)
    problem = shrink(case.problem, fails)
    (count, prototypes), pixels = problem.cost.shape, len(problem.foreground)
    yield f"{case.name} shrinks to H = {count}, K = {prototypes} and P = {pixels}:"
    if count * prototypes * pixels <= MAX_PRINTED:
        names = "cost", "foreground", "leak", "weight", "allowed"
        arrays = {name: getattr(problem, name) for name in names} | {"cover": problem.cover.toarray()}
        texts = (f"{name} {np.array2string(x, 999, 4)}" for name, x in arrays.items() if x is not None)
        yield "  " + ", ".join(texts).replace("\n", "")
    verdict = check_answer(problem, fault.z, tol) if is_wrong else None
    yield f"  {fault.summary if verdict is None else verdict}"
    with suppress(InputError, OSError):  # the failure matters more than its file
        folder = make_folder(tempfile.mkdtemp(prefix="vparse-") if save_to is None else save_to)
        path = folder / f"{file_name(Path(case.name).name)}-shrunk.{'npz' if problem.plain else 'cbf'}"
        problem.save(path)
        yield f"  saved as {path}"
