"""`Problem`, with all that the solvers can do with it, and the `Solution` that a backend finds for it."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vparse.drawing.tables import html_facts
from vparse.errors import InputError, SolverError, VparseError
from vparse.solve.backends import Answer, Backend, route, run
from vparse.solve.gradients import Face, Gradient
from vparse.solve.integral import exact, proof
from vparse.solve.integral.parse import Parse
from vparse.solve.integral.posterior import Posterior, infer
from vparse.solve.integral.proof import RANKING_SECONDS, SECONDS, WITHIN
from vparse.solve.integral.rounding import round_off
from vparse.solve.problem.archive import read_problem, write_problem
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, up_to_date
from vparse.solve.problem.pieces import relaxable
from vparse.solve.relaxed.answer import Request, certify
from vparse.types import Array, PathLike

if TYPE_CHECKING:
    import cvxpy as cp

log = logging.getLogger("vparse")


class Problem(Objective):
    """One window's convex problem, for H hypotheses, K prototypes and P pixels.

    `Model.compile` makes one from a window, `load` reads one, and the constructor takes arrays. It is::

        minimise    J(z) = constant + sum(cost * z) + sum(weight * Phi(foreground, x)) + penalties
        subject to  z >= 0,  z.sum(axis=1) <= 1,  constraints
        where       x = cover @ z.ravel() - log(1 - leak)
                    Phi(f, x) = (1 - f) x - f log(1 - exp(-x))

    z has the shape (H, K), and J is in nats. A problem's arrays are read-only copies, which it keeps as
    attributes. Its penalties, constraints and `loss` are read anew by each call, so a `cp.Parameter` counts
    with the value that it has then.

    Parameters
    ----------
    cost : array_like, shape (H, K)
        The price of switching hypothesis h on with prototype k. H·K is at most 2^22.
    cover : array_like or sparse matrix, shape (P, H·K)
        Not negative. Column `h * K + k` is prototype k pasted at hypothesis h, as `-log(1 - p)` for the
        chance p that it lights each pixel.
    foreground : array_like, shape (P,)
        Each pixel's probability of foreground, from 0 to 1; under a `loss`, any number. P is at most 2^25.
    leak : float or array_like of shape (P,)
        The chance of foreground where nothing covers a pixel: 0, or from 1e-30 to below 1. J is infinite if
        a foreground pixel has a leak of 0 and no cover.
    constant : float, optional
        The part of J that does not depend on z.
    weight : array_like of shape (P,), optional
        A factor of 0 or more on each pixel's energy; 1 by default.
    extras : iterable, optional
        Penalties and constraints as a model compiles them. Give your own to `add`.
    parts : mapping of str to array_like of shape (H, K), optional
        Each term's share of `cost`, for `Parse.terms`, `Parse.why` and `learn_weights`. What they leave of
        `cost` is added to the share of `likelihood`.
    names : iterable of str, optional
        A different name for each hypothesis, for `Parse.why` and `Posterior`.
    likelihood : str, optional
        The name of the pixels' term, which gets whatever energy belongs to no other.
    loss : callable, optional
        `loss(cover @ z.ravel(), foreground)` returns a convex CVXPY expression of shape (P,). It takes the
        place of Phi, and the leak is then not used.
    rows : mapping of str to array_like, optional
        The indices of the cover's rows that belong to other terms than `likelihood`, by term.
    allowed : array_like of bool, shape (H, K + 1), optional
        The options that are possible, of which the last is "off"; all by default. J is infinite for others.
    choices : mapping of str to int, optional
        The numbers of states of named choices, whose product is K. The first varies slowest along the
        columns. `Parse` and `Posterior` then speak of each by name.
    observed : mapping of str to array_like of shape (P,), optional
        Further values of each pixel, which `loss` gets as keyword arguments.

    Raises
    ------
    InputError
        If an array has the wrong shape, NaN or a number out of range, or if the problem is too large.

    Examples
    --------
    Two hypotheses each cover one pixel, and a third covers both for less than their sum.

    >>> import vparse
    >>> cover = [[4, 0, 4], [0, 4, 4]]
    >>> problem = vparse.Problem(cost=[[2], [2], [3]], cover=cover, foreground=[1, 1], leak=0.01)
    >>> solution = problem.solve()
    >>> parse = solution.round()
    >>> parse.choice.tolist()
    [-1, -1, 0]
    >>> print(f"{solution.bound:.2f} <= {parse.energy:.2f}")
    1.60 <= 3.04
    """

    _latest: "tuple[bytes, Array] | None" = None  # the hash of the user's terms at the last solve, and its z

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a problem file.

        Parameters
        ----------
        path : str or path-like
            An `.npz` file, as `save` and `vparse detect --save-problems` write.

        Returns
        -------
        Problem

        Raises
        ------
        InputError
            If the file is damaged, too large or too new, or holds a bad array, which the message names.
        """
        return read_problem(path, cls)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a problem file, which is a NumPy `.npz` without pickles, or the relaxation for other solvers.

        Parameters
        ----------
        path : str or path-like
            The file to write. A name that ends in `.cbf` gives the Conic Benchmark Format, with exponential
            cones. That holds any term that needs no power or semidefinite cone. Its first variables are z,
            row by row, and `load` does not read it.
        force : bool, optional
            Replace a file of another kind too. By default only a problem file is replaced.

        Raises
        ------
        InputError
            If the problem has a penalty, a constraint or a `loss`, which an `.npz` cannot express, if the
            name ends as another format's does, such as `.mps`, or if the file there is of another kind.
        """
        write_problem(self, path, force)

    def add(self, *penalties: Any) -> Self:
        """Make a new problem, with more penalties or constraints.

        Parameters
        ----------
        *penalties : Penalty
            Each one's function gets z, a CVXPY expression of shape (H, K), and None for the window. One whose
            weight is 0 is left out. Constraints are met to 1e-6 of their coefficients.

        Returns
        -------
        Problem
        """
        for penalty in penalties:
            if not hasattr(penalty, "extra"):
                raise InputError(f"{penalty!r} is no Penalty; give Penalty(name, lambda z, _: ...)")
        extras = (penalty.extra(None) for penalty in penalties if penalty.weight)
        return self._replace(extras=(*self.extras, *extras))

    @up_to_date
    def gap(self, z: ArrayLike) -> float:
        """Certify how far any z can be from the relaxed optimum.

        Parameters
        ----------
        z : array_like, shape (H, K)
            Each hypothesis's share of each prototype.

        Returns
        -------
        float
            A bound on J(z) minus the optimum, in nats; infinite if z is not feasible.
        """
        return certify(relaxable(self), self.point(z)) if self.feasible(z) else np.inf

    @up_to_date
    def route(self, backend: str | Backend = "auto") -> tuple[str, str | None]:
        """Tell which backend `solve` will start with.

        Parameters
        ----------
        backend : str or callable, optional
            As in `solve`.

        Returns
        -------
        name : str
            The backend's name.
        reason : str or None
            Why "auto" passes over "fast", if it does.

        Raises
        ------
        InputError
            If there is no such backend, or if it cannot take one of the problem's terms.
        """
        return route(relaxable(self), backend)

    @up_to_date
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
        """Solve the relaxation, and certify the answer.

        Parameters
        ----------
        backend : str or callable, optional
            - "auto", the default: "fast", or "cvxpy" if a term needs it or is too steep for "fast".
            - "fast": projected gradient and Newton steps, for smooth terms, linear constraints and hinges.
            - "cvxpy": exponential cones, for any convex term.
            - "exact": the best integral z by enumeration, within the limits of `marginals`. Its gap is 0.
            - "plain": a fixed step, for smooth terms. It is slow, so give it `iterations`.
            - A function `(problem, tol)` that returns an (H, K) z, or "FILE.py:FUNCTION". A z outside the
              simplexes is refused if it is off by more than `tol`, taken between 1e-6 and 1e-3. It may
              yield its iterates, which go into `Solution.trace`; it is stopped at the first within `tol`.
        tol : float, optional
            The relative gap to reach: `gap <= tol * max(1, abs(energy))`. Much below 1e-12 may be out of
            reach.
        verify : bool, optional
            Solve with CVXPY too, and compare. `Solution.check` then says what was verified.
        solver : str, optional
            The one solver of exponential cones that "cvxpy" may use, such as "SCS". With it, "auto" means
            "cvxpy". By default Clarabel is tried, and then SCS.
        start : array_like of shape (H, K), optional
            A warm start for "fast" and "plain". It need not be feasible. If a term has changed since the last
            solve, as by a `cp.Parameter`, that answer is the default.
        iterations : int, optional
            Stop "fast", "plain" or a function that yields after so many steps, and return the answer whatever
            its gap.
        keep_iterates : bool, optional
            Keep every z in `Solution.iterates`.
        save_to : str or path-like, optional
            The file or existing folder for a problem that fails verification; by default a temporary folder.

        Returns
        -------
        Solution
            Its z may be fractional; `Solution.round` makes a parse of it.

        Raises
        ------
        SolverError
            If the answer is not feasible, the gap is not reached, or the energy or the bound is not finite.
        VerificationError
            If `verify` finds that CVXPY disagrees.
        ModelError
            If a term is not convex, its gradient is wrong, or no z meets the constraints.
        InputError
            If the backend cannot take this problem or these arguments.
        """
        if start is None and self._latest and self._latest[0] != self._fingerprint:
            start = self._latest[1]
        start = None if start is None else self.point(start, "start")
        request = Request(tol, solver, start, iterations, keep_iterates)
        answer = run(self, backend, request, verify, save_to)
        self._latest = None if self.plain else (self._fingerprint, answer.z)
        if self.variables:
            self.energy(answer.z)  # which leaves them at their values for this z
        return Solution(**vars(answer), _fingerprint=self._fingerprint)

    @up_to_date
    def marginals(self) -> Array:
        """Enumerate the exact posterior of a small problem. `posterior` takes any size.

        Returns
        -------
        ndarray, shape (H, K)
            The probability that hypothesis h is on with prototype k, with parses weighted by exp(-J).

        Raises
        ------
        InputError
            If hypotheses that are linked by foreground have over 2^20 parses, as 21 have at K = 1, or if
            parses times pixels pass about 2^29. Penalties and constraints link all, and allow 2^14 parses.
        """
        return exact.marginals(self)

    @up_to_date
    def posterior(self, seed: int = 0, exact: bool = True, effort: float = 1.0) -> Posterior:
        """Find each hypothesis's probability, with parses weighted by exp(-J).

        Constraints, penalties and a `loss` are heeded. Groups of linked hypotheses are summed exactly if they
        are small, or are a noisy-OR network with up to 22 lit effects. The others are sampled by parallel
        tempering, whose first use takes some 15 s to compile.

        Parameters
        ----------
        seed : int, optional
            Of the sampler, 0 or more. The same seed gives the same answer, as work is counted and not timed.
        exact : bool, optional
            Sum wherever that is cheap. False always samples.
        effort : float, optional
            A positive factor on the sampler's work. Four times as much halves the errors.

        Returns
        -------
        Posterior
            Check its `converged`. If that is False, a warning is logged too.

        Raises
        ------
        SolverError
            If no parse is found that meets the constraints.
        InputError
            If a term has a continuous variable of its own.

        Examples
        --------
        Two causes are equally rare. One sets off an alarm 99 times in 100, and the other once.

        >>> import numpy as np
        >>> import vparse
        >>> cost, cover = np.log([[999], [999]]), -np.log([[0.01, 0.99]])
        >>> alarm = vparse.Problem(cost, cover, [1], leak=0.001, names=["burglar", "earthquake"])
        >>> posterior = alarm.posterior()
        >>> posterior.exact, round(posterior["burglar"], 3)
        (True, 0.495)
        """
        return infer(self, seed, exact, effort)

    @up_to_date
    def prove(self, within: float = WITHIN, seconds: float = SECONDS) -> Parse:
        """Search for the best parse by branch and bound, and prove how near the result is to it.

        Penalties and curved constraints make this much slower. Under a `loss`, a problem that is too large to
        enumerate is only rounded, with the plain bound and a warning. A large window can take 1 GB.

        Parameters
        ----------
        within : float, optional
            The `distance` to reach, in nats, 0 or more.
        seconds : float, optional
            The wall-clock time of the search, which ends the step that it is in. The first solve and rounding
            come on top, and so do some ten seconds of compiling on first use.

        Returns
        -------
        Parse
            With `bound <= the lowest energy of any parse <= energy`. Its `distance` is at most `within`,
            unless the time ran out: then the parse and the bound are the best so far.

        Raises
        ------
        SolverError
            If no parse meets the constraints, or none was found in time.

        Examples
        --------
        >>> from vparse.testing import crowd
        >>> problem = crowd(10, 2)
        >>> problem.solve().round().distance > 10
        True
        >>> problem.prove(within=0.1).distance <= 0.1
        True
        """
        proof.require_limits(within, seconds)
        if self.loss:
            return self.solve().prove(within, seconds)
        try:
            relaxed = None if self.obstacle else self.solve("fast", iterations=200)
        except SolverError:  # a term is too steep for it
            relaxed = None
        z, bound = (relaxed.z, relaxed.bound) if relaxed else (proof.rough_start(self), -np.inf)
        return proof.search(self, z, bound, within, seconds)

    @up_to_date
    def best(self, k: int, seconds: float = RANKING_SECONDS) -> list[Parse]:
        """List the k parses of the lowest energy.

        Parses that differ only in a prototype count as different. Small groups of linked hypotheses are
        enumerated, and large ones are searched as in `prove`; under a `loss` those are only rounded.

        Parameters
        ----------
        k : int
            How many, 1 or more.
        seconds : float, optional
            The wall-clock time of the search.

        Returns
        -------
        list of Parse
            The best first; fewer than k if no more are possible. Each has the `distance` 0 if its rank is
            proved. Otherwise a warning is logged, and its `bound` holds for the parse that truly has its
            rank.

        Raises
        ------
        SolverError
            If no parse meets the constraints, or none was found in time.

        Examples
        --------
        >>> import vparse
        >>> problem = vparse.Problem([[2], [2], [3]], [[4, 0, 4], [0, 4, 4]], [1, 1], leak=0.01)
        >>> for parse in problem.best(2):
        ...     print(parse.choice.tolist(), f"{parse.energy:.2f}")
        [-1, -1, 0] 3.04
        [0, 0, -1] 4.04
        """
        return proof.best_parses(self, k, seconds)

    @up_to_date
    def to_cvxpy(self, tight: bool = False) -> "tuple[cp.Problem, cp.Variable]":
        """Write the relaxation as a new CVXPY problem, to inspect or extend.

        Clarabel fails on most large windows unless the objective is scaled down, as by 1e-2.

        Parameters
        ----------
        tight : bool, optional
            Minimise the function that `prove` bounds, in place of J. It equals J at every parse, and takes
            two cones for each entry of the cover, so it suits small problems.

        Returns
        -------
        program : cvxpy.Problem
            With the problem's penalties and constraints, as they are written.
        z : cvxpy.Variable
            Its variable, of shape (H, K).

        Raises
        ------
        InputError
            If `tight` is asked of a problem with a `loss`.
        """
        from vparse.solve.problem.cones import to_cvxpy, to_tight_cvxpy

        relaxed = relaxable(self, constrained=True)
        return to_tight_cvxpy(relaxed) if tight else to_cvxpy(relaxed, as_written=True)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Answer):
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

    _fingerprint: bytes = b""  # of the user's terms, when it was solved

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
        z, integral = solution.z, self.backend == "exact"
        choice = np.where(z.any(axis=1), z.argmax(axis=1), -1) if integral else round_off(problem, z)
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
        proof.require_limits(within, seconds)
        if self.backend == "exact":
            return self.round()
        if self.problem.loss and not exact.refusal(self.problem, work=proof.MAX_ENUMERATION_WORK):
            return self.problem.best(1)[0]
        if self.problem.loss:
            log.warning(proof.PLAIN_BOUND, self.problem.likelihood)
            return self.round()
        solution = self._current()
        return proof.search(self.problem, solution.z, solution.bound, within, seconds)

    def backward(self, dz: ArrayLike) -> Gradient:
        """Differentiate a function of the optimal z, by the implicit function theorem.

        The gradient is that at the exact optimum, however loose `tol` was. It holds under constraints,
        penalties with or without kinks, variables of your own and a smooth `loss`. Each `cp.Parameter` of
        those gets its own in `gradient`, as in CVXPY. That is NaN where it ends a tie of constraints, as a
        cap of 2 does with exactly two hypotheses wholly on.

        Parameters
        ----------
        dz : array_like, shape (H, K)
            The function's gradient in z.

        Returns
        -------
        Gradient
            Its gradients in the problem's `cost`, `weight`, `foreground`, `leak` and `cover`.

        Raises
        ------
        SolverError
            If z has no gradient, because the optimum is not unique. A penalty such as `cp.sum_squares(z)`
            makes it so. Also if a term has changed since this solution was found.
        InputError
            If the backend was "exact", the loss may have a kink, or over 8,192 entries of z are above 0.

        Examples
        --------
        A hypothesis that is half on loses share at the rate of a third for each nat of its cost.

        >>> import vparse
        >>> solution = vparse.Problem([[1]], [[2]], [1], leak=0.05).solve()
        >>> print(f"{solution.z[0, 0]:.2f} {solution.backward([[1]]).cost[0, 0]:.2f}")
        0.52 -0.33
        """
        if self._fingerprint != self.problem.refresh():
            raise SolverError("a term has changed since this solution was found; solve again before backward")
        if self.backend == "exact":
            raise InputError("exact gives a parse, which has no gradient; solve with the backend auto")
        return self._face.backward(self.problem.point(dz, "dz"))

    @cached_property
    def _face(self) -> Face:
        return Face(self.problem, self.z, self.energy)

    @property
    def precise(self) -> Array:
        """z to the precision of the arithmetic, if it has a gradient.

        :meta private:
        """
        try:
            return self._face.z
        except VparseError:  # `backward` will say why
            return self.z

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
