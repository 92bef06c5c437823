"""All backends side by side on the same problems: their times, their proofs, and how they scale.

Times are processor seconds, unless they say otherwise.
"""

import math
import os
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from inspect import isgeneratorfunction
from pathlib import Path
from statistics import geometric_mean, median
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from vparse.drawing.pictures import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from vparse.errors import InputError, SolverError
from vparse.evaluate.bench.highs import prove_by_highs
from vparse.evaluate.bench.output import Bench, table, tracked, write_plot
from vparse.solve import Backend, Extra, Problem, project, require_backend
from vparse.solve.backends import SHIPPED
from vparse.solve.integral import exact
from vparse.solve.integral.proof import SECONDS, WITHIN, require_limits
from vparse.solve.problem.archive import problem_files
from vparse.solve.problem.pieces import components, settled
from vparse.solve.relaxed.answer import Request
from vparse.testing.backends import Case, known_cases, unsupported
from vparse.testing.cases import Known
from vparse.testing.made_up import crowd
from vparse.types import Array, PathLike, Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")

PROVERS = ("prove", "highs")
RELAXERS = (*SHIPPED, "baseline")
BACKENDS = (*RELAXERS, *PROVERS, "backward", "diffcp")
BASELINE_SCALE = 1e-2  # of the objective; unscaled, Clarabel fails on most windows
PLAIN_STEPS = 300  # the fixed step reaches no useful tolerance, so it is cut short
MAX_ITERATES = 100_000  # of a user's backend
SHORTEST = 1e-4  # seconds that a profile counts, since an empty problem takes none
ENOUGH = 1.0  # seconds, after which a measurement is not repeated
SIZES = (150, 1500)  # hypotheses of the crowds that show how time and memory grow
STEP = 1e-6  # of the costs, in central differences
SEEDS = 3  # crowds of each size, since the number of steps varies

# The colours and markers of the backends that are no provers, in order, and then those of users' own.
_STYLES = [*zip((BLUE, ORANGE, PURPLE, GREEN, VERMILION, "black", SKY, "grey"), ". ^sXoDP", strict=True)]
_FLOOR = 1e-16  # where a gap of 0 is drawn


@dataclass(frozen=True)
class Run:
    """One backend on one problem. Without an answer, energy and gap are infinite."""

    problem: str
    backend: str
    seconds: float
    energy: float = math.inf
    gap: float = math.inf  # relative, as `tol` is
    note: str = "failed"  # the solver that answered, or what went wrong
    # (steps, 2): seconds by the wall clock, and relative gap
    trace: Array = field(default_factory=lambda: np.empty((0, 2)))


@dataclass(frozen=True)
class Proof:
    """One prover's parse of one problem. That of "round" is the fast path's answer, rounded."""

    problem: str
    seconds: float
    energy: float
    bound: float
    prover: str
    proved: bool  # as closely as was asked

    def cells(self) -> tuple[object, ...]:
        distance = self.energy - self.bound
        note = "" if self.proved or self.prover == "round" else "cut short"
        share = distance / max(1, abs(self.energy))
        return self.problem, self.prover, 1e3 * self.seconds, self.energy, distance, share, note


@dataclass(frozen=True)
class Backward:
    """One method's gradient of a random loss in the cost, with the penalty ½‖z‖² added to the problem."""

    problem: str
    method: str  # "backward" or "diffcp"
    solve_seconds: float
    backward_seconds: float
    error: float  # against central differences, relative to the gradient's length

    @property
    def seconds(self) -> float:
        return self.solve_seconds + self.backward_seconds


@dataclass(frozen=True)
class Size:
    """Means over the crowds of one size."""

    hypotheses: int
    pixels: int
    components: int  # the most of any crowd
    seconds: float  # of `solve`
    round_seconds: float
    memory: int  # peak bytes allocated to build the problem from its arrays, solve it and round


Timing = Run | Proof | Backward


