"""What a backend is asked for, and how its answer is judged: by a certificate, and against CVXPY's."""

import hashlib
import math
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vparse.errors import InputError, SolverError, VerificationError
from vparse.solve.problem.checks import require_positive, require_whole
from vparse.solve.problem.energy import linear_gap
from vparse.solve.problem.objective import Objective, P, has_rows
from vparse.solve.problem.pieces import Component, incidence, relaxable, restrict, with_columns
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    from vparse.solve.backends import Answer
    from vparse.solve.public import Problem


@dataclass
class Request:
    """The arguments of `Problem.solve`, and the trace so far."""

    tol: float
    solver: str | None = None
    start: Array | None = None
    iterations: int | None = None
    keep_iterates: bool = False
    began: float = field(default_factory=time.perf_counter)
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    iterates: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_positive("tol", self.tol, "1e-6")
        if self.iterations is not None:
            require_whole("iterations", self.iterations)

    def allowance(self, energy: float) -> float:
        """The largest gap that is good enough."""
        return self.tol * max(1.0, abs(energy)) if math.isfinite(energy) else 0.0

    def note(self, z: Array, energy: float, gap: float, paused: float = math.inf) -> bool:
        """Record a step, and say whether it is the last. The time since it was `paused` does not count."""
        self.began += max(0.0, time.perf_counter() - paused)
        self.trace.append((time.perf_counter() - self.began, energy, gap))
        if self.keep_iterates:
            self.iterates.append(z)
        spent = self.iterations is not None and len(self.trace) > self.iterations
        return spent or gap <= self.allowance(energy)


def certify(problem: Objective, z: Array, multipliers: Array | None = None) -> float:
    """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible, or if numbers overflow.

    `multipliers` of the rows as written spare a cone program. The bound holds whatever they are.
    """
    if not problem.feasible(z) or not (problem.plain or np.isfinite(problem.energy(z))):
        return np.inf
    if problem.obstacle or (has_rows(problem) and multipliers is None):
        from vparse.solve.problem.cones import dual_gap

        return dual_gap(problem, z)
    gradient = problem.base_gradient(z)
    if not problem.extras:
        return linear_gap(z, gradient)
    rows = problem.expressions.rows
    prices = rows.multipliers if multipliers is None else multipliers * problem.expressions.sizes
    slope, below = rows.tangent(z, prices)
    return linear_gap(z, gradient + problem.expressions.smooth_gradient(z) + slope, below)


def plain_formula(problem: Objective, z: Array) -> tuple[float, Array]:
    """J(z), and its gradient without the extras, by none of the kernels that `Problem.energy` runs on."""
    cover, f = problem.cover.astype(float), problem.foreground
    x, weight = cover @ z.ravel(), 1.0 if problem.weight is None else problem.weight
    if problem.loss:
        energies, slopes = problem.losses.values(x), problem.losses.tangents(x)[1]
    else:
        x -= np.log1p(-problem.leak)
        energies, slopes = (1 - f) * x - f * np.log(-np.expm1(-x)), 1 + f / np.expm1(-x)
    penalty = problem.expressions.penalty(z) if problem.extras else 0.0
    energy = problem.constant + (problem.cost * z).sum() + (weight * energies).sum() + penalty
    return float(energy), problem.cost + (weight * slopes @ cover).reshape(z.shape)


# A subproblem that is small enough for CVXPY to check an answer on in every run.

SAMPLE_HYPOTHESES = 8  # whose pixels a subproblem is drawn from
SAMPLE_PIXELS = 400  # in a subproblem at most; CVXPY takes a few tenths of a second for it


def crowded_subproblem(problem: P, z: Array) -> tuple[P, Array]:
    """The most crowded hypothesis and its rivals as a problem, and which hypotheses that has.

    Every n-th of their pixels stays, counted n times, and the rest of J is replaced by its tangent at z. So
    the subproblem has J's value and gradient at z, and a bound drawn from those must hold for it too.
    """
    links = incidence(problem)
    shared = (links @ links.T).tocsr()
    closeness = shared[[np.argmax(shared.sum(axis=1))]].toarray().ravel()
    rivals = np.argsort(-closeness, kind="stable")[:SAMPLE_HYPOTHESES]
    covered = np.unique(links[rivals].indices)
    pixels = covered[np.linspace(0, len(covered) - 1, min(SAMPLE_PIXELS, len(covered))).round().astype(int)]
    covering = np.union1d(rivals, np.flatnonzero(links[:, pixels].sum(axis=1) * z.sum(axis=1)))
    # Extras refer to hypotheses by position, so all stay; those outside the sample just cover nothing.
    kept = np.arange(len(z)) if problem.extras else covering
    bare = restrict(problem, Component(kept, pixels), np.zeros(z.shape), len(covered) / max(1, len(pixels)))
    bare = bare._replace(cover=with_columns(bare, np.isin(kept, covering).repeat(z.shape[1])))
    (energy, gradient), (bare_energy, bare_gradient) = plain_formula(problem, z), plain_formula(bare, z[kept])
    linear = gradient[kept] - bare_gradient
    return bare._replace(cost=linear, constant=energy - bare_energy - (linear * z[kept]).sum()), kept


