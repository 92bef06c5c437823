"""`Problem`, `Solution` and `Parse`, which join the problem's data to what can be done with it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import InputError, SolverError
from vparse.files.writing import naming_errors
from vparse.solve import backends
from vparse.solve.integral import exact, ranking
from vparse.solve.integral.assignment import Assignment
from vparse.solve.integral.posterior.infer import infer
from vparse.solve.integral.posterior.result import Posterior
from vparse.solve.integral.proof.search import PLAIN_BOUND, SECONDS, WITHIN, require_limits, search
from vparse.solve.integral.rounding.local import round_off
from vparse.solve.integral.why import Why, explain
from vparse.solve.problem import archive
from vparse.solve.problem.certainty import relaxable, settled
from vparse.solve.problem.certificate import certify
from vparse.solve.problem.display import html_table
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.simplex import corner
from vparse.solve.relaxed.answer import Answer, Claim, require_promise
from vparse.solve.relaxed.request import Request
from vparse.solve.relaxed.verify import Check, check
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    import cvxpy as cp

log = logging.getLogger("vparse")

Backend = Callable[["Problem", float], ArrayLike]
"""A user's backend: takes a problem and the relative gap to reach, and returns an (H, K) z."""


class Problem(Objective):
    """Minimise J(z) over z >= 0 with z.sum(axis=1) <= 1, for H hypotheses, K prototypes and P pixels.

    J(z) = constant + Σ cost·z + Σ weight·Φ(foreground, cover @ z.ravel() - log(1 - leak)) + extras,
    where Φ(f, x) = (1 - f) x - f log(1 - exp(-x)). With `loss`, a function that returns a CVXPY expression,
    loss(cover @ z.ravel(), foreground) takes the place of Φ, and the leak is not used.

    J is infinite for what is impossible: an option that `allowed` (H, K + 1) rules out, whose last column is
    "off", or a foreground pixel that has no cover and a leak of 0.
    """

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a problem file."""
        arrays = archive.read_fields(path)
        with naming_errors(path):
            return cls(**archive.arguments(arrays))

    def save(self, path: PathLike) -> None:
        """Write a problem file. The format cannot express extras, or a loss."""
        archive.write_problem(self, path)

    def add(self, *penalties: Any) -> Self:
        """A new problem, with more penalties or constraints.

        Args:
            penalties: each a `Penalty`. Its function gets z, of shape (H, K), and None for the window.
        """
        for penalty in penalties:
            if not hasattr(penalty, "extra"):
                raise InputError(f"{penalty!r} is no Penalty; give Penalty(name, lambda z, _: ...)")
        return replace(self, extras=(*self.extras, *(each.extra(None) for each in penalties if each.weight)))

    def gap(self, z: ArrayLike) -> float:
        """A bound on J(z) minus the relaxed optimum; infinite if z is not feasible."""
        return certify(relaxable(self), z) if self.feasible(z) else np.inf

    def route(self, backend: str | Backend = "auto") -> tuple[str, str | None]:
        """The name of the backend that `solve` will use and, if `auto` passes over `fast`, the reason."""
        return backends.route(relaxable(self), backend)

    def solve(
        self,
        backend: str | Backend = "auto",
        tol: float = 1e-6,
        verify: bool = False,
        solver: str | None = None,
        start: ArrayLike | None = None,
        *,
        iterations: int | None = None,
        keep_iterates: bool = False,
        save_to: PathLike | None = None,
    ) -> "Solution":
        """Find z with gap <= tol · max(1, |energy|), or raise `SolverError`.

        Args:
            backend: "auto", "fast", "plain", "cvxpy", "exact", a function (problem, tol) -> z, or
                "FILE.py:FUNCTION".
            tol: the relative gap to reach.
            verify: solve with CVXPY too, and raise `VerificationError` if the two disagree.
            solver: the one solver that the "cvxpy" backend may use.
            start: an (H, K) warm start for "fast" and "plain".
            iterations: stop "fast" or "plain" after so many steps and return the answer, whatever its gap.
            keep_iterates: keep every z in `Solution.iterates`.
            save_to: the file or folder for a problem that fails verification; a temporary folder if None.
        """
        start = None if start is None else self.point(start, "start")
        request = Request(tol, solver, start, iterations, keep_iterates)
        relaxed = relaxable(self)
        answer = replace(
            backends.run(self if backend == "exact" else relaxed, backend, request), problem=relaxed
        )
        checked = check(answer, save_to) if verify else None
        require_promise(answer, request)
        if relaxed is not self:
            energy = relaxed.energy(z := settled(self, answer.z))
            z.flags.writeable = False
            answer = replace(answer, problem=self, z=z, energy=energy, gap=max(energy - answer.bound, 0.0))
        return Solution(**vars(answer), check=checked)

    def marginals(self) -> Array:
        """The exact (H, K) posterior that hypothesis h is on with prototype k, for small problems."""
        return exact.summed(self)[0]

    def posterior(self, seed: int = 0, exact: bool = True, effort: float = 1.0) -> Posterior:
        """The probability of each hypothesis, with standard errors. Check its `converged`.

        Args:
            seed: of the sampler. The same seed gives the same answer.
            exact: sum exactly wherever that is cheap; False always samples.
            effort: a factor on the sampler's work. Four times the effort halves the errors.
        """
        return infer(self, lambda: self.solve(tol=1e-3).round().choice, seed, exact, effort)

    def prove(self, within: float = WITHIN, seconds: float = SECONDS) -> "Parse":
        """A parse and a bound, for which bound <= the lowest energy of any parse <= its energy.

        Under a loss of the user's there is only the plain relaxation's bound, and a warning says so.

        Args:
            within: the `distance` to reach, in nats.
            seconds: of searching, after which the best parse is returned with the bound reached by then.
        """
        require_limits(within, seconds)
        if self.loss:
            return self.solve().prove(within, seconds)
        if solution := self._quick_solution():
            return solution.prove(within, seconds)
        return Parse(**vars(search(self, self._start(), -np.inf, within, seconds)))

    def best(self, k: int, seconds: float = ranking.SECONDS) -> list["Parse"]:
        """The k parses of the lowest energy, the best first; fewer if no more are possible.

        Each one's `distance` is 0, unless time runs out. Then a warning says so, and the parse that truly
        has its rank has no less energy than its `bound`.

        Args:
            k: how many.
            seconds: of searching.
        """
        require_limits(0, seconds)
        found = [Parse(**vars(each)) for each in ranking.best_parses(self, k, self._start, seconds)]
        if (distance := max(each.distance for each in found)) > 0:
            cause = PLAIN_BOUND % self.likelihood if self.loss else f"raise seconds, which is {seconds:g}"
            log.warning(
                "the %d best parses are proved only within %.4g nats; %s", len(found), distance, cause
            )
        return found

    def _quick_solution(self) -> "Solution | None":
        try:
            return None if self.obstacle else self.solve("fast", iterations=200)
        except SolverError:  # a term is too steep for it
            return None

    def _start(self) -> Array:
        """A z from which to search. CVXPY could take longer than the search itself."""
        if self.loss:
            return self.solve().z
        return replace(self, extras=()).solve(iterations=20).z

    def to_cvxpy(self, tight: bool = False) -> "tuple[cp.Problem, cp.Variable]":
        """A new `cvxpy.Problem` of the relaxation, and its (H, K) variable.

        Its value is J or, if `tight`, the function that `prove` bounds. That equals J at every parse, and
        takes two cones for each entry of the cover.
        """
        from vparse.solve.integral.proof.cones import to_tight_cvxpy
        from vparse.solve.problem.cones import to_cvxpy

        return (to_tight_cvxpy if tight else to_cvxpy)(relaxable(self, constrained=True))


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Answer):
    """A feasible z, for which energy - gap <= the optimum <= energy."""

    problem: Problem
    check: Check | None = None  # what was verified

    def round(self) -> "Parse":
        """An integral parse, by local search from z. It meets the problem's constraints."""
        if self.backend == "exact":
            choice = np.where(self.z.any(axis=1), self.z.argmax(axis=1), -1)
        else:
            choice = round_off(self.problem, self.z)
        return Parse(self.problem, choice, self.problem.energy(corner(choice, self.z.shape[1])), self.bound)

    def prove(self, within: float = WITHIN, seconds: float = SECONDS) -> "Parse":
        """`Problem.prove`, starting from this answer."""
        require_limits(within, seconds)
        if self.backend == "exact":
            return self.round()
        if self.problem.loss:
            log.warning(PLAIN_BOUND, self.problem.likelihood)
            return self.round()
        return Parse(**vars(search(self.problem, self.z, self.bound, within, seconds)))

    def __repr__(self) -> str:
        return f"<Solution: energy {self.energy:.8g}, gap {self.gap:.2g}, by {self.backend} ({self.solver})>"

    def _repr_html_(self) -> str:
        rows = {"energy": self.energy, "gap": self.gap, "backend": self.backend, "solver": self.solver}
        return html_table("Solution", rows | {"steps": len(self.trace), "verified": self.check or "no"})


@dataclass(frozen=True, eq=False, repr=False)
class Parse(Assignment):
    """Which hypotheses are on, and with which prototypes."""

    problem: Problem
    claim: Claim | None = field(default=None, kw_only=True)  # the relaxed answer, where a run keeps it

    def __post_init__(self) -> None:
        if not self.bound <= self.energy + 1e-6 * max(1.0, abs(self.energy)) < np.inf:
            raise SolverError(
                f"a parse has the energy {self.energy:.10g} and the bound {self.bound:.10g}, so one of them "
                "is wrong; make the steepest term less steep, and scale constraints to near 1"
            )

    def why(self, hypothesis: int | str) -> Why:
        """Why a hypothesis, given by index or name, is on or off."""
        return explain(self, hypothesis)


def spot_check(solution: Solution, save_to: PathLike | None = None) -> Check:
    """`check` an answer as it stands, with CVXPY solving no more than a sample of the problem."""
    return check(replace(solution, problem=relaxable(solution.problem)), save_to, sampled=True)