@dataclass(frozen=True, repr=False)
class SolverBench(Bench):
    """What `bench_solver` measured, in processor seconds on one thread."""

    tol: float
    runs: Sequence[Run]
    roundings: Sequence[Proof]
    sizes: Sequence[Size]
    within: float = 1.0  # nats
    proofs: Sequence[Proof] = ()
    gradients: Sequence[Backward] = ()

    @property
    def speedups(self) -> dict[str, float]:
        """How many times faster `fast` is than each CVXPY backend: the geometric mean over the problems."""
        fast = [run for run in self.runs if run.backend == "fast" and run.gap <= self.tol]
        rivals = {name: [run for run in self.runs if run.backend == name] for name in ("cvxpy", "baseline")}
        return {name: ratio for name, runs in rivals.items() if (ratio := _speedup(fast, runs))}

    @property
    def proof_speedup(self) -> float | None:
        """Over HiGHS, on the problems that `prove` finished."""
        finished = (proof for proof in self.proofs if proof.prover == "prove" and proof.proved)
        return _speedup(finished, (proof for proof in self.proofs if proof.prover == "highs"))

    @property
    def gradient_speedup(self) -> float | None:
        """Of `solve` and `backward` together, over diffcp."""
        return _speedup(*([g for g in self.gradients if g.method == name] for name in ("backward", "diffcp")))

    def plot(self, axes: "Axes") -> None:
        """Draw the relative gap against time: a line for each backend on each problem."""
        for backend in dict.fromkeys(run.backend for run in self.runs):
            colour, marker = self._style(backend)
            for n, run in enumerate(run for run in self.runs if run.backend == backend):
                label = None if n else backend
                axes.plot(*run.trace.clip(_FLOOR).T, c=colour, marker=marker, label=label, lw=1, alpha=0.8)
        axes.axhline(self.tol, color="grey", ls=":", label="tol")
        axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap / max(1, |energy|)")
        axes.legend()

    def profile(self) -> dict[str, Array]:
        """For each backend, its time over the least on each problem; infinite where it does not solve it.

        An answer counts if it is within `tol` of the best bound that any backend has certified.
        """
        runs = [run for run in self.runs if run.backend != "exact"]
        ratios: dict[str, list[float]] = {run.backend: [] for run in runs}
        for problem in dict.fromkeys(run.problem for run in runs):
            answers = [run for run in runs if run.problem == problem and run.gap < math.inf]
            bound = max((run.energy - run.gap * max(1, abs(run.energy)) for run in answers), default=0)
            solved = (run for run in answers if run.energy - bound <= self.tol * max(1, abs(run.energy)))
            seconds = {run.backend: max(run.seconds, SHORTEST) for run in solved}
            for backend, row in ratios.items():
                row.append(seconds.get(backend, math.inf) / min(seconds.values(), default=1))
        return {backend: np.sort(row) for backend, row in ratios.items()}

    def plot_profile(self, axes: "Axes") -> None:
        """Draw Dolan and Moré's profile (2002): the share of problems solved within a factor of the best."""
        profile = self.profile()
        end = 2 * max((row[row < math.inf].max(initial=1) for row in profile.values()), default=1)
        for backend, row in profile.items():
            factors = np.concatenate([[1], row[row < math.inf], [end]])
            shares = np.searchsorted(row, factors, "right") / len(row)
            axes.step(factors, shares, where="post", c=self._style(backend)[0], label=backend, clip_on=False)
        axes.set(xscale="log", xlim=(1, end), xlabel="time, as a factor on the quickest backend's")
        axes.set(ylim=(0, 1.02), ylabel=f"share of the problems solved to {self.tol:g}")
        axes.legend(loc="lower right")

    def save_plot(self, path: PathLike, *, force: bool = False) -> None:
        """Write the plot as a PNG, SVG or PDF. With `force`, it replaces a file that is no picture too."""
        _save(self.plot, path, force)

    def save_profile(self, path: PathLike, *, force: bool = False) -> None:
        """Write the profile in the same way."""
        _save(self.plot_profile, path, force)

    def _style(self, backend: str) -> tuple[str, str]:
        backends = [*dict.fromkeys([*RELAXERS, *(run.backend for run in self.runs)])]
        return _STYLES[backends.index(backend) % len(_STYLES)]

    def sections(self) -> Iterator[str]:
        shared = {"problem": "", "backend": "", "ms": ",.1f", "energy": ".6f"}
        runs = [(r.problem, r.backend, 1e3 * r.seconds, r.energy, r.gap, r.note) for r in self.runs]
        yield table(shared | {"relative gap": ".1e", "note": ""}, runs)
        for name, ratio in self.speedups.items():
            yield f"fast is {ratio:,.0f} times faster than {name} (geometric mean, tol={self.tol:g})"

        parses = map(Proof.cells, [*self.roundings, *self.proofs])
        yield table(shared | {"nats above the bound": ".3f", "share": ".2%", "note": ""}, parses)
        for prover in PROVERS:
            if times := [proof.seconds for proof in self.proofs if proof.prover == prover]:
                proved = sum(proof.proved for proof in self.proofs if proof.prover == prover)
                spent = f"median {median(times):.3g} s, longest {max(times):.3g} s"
                yield f"{prover}: {proved} of {len(times)} proved within {self.within:g} nats, {spent}"
        if speedup := self.proof_speedup:
            cut = any(proof.prover == "highs" and not proof.proved for proof in self.proofs)
            yield f"prove is {'at least ' * cut}{speedup:,.1f} times faster than highs (geometric mean)"

        formats = {"problem": "", "gradient by": "", "solve s": ".4f", "backward s": ".4f", "error": ".1e"}
        yield table(formats, map(astuple, self.gradients))
        if speedup := self.gradient_speedup:
            yield f"solve and backward are {speedup:,.0f} times faster than diffcp (geometric mean)"

        if self.sizes:
            small, large = (np.multiply(astuple(size), (1, 1, 1, 1e3, 1e3, 1e-6)) for size in self.sizes)
            growth = np.divide(large, small, np.zeros(len(small)), where=small > 0)
            titles = "hypotheses", "pixels", "components", "solve ms", "round ms", "peak MB"
            rows = zip(("small", "large", "ratio"), *np.round([small, large, growth], 1).T, strict=True)
            yield table({"one crowd": ""} | dict.fromkeys(titles, ",g"), rows)