WITNESS_TOL = 1e-7  # the relative gap asked of CVXPY, or the answer's own if that is tighter
ROUNDING = 1e-9  # relative error allowed for the arithmetic itself


@dataclass(frozen=True)
class Check:
    """An answer's comparison with CVXPY's, as in `Solution.check`. `str` gives it as a sentence.

    Attributes
    ----------
    hypotheses, prototypes, pixels : int
        The size of what CVXPY solved: the whole problem, or a sample of it.
    backend : str
        The backend whose answer was checked.
    energy, gap : float
        Of that answer, in nats.
    solver : str
        The solvers that CVXPY used.
    witness_energy, witness_gap : float
        Of CVXPY's answer, in nats.
    finished : bool
        False if `iterations` stopped the backend short of the gap that was asked for.
    """

    hypotheses: int
    prototypes: int
    pixels: int
    backend: str
    energy: float
    gap: float
    solver: str
    witness_energy: float
    witness_gap: float
    finished: bool = True

    def __str__(self) -> str:
        verdict = "agrees with" if self.finished else "was stopped early, and does not reach"
        verdict = "is no lower than the relaxation by" if self.backend == "exact" else verdict
        return (
            f"{self.backend} {verdict} CVXPY ({self.solver}) on {self.hypotheses} hypotheses and "
            f"{self.pixels} pixels: energy {self.energy:.8g} against {self.witness_energy:.8g}"
        )


def check(solution: "Answer", save_to: PathLike | None = None, sampled: bool = False) -> Check:
    """Solve with CVXPY too. On disagreement, save the problem and raise `VerificationError`.

    `save_to` is a file or an existing folder; without it the problem goes to a new temporary folder.
    If `sampled`, CVXPY gets only the `crowded_subproblem` of a large problem.
    """
    problem = tried = relaxable(solution.problem)
    problem.refresh()
    # A loss with a kink has no unique tangent to stand in for the pixels that a sample leaves out.
    kinked = problem.loss and problem.losses.obstacle
    if sampled and len(problem.foreground) > SAMPLE_PIXELS and solution.z.size and not kinked:
        tried = crowded_subproblem(problem, solution.z)[0]
    try:
        witness = tried.solve("cvxpy", min(WITNESS_TOL, max(solution.tol, 1e-9)))
    except SolverError as error:
        raise SolverError(f"the answer could not be verified: {error}. {_save(problem, save_to)}") from error
    if fault := _disagreement(problem, solution, witness):
        raise VerificationError(
            f"the {solution.backend} backend and CVXPY ({witness.solver}) disagree: {fault}. "
            f"{_save(problem, save_to)} Use the backend cvxpy meanwhile."
        )
    size = len(tried.cost), tried.cost.shape[1], len(tried.foreground)
    answer = solution.backend, float(solution.energy), float(solution.gap)
    return Check(*size, *answer, witness.solver, witness.energy, witness.gap, bool(solution.finished))


def spot_check(solution: "Answer", save_to: PathLike | None = None) -> Check:
    """`check` an answer as it stands, with CVXPY solving no more than a sample of the problem."""
    return check(solution, save_to, sampled=True)


def _disagreement(problem: Objective, solution: "Answer", witness: "Answer") -> str | None:
    energy, tol = solution.energy, solution.tol
    scale = max(1.0, abs(witness.energy))
    # Constraints are met only to the solver's accuracy, and energies move with them.
    slack = scale * (ROUNDING if problem.plain else WITNESS_TOL)
    if not problem.feasible(solution.z):
        return "its z is not feasible"
    true = plain_formula(problem, solution.z)[0]
    if not abs(true - energy) <= ROUNDING * max(scale, abs(true)):
        return f"it reports the energy {energy:.10g}, but its z has {true:.10g}"
    if energy < witness.bound - slack:
        return f"its energy {energy:.10g} is below CVXPY's lower bound {witness.bound:.10g}"
    if solution.backend == "exact":
        return None  # the relaxed optimum may lie anywhere below the best parse
    if not solution.bound <= witness.energy + slack:
        return f"its lower bound {solution.bound:.10g} is above CVXPY's energy {witness.energy:.10g}"
    if energy > witness.energy + tol * max(scale, abs(energy)) + slack:
        return f"its energy {energy:.10g} is more than tol={tol:g} above CVXPY's {witness.energy:.10g}"
    return None


def _save(problem: "Problem", save_to: PathLike | None) -> str:
    if not problem.plain:
        name = problem.extras[0].name if problem.extras else problem.likelihood
        return f"The problem is not saved, as a file cannot express the term {name!r}."
    try:
        path = Path(tempfile.mkdtemp(prefix="vparse-") if save_to is None else save_to)
        if path.is_dir():
            path /= f"unverified-{hashlib.sha256(problem.cost.tobytes()).hexdigest()[:8]}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        problem.save(path)
    except (InputError, OSError) as error:
        return f"The problem could not be saved ({error})."
    return f"The problem is saved as {path}."
