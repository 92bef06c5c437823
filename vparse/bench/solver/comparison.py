"""All backends side by side on the same problems."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from vparse.bench.solver.proofs import PROVERS, Proof, run_proof
from vparse.bench.solver.runs import Run, run, timed
from vparse.bench.solver.scaling import SIZES, measure_growth
from vparse.bench.solver.table import Rounding, SolverBench
from vparse.errors import InputError
from vparse.solve import Backend, Problem, require_backend
from vparse.solve.integral.proof.search import SECONDS, WITHIN, require_limits
from vparse.solve.problem.archive import problem_files
from vparse.solve.relaxed.request import Request
from vparse.testing.crowds import crowd
from vparse.types import PathLike, Progress, silent

BACKENDS = ("fast", "plain", "exact", "cvxpy", "baseline", *PROVERS)


def bench_solver(
    problems: Iterable[Problem | PathLike] | Problem | PathLike = (),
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
        Problems, problem files, or folders of them; by default a made-up crowd.
    backends : str, callable or sequence of them, optional
        By default all of "fast", "plain", "exact", "cvxpy"; "baseline", which is plain CVXPY with Clarabel;
        and "prove" and "highs", which prove a parse. Give your own as a function or as "FILE.py:FUNCTION".
        "exact" and "highs" pass over the problems that they cannot take.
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
        against time. It holds `tol`, `within`, and:

        - `runs`: each with its `problem`, `backend`, `seconds`, `energy`, relative `gap`, `note` and `trace`.
          The energy and the gap of a failed run are infinite.
        - `speedups`: how many times faster "fast" is than "cvxpy" and "baseline", as geometric means.
        - `roundings`: of the answers of "fast", each with its `problem`, `seconds`, `energy` and `bound`.
        - `proofs`: each with those four, its `prover`, and whether it is `proved`.
        - `sizes`: for `scaling`, each with its `hypotheses`, `pixels`, `components`, `seconds`,
          `round_seconds`, and peak `memory` in bytes.

    Raises
    ------
    InputError
        If a backend is unknown, or a problem file cannot be read.
    """
    Request(tol)  # refuses a bad tolerance
    require_limits(within, seconds)
    backends = [backends] if isinstance(backends, str) or callable(backends) else backends
    labelled = _labelled(backends)
    named = _named(
        [problems] if isinstance(problems, str) or not isinstance(problems, Iterable) else problems
    )
    runs: list[Run] = []
    proofs: list[Proof] = []
    roundings = []
    provers = [each for each in PROVERS if labelled.pop(each, None)]
    with threadpool_limits(1):
        for problem in (crowd(10, 2), crowd(2, 2)):
            problem.solve("fast").round()
            for label, backend in labelled.items():
                run("warm-up", problem, label, backend, 1e-3, 1)
            for prover in provers:
                run_proof("warm-up", problem, prover, 0, 0.01)
        for done, (name, source) in enumerate(named.items()):
            progress("timing the backends", done, len(named))
            problem = source if isinstance(source, Problem) else Problem.load(source)
            # A cover of another precision has kernels of its own to compile.
            solution = problem.solve(tol=tol, iterations=100) if problem.route()[0] == "fast" else None
            runs += filter(None, (run(name, problem, *each, tol, repeats) for each in labelled.items()))
            if solution and "fast" in backends:
                solution.round()
                spent, parse = timed(solution.round, repeats)
                roundings.append(Rounding(name, spent, parse.energy, parse.bound))
            proofs += filter(None, (run_proof(name, problem, each, within, seconds) for each in provers))
        progress("timing the backends", len(named), len(named))
        sizes = measure_growth(SIZES, tol, repeats) if scaling else ()
    return SolverBench(tol, tuple(runs), tuple(roundings), sizes, within, tuple(proofs))


def _labelled(backends: Sequence[str | Backend]) -> dict[str, str | Backend]:
    """Each under a label of its own, with users' files loaded."""
    if unknown := [name for name in backends if not (callable(name) or name in BACKENDS or ":" in str(name))]:
        raise InputError(
            f"there is no backend {unknown[0]!r} to time; choose from {', '.join(BACKENDS)}, "
            "or give FILE.py:FUNCTION"
        )
    labelled: dict[str, str | Backend] = {}
    for given in dict.fromkeys(backends):
        backend = given if given in BACKENDS else require_backend(given)
        label = backend if isinstance(backend, str) else getattr(backend, "__name__", type(backend).__name__)
        taken = callable(backend) and (label in BACKENDS or label in labelled)
        labelled[f"{label} ({len(labelled) + 1})" if taken else label] = backend
    return labelled


def _named(problems: Iterable[Problem | PathLike]) -> dict[str, Problem | Path]:
    named: dict[str, Problem | Path] = {}
    for source in problems:
        if isinstance(source, Problem):
            named[f"problem {len(named)}"] = source
            continue
        for path in problem_files(source):
            named[str(path) if path.stem in named else path.stem] = path
    return named or {"crowd": crowd()}