def _save(draw: Callable[["Axes"], None], path: PathLike, force: bool) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    draw(figure.add_subplot())
    write_plot(path, figure, dpi=120, force=force)


def _speedup(ours: Iterable[Timing], theirs: Iterable[Timing]) -> float | None:
    """Their time over ours: the geometric mean over the problems that both have a time for."""
    seconds = {run.problem: run.seconds for run in ours if run.seconds}
    ratios = [run.seconds / seconds[run.problem] for run in theirs if run.seconds and run.problem in seconds]
    return geometric_mean(ratios) if ratios else None


def bench_solver(
    problems: Iterable[Case] | Case = (),
    backends: Sequence[str | Backend] | str | Backend = BACKENDS,
    tol: float = 1e-6,
    repeats: int = 9,
    scaling: bool = True,
    progress: Progress = silent,
    within: float = WITHIN,
    seconds: float = SECONDS,
) -> SolverBench:
    """Time backends and proofs in processor seconds on one thread, with compilation left out.

    Parameters
    ----------
    problems : Problem, str, Path or iterable of them, optional
        Problems, problem files, folders of them, "bank:CASE", or "bank:" for the whole bank. By default a
        made-up crowd.
    backends : str, callable or sequence of them, optional
        By default all of "fast", "plain", "exact", "cvxpy"; "baseline", which is plain CVXPY with Clarabel;
        "prove" and "highs", which prove a parse; and "backward" and "diffcp", which give a gradient. Give
        your own as a function or as "FILE.py:FUNCTION". One that yields its iterates gets a line in the plot.
        Each passes over the problems that it cannot take, and "diffcp" over all unless it is installed.
    tol : float, optional
        The gap to reach, relative to the energy.
    repeats : int, optional
        The median is taken of this many runs, or of as many as fit in a second.
    scaling : bool, optional
        Also measure time and memory on made-up crowds of 150 and 1,500 hypotheses.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.
    within : float, optional
        How close to the best a parse is proved, in nats.
    seconds : float, optional
        The longest that one proof may search.

    Returns
    -------
    SolverBench
        It prints as tables, and `to_dict()` is fit for JSON. `plot(axes)` and `save_plot(path)` draw the gap
        against time, and `plot_profile(axes)` and `save_profile(path)` the performance profile.
        It holds `tol`, `within`, and:

        - `runs`: each with its `problem`, `backend`, `seconds`, `energy`, relative `gap`, `note` and `trace`.
          The energy and the gap of a failed run are infinite.
        - `speedups`: how many times faster "fast" is than "cvxpy" and "baseline", as geometric means.
        - `roundings`: of the answers of "fast", each with its `problem`, `seconds`, `energy` and `bound`.
        - `proofs`: each with those four, its `prover`, and whether it is `proved`.
        - `gradients`: each with its `problem`, `method`, `solve_seconds`, `backward_seconds` and `error`.
        - `sizes`: for `scaling`, each with its `hypotheses`, `pixels`, `components`, `seconds`,
          `round_seconds`, and peak `memory` in bytes.

    Raises
    ------
    InputError
        If a backend is unknown, or a problem file cannot be read.
    """
    Request(tol)  # refuses a bad tolerance
    require_limits(within, seconds)
    labelled = _labelled([backends] if isinstance(backends, str) or callable(backends) else backends)
    named = _named([problems] if isinstance(problems, str | os.PathLike | Problem | Known) else problems)
    results: list[Timing] = []
    with threadpool_limits(1):
        for problem in crowd(10, 2), crowd(2, 2):  # compiles the kernels
            list(_measure("warm-up", problem, labelled, 1e-3, 1, 0, 0.01))
        for name, source in tracked(named.items(), progress, "timing the backends", len(named)):
            problem = source if isinstance(source, Problem) else Problem.load(source)
            results += _measure(name, problem, labelled, tol, repeats, within, seconds)
        sizes = measure_growth(SIZES, tol, repeats) if scaling else ()
    runs = [result for result in results if isinstance(result, Run)]
    roundings = [result for result in results if isinstance(result, Proof) and result.prover == "round"]
    proofs = [result for result in results if isinstance(result, Proof) and result.prover in PROVERS]
    gradients = [result for result in results if isinstance(result, Backward)]
    return SolverBench(tol, runs, roundings, sizes, within, proofs, gradients)


