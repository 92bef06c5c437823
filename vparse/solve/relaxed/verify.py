"""Checking an answer against CVXPY, and cutting pieces small enough to check in every run."""

import hashlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from vparse.errors import InputError, SolverError, VerificationError
from vparse.solve.problem.archive import write_problem
from vparse.solve.problem.components import Component, P, incidence, restrict
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.relaxed.answer import Answer, require_promise, score
from vparse.solve.relaxed.request import Request
from vparse.types import Array, PathLike

FEWEST = 5  # hypotheses in a sample that compete with its most crowded one, itself included
MOST = 12  # hypotheses in a sample
PIXELS = 600  # in a sample at most; CVXPY takes about a tenth of a second for it
WITNESS_TOL = 1e-7  # the relative gap asked of CVXPY, or the answer's own if that is tighter
ROUNDING = 1e-9  # relative error allowed for the arithmetic itself


@dataclass(frozen=True)
class Check:
    """What was verified, in plain numbers and strings."""

    hypotheses: int
    prototypes: int
    pixels: int
    backend: str
    energy: float
    gap: float
    solver: str  # the witness's
    witness_energy: float
    witness_gap: float

    def __str__(self) -> str:
        return (
            f"{self.backend} agrees with CVXPY ({self.solver}) on {self.hypotheses} hypotheses and "
            f"{self.pixels} pixels: energy {self.energy:.8g} against {self.witness_energy:.8g}"
        )


def sample(problem: P) -> P | None:
    """The most crowded corner of a problem, as a small problem; None if no five hypotheses compete.

    A small component comes back whole. Of a larger one, a hypothesis and its closest rivals stay, with
    every n-th of their pixels counted n times, so that costs and pixels still balance as they did.
    """
    links = incidence(problem)
    shared = (links @ links.T).tocsr()
    if np.diff(shared.indptr).max(initial=0) < FEWEST:
        return None
    seed = np.argmax(shared.sum(axis=1) * (np.diff(shared.indptr) >= FEWEST))
    chosen = shared[[seed]].toarray().ravel().astype(float)
    reached = breadth_first_order(shared, seed, return_predecessors=False)
    chosen[seed] = np.inf
    hypotheses = np.sort(reached[np.argsort(-chosen[reached], kind="stable")[:MOST]])
    covered = np.unique(links[hypotheses].indices)
    pixels = covered[np.linspace(0, len(covered) - 1, min(PIXELS, len(covered))).round().astype(int)]
    factor, linear = len(covered) / len(pixels), linear_cost(problem)
    if not problem.extras:
        return restrict(problem, Component(hypotheses, pixels), linear, factor)
    # Extras refer to hypotheses by position, so all stay; those outside the corner just cover nothing.
    return restrict(problem, Component(np.arange(len(linear)), pixels), linear, factor, covering=hypotheses)


def check(solution: Answer, save_to: PathLike | None = None) -> Check:
    """Solve with CVXPY too. On disagreement, save the problem and raise `VerificationError`.

    `save_to` is a file or an existing folder; without it the problem goes to a new temporary folder.
    """
    from vparse.solve.relaxed.conic import solve_conic

    problem, request = solution.problem, Request(min(WITNESS_TOL, max(solution.tol, 1e-9)))
    try:
        witness = score(problem, request, "cvxpy", *solve_conic(problem, request))
        require_promise(witness, request)
    except SolverError as error:
        raise SolverError(f"the answer could not be verified: {error}. {_keep(problem, save_to)}") from error
    if fault := _fault(solution, witness):
        raise VerificationError(
            f"the {solution.backend} backend and CVXPY ({witness.solver}) disagree: {fault}. "
            f"{_keep(problem, save_to)} Use the backend cvxpy meanwhile."
        )
    sizes = len(problem.cost), int(problem.cost.shape[1]), len(problem.foreground)
    answer = (solution.backend, float(solution.energy), float(solution.gap))
    return Check(*sizes, *answer, witness.solver, witness.energy, witness.gap)


def _fault(solution: Answer, witness: Answer) -> str | None:
    problem, energy = solution.problem, solution.energy
    scale = max(1.0, abs(witness.energy))
    # Constraints are met only to the solver's accuracy, and energies move with them.
    slack = scale * (WITNESS_TOL if problem.extras else ROUNDING)
    if not problem.feasible(solution.z):
        return "its z is not feasible"
    true = _energy_by_formula(problem, solution.z)
    if not abs(true - energy) <= ROUNDING * max(scale, abs(true)):
        return f"it reports the energy {energy:.10g}, but its z has {true:.10g}"
    if energy < witness.bound - slack:
        return f"its energy {energy:.10g} is below CVXPY's lower bound {witness.bound:.10g}"
    if solution.backend == "exact":
        return None  # the relaxed optimum may lie anywhere below the best parse
    if not solution.bound <= witness.energy + slack:
        return f"its lower bound {solution.bound:.10g} is above CVXPY's energy {witness.energy:.10g}"
    if energy > witness.energy + solution.tol * max(scale, abs(energy)) + slack:
        return (
            f"its energy {energy:.10g} is more than tol={solution.tol:g} above CVXPY's {witness.energy:.10g}"
        )
    return None


def _energy_by_formula(problem: Objective, z: Array) -> float:
    """J(z) straight from its formula: a second opinion on the kernels that `Problem.energy` runs on."""
    cover = problem.cover.astype(float) @ z.ravel()
    if problem.loss:
        phi = problem.losses.values(cover)
    else:
        x = cover - np.log1p(-problem.leak)
        phi = (1 - problem.foreground) * x - problem.foreground * np.log(-np.expm1(-x))
    pixels = phi.sum() if problem.weight is None else problem.weight @ phi
    penalty = problem.expressions.penalty(z) if problem.extras else 0.0
    return float(problem.constant + (problem.cost * z).sum() + pixels + penalty)


def _keep(problem: Objective, save_to: PathLike | None) -> str:
    if problem.extras:
        return f"The problem is not saved, as a file cannot express the term {problem.extras[0].name!r}."
    try:
        path = Path(tempfile.mkdtemp(prefix="vparse-") if save_to is None else save_to)
        if path.is_dir():
            path /= f"unverified-{hashlib.sha256(problem.cost.tobytes()).hexdigest()[:8]}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_problem(problem, path)
    except (InputError, OSError) as error:
        return f"The problem could not be saved ({error})."
    return f"The problem is saved as {path}."
