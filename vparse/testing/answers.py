"""Judging a z that another program made, and saying what is wrong with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError, SolverError
from vparse.io.arrays import read_arrays
from vparse.io.text import is_number, read_cells, require_file, value_of
from vparse.solve import Problem, project
from vparse.solve.backends import MAX_SLACK
from vparse.solve.problem.objective import up_to_date
from vparse.solve.problem.pieces import settled
from vparse.solve.problem.rows import SLACK
from vparse.solve.relaxed.answer import Request
from vparse.types import Array, PathLike

LIMIT = 2**30  # bytes of an answer, unpacked
SHOWN = 3  # entries of z that an explanation names
OPTIMUM_SHARE = 1e-3  # of `tol`, to which the optimum is found


@dataclass(frozen=True)
class Verdict:
    """What `check_answer` found. It is true if the answer passes, and `str` gives its `reason`.

    Attributes
    ----------
    passed : bool
        Whether z is feasible, and its gap is within the tolerance.
    energy : float
        J(z), in nats, once errors within the tolerance are projected away; infinite if z is not feasible.
    gap : float
        The most by which that can exceed the optimum, in nats.
    violation : float
        By how much z breaks a condition, at worst. That of a constraint is in its own units.
    reason : str
        Which condition is broken, or which direction lowers the energy and by how much.
    """

    passed: bool
    energy: float
    gap: float
    violation: float
    reason: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.reason


def check_answer(problem: Problem, z: ArrayLike | PathLike, tol: float = 1e-6) -> Verdict:
    """Judge an answer to a problem's relaxation, against the optimum that vparse finds and certifies.

    Parameters
    ----------
    problem : Problem
        What was solved.
    z : array_like, str or path-like
        (H, K) numbers, or a file of them: `.npy`, an `.npz` with `z`, or text. A flat list holds z row by
        row, and may go on with the other variables of a CBF file.
    tol : float, optional
        The gap allowed, relative to the energy. z may also leave the simplexes by it, from 1e-6 to 1e-3.

    Returns
    -------
    Verdict

    Raises
    ------
    InputError
        If the file cannot be read, or z has another shape.

    Examples
    --------
    >>> import vparse
    >>> from vparse.testing import check_answer
    >>> print(check_answer(vparse.Problem([[1]], [[2]], [1], leak=0.05), [[0.9]]))
    moving z[0, 0] from 0.9 to 0.5237 lowers the energy by 0.1417 nats
    """
    request = Request(tol)
    given = np.asarray(_read(Path(z)) if isinstance(z, str | Path) else z)
    if given.size in (0, *given.shape) and given.size >= problem.cost.size:  # a row or a column
        given = given.ravel()[: problem.cost.size].reshape(problem.cost.shape)
    if given.dtype.kind == "f" and not np.isfinite(given).all():
        return Verdict(False, math.inf, math.inf, math.inf, "z holds NaN or infinity")
    return _judge(problem, problem.point(given), request)


@up_to_date
def _judge(problem: Problem, given: Array, request: Request) -> Verdict:
    violation, worst = max(_breaches(problem, given), default=(0.0, ""))
    z, slack = settled(problem, project(given)), min(max(request.tol, SLACK), MAX_SLACK)
    if not (problem.feasible(given, slack) and problem.feasible(z, slack)):
        reason = f"z is not feasible: {worst}, by {violation:.3g}"
        return Verdict(False, math.inf, math.inf, violation, reason)
    try:
        best = problem.solve(tol=max(OPTIMUM_SHARE * request.tol, 1e-9), start=z)
    except SolverError:  # CVXPY may not get that close
        best = problem.solve(tol=request.tol)
    energy, moves = problem.energy(z), np.abs(best.z - z)
    if (gap := max(energy - best.bound, 0.0)) <= request.allowance(energy):
        return Verdict(True, energy, gap, violation, f"z is feasible, and within tol={request.tol:g}")
    largest = np.argsort(-moves, axis=None, kind="stable")[: np.count_nonzero(moves > 0.01 * moves.max())]
    places = zip(*np.unravel_index(largest[:SHOWN], z.shape), strict=True)
    named = ", ".join(f"z[{h}, {k}] from {z[h, k]:.4g} to {best.z[h, k]:.4g}" for h, k in places)
    named += f" and {len(largest) - SHOWN} more" * (len(largest) > SHOWN)
    reason = f"moving {named} lowers the energy by {energy - best.energy:.4g} nats"
    return Verdict(False, energy, gap, violation, reason)


def _breaches(problem: Problem, z: Array) -> Iterator[tuple[float, str]]:
    """For each condition that z breaks, by how much at its worst place, and that in words."""
    shares = np.column_stack([z, 1 - z.sum(axis=1)]) * ~problem.options
    is_leakless = np.isin(np.arange(len(problem.foreground)), problem.leakless)
    excesses = [
        ("z[{}] is below 0", -z),
        ("z[{}] adds up to over 1", z.sum(axis=1) - 1),
        ("z[{}] is ruled out by allowed", shares[:, :-1]),
        ("z[{}] must be on by allowed, and adds up to under 1", shares[:, -1]),
        ("pixel {} has a leak of 0, and is not covered", is_leakless & (problem.cover @ z.ravel() <= 0)),
    ]
    for name, excess in problem.expressions.excesses(z) if problem.extras else ():
        excesses.append(("entry {} of " * bool(excess.ndim) + f"a constraint of {name!r} is broken", excess))
    for text, excess in excesses:
        if excess.size and excess.max() > 0:
            place = ", ".join(map(str, np.unravel_index(excess.argmax(), excess.shape)))
            yield float(excess.max()), text.replace("{}", place, 1)


def _read(path: Path) -> Array:
    require_file(path, f"the answer {path}")
    if path.suffix.lower() == ".npz":
        if "z" not in (arrays := read_arrays(path, "answer", LIMIT)):
            raise InputError(f"{path} has no array z; save it as numpy.savez(path, z=z)")
        return arrays["z"]
    if path.suffix.lower() == ".npy":
        try:
            return np.array(np.lib.format.open_memmap(path, "r"))  # which trusts no size, and runs no pickle
        except (ValueError, OSError, EOFError) as error:
            raise InputError(f"{path} is damaged, or no array ({error}); write it by numpy.save") from error
    rows: list[list[float]] = []
    for where, cells in read_cells(path, 1):
        for cell in cells:
            if not is_number(cell) and cell.lower().lstrip("+-") not in ("nan", "inf"):
                raise InputError(f"{where}: {cell[:40]!r} is no number; write z alone, without a header")
        if rows and len(cells) != len(rows[0]):
            raise InputError(f"{where} has {len(cells)} numbers, not {len(rows[0])}; write z alone")
        rows.append([*map(value_of, cells)])
    return np.array(rows)