def _labelled(backends: Sequence[str | Backend]) -> dict[str, str | Backend]:
    """Each under a label of its own, with users' files loaded."""
    labelled: dict[str, str | Backend] = {}
    for given in dict.fromkeys(backends):
        if not (callable(given) or given in BACKENDS or ":" in str(given)):
            known = ", ".join(BACKENDS)
            raise InputError(f"there is no backend {given!r}; choose from {known}, or give FILE.py:FUNCTION")
        backend = given if given in BACKENDS else require_backend(given)
        label = backend if isinstance(backend, str) else getattr(backend, "__name__", type(backend).__name__)
        taken = callable(backend) and (label in BACKENDS or label in labelled)
        labelled[f"{label} ({len(labelled) + 1})" if taken else label] = backend
    return labelled


def _named(problems: Iterable[Case]) -> dict[str, Problem | Path]:
    named: dict[str, Problem | Path] = {}
    for source in problems:
        if isinstance(source, Problem):
            named[f"problem {len(named)}"] = source
        elif isinstance(source, Known) or str(source).startswith("bank:"):
            named |= {case.name: case.problem for case in known_cases(source)}
        else:
            for path in problem_files(source):
                named[str(path) if path.stem in named else path.stem] = path
    return named or {"crowd": crowd()}


def _measure(
    name: str,
    problem: Problem,
    backends: Mapping[str, str | Backend],
    tol: float,
    repeats: int,
    within: float,
    seconds: float,
) -> Iterator[Timing]:
    """Time each backend or prover that can take the problem, and the rounding of what "fast" gives."""
    if problem.route()[0] == "fast":  # a cover of another precision has kernels of its own to compile
        solution = problem.solve(tol=tol, iterations=100)
        if "fast" in backends:
            with suppress(SolverError):  # constraints may allow no parse
                solution.round()
                spent, parse = _timed(solution.round, repeats)
                yield Proof(name, spent, parse.energy, parse.bound, "round", bool(parse.distance <= within))
    is_arrays = problem.plain and problem.allowed is None and problem.leak.all()
    for label, backend in backends.items():
        if (backend == "exact" and exact.refusal(problem)) or (backend == "highs" and not is_arrays):
            continue
        if lacking := unsupported(backend, problem):
            yield Run(name, label, 0.0, note=f"skipped: {lacking}")
        elif backend in PROVERS:
            prover = prove_by_highs if backend == "highs" else _prove
            with suppress(SolverError):
                spent, (energy, bound) = _timed(partial(prover, problem, within, seconds))
                yield Proof(name, spent, float(energy), float(bound), label, bool(energy - bound <= within))
        elif backend in ("backward", "diffcp"):
            with suppress(SolverError, InputError):  # z may have no gradient
                yield from _differentiate(name, problem, label, tol, repeats)
        elif backend == "baseline":
            yield _baseline(name, problem)
        else:
            yield _solve(name, problem, label, backend, tol, repeats)


def _timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median processor time of some calls, and the last one's result."""
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < ENOUGH):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return median(times), result


def _prove(problem: Problem, within: float, seconds: float) -> tuple[float, float]:
    parse = problem.prove(within, seconds)
    return parse.energy, parse.bound


def _solve(name: str, problem: Problem, label: str, backend: str | Backend, tol: float, repeats: int) -> Run:
    yields, began = isgeneratorfunction(backend), time.process_time()
    steps = MAX_ITERATES if yields else PLAIN_STEPS if backend == "plain" else None
    try:
        seconds, answer = _timed(lambda: problem.solve(backend, tol, iterations=steps), repeats)
    except (SolverError, InputError) as error:
        note = f"failed: {error}" if callable(backend) else "failed"
        return Run(name, label, time.process_time() - began, note=note)
    clock, energies, gaps = answer.trace.T
    trace = np.column_stack([clock, gaps / np.maximum(1, np.abs(energies))])
    note = answer.solver if answer.finished else f"cut short at {len(trace) - 1} steps"
    seconds = float(clock[-1]) if yields else seconds  # without the time in which its iterates were scored
    return Run(name, label, seconds, answer.energy, answer.gap / max(1, abs(answer.energy)), note, trace)


def _baseline(name: str, problem: Problem) -> Run:
    """Plain CVXPY: the whole window, once, with Clarabel. Only the solver is timed, also if it gives up."""
    import cvxpy as cp

    from vparse.solve.problem.atoms import ONE_THREAD

    program, z = problem.to_cvxpy()
    scaled = cp.Problem(BASELINE_SCALE * program.objective, program.constraints)
    if not z.size:
        return Run(name, "baseline", 0.0, problem.energy(np.zeros(z.shape)), 0.0, "empty")
    data, chain, inverse = scaled.get_problem_data(cp.CLARABEL, solver_opts={})
    began = time.perf_counter()
    seconds, raw = _timed(lambda: chain.solve_via_data(scaled, data, solver_opts=dict(ONE_THREAD)))
    elapsed, answer = time.perf_counter() - began, chain.invert(raw, inverse)
    if z.id not in (answer.primal_vars or {}):
        return Run(name, "baseline", seconds, note=f"failed: {raw.status}")
    point = settled(problem, project(np.reshape(answer.primal_vars[z.id], z.shape)))
    energy = problem.energy(point)
    gap = problem.gap(point) / max(1, abs(energy))
    return Run(name, "baseline", seconds, energy, gap, answer.status, np.array([[elapsed, gap]]))


def _differentiate(name: str, problem: Problem, method: str, tol: float, repeats: int) -> Iterator[Backward]:
    import cvxpy as cp

    if not problem.cost.size or (method == "diffcp" and not find_spec("diffcp")):
        return
    ridge = Extra("ridge", lambda z: cp.sum_squares(z) / 2)
    problem = problem._replace(extras=(*problem.extras, ridge))
    dz = np.random.default_rng(0).standard_normal(problem.cost.shape)
    if method == "diffcp":
        (program, z), change = problem.to_cvxpy(), cp.Parameter(dz.shape, value=0 * dz)
        program = cp.Problem(
            program.objective + cp.Minimize(cp.sum(cp.multiply(change, z))), program.constraints
        )
        program.get_problem_data(cp.DIFFCP)  # which CVXPY keeps, so that compiling is not timed
        forward, _ = _timed(lambda: program.solve(requires_grad=True))
        variables: list[Any] = program.variables()
        for variable in variables:
            variable.gradient = dz if variable is z else np.zeros(variable.shape)
        backward, gradient = _timed(program.backward)[0], change.gradient
    else:
        forward, solution = _timed(lambda: problem.solve(tol=tol), repeats)
        # A solution keeps what it has factorised, so each timing takes a copy.
        backward, gradient = _timed(lambda: replace(solution).backward(dz).cost, repeats)
    # The Jacobian of z in the cost is symmetric, so the gradient is also z's own change along dz.
    ends = [problem._replace(cost=problem.cost + step * dz).solve().precise for step in (STEP, -STEP)]
    true = (ends[0] - ends[1]) / (2 * STEP)
    error = np.linalg.norm(gradient - true) / (np.linalg.norm(true) or 1)
    yield Backward(name, method, forward, backward, float(error))


def measure_growth(sizes: Sequence[int], tol: float, repeats: int) -> tuple[Size, ...]:
    """Solve made-up crowds of each size. The sizes take turns, so that other load on the machine hits all."""
    turns = [[_size_of(crowd(size, seed=seed), tol, repeats) for size in sizes] for seed in range(SEEDS)]
    figures = np.mean(turns, axis=0)
    figures[:, 2] = np.max(turns, axis=0)[:, 2]
    return tuple(Size(round(h), round(p), round(c), s, r, round(m)) for h, p, c, s, r, m in figures.tolist())


def _size_of(problem: Problem, tol: float, repeats: int) -> tuple[float, ...]:
    """The fields of a `Size`, for one crowd."""
    seconds, solution = _timed(lambda: problem.solve("fast", tol), repeats)
    rounding, _ = _timed(solution.round, repeats)
    with ExitStack() as stack:
        if not tracemalloc.is_tracing():
            tracemalloc.start()
            stack.callback(tracemalloc.stop)
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        Problem(problem.cost, problem.cover, problem.foreground, problem.leak).solve("fast", tol).round()
        peak = tracemalloc.get_traced_memory()[1] - before
    return len(problem.cost), len(problem.foreground), len(components(problem)), seconds, rounding, peak
