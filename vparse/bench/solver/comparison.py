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
    """Time backends on one thread, with compilation left out.

    Args:
        problems: problems, problem files, or folders of them; a made-up crowd if there are none.
        backends: of "fast", "plain", "exact", "cvxpy" and "baseline", which is plain CVXPY with Clarabel;
            "prove" and "highs", which prove a parse; and your own, as functions or as "FILE.py:FUNCTION".
        tol: the relative gap to reach.
        repeats: the median is taken of so many runs, or of as many as fit in a second.
        scaling: also measure time and memory on a crowd and on one ten times its size.
        progress: called as the work advances.
        within: the nats to which a parse is proved.
        seconds: the most that one proof may search.
    """
    Request(tol)
    require_limits(within, seconds)
    backends = [backends] if isinstance(backends, str) or callable(backends) else backends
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
    named = _named(
        [problems] if not isinstance(problems, Iterable) or isinstance(problems, str) else problems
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


def _named(problems: Iterable[Problem | PathLike]) -> dict[str, Problem | Path]:
    named: dict[str, Problem | Path] = {}
    for source in problems:
        if isinstance(source, Problem):
            named[f"problem {len(named)}"] = source
            continue
        for path in problem_files(source):
            named[str(path) if path.stem in named else path.stem] = path
    return named or {"crowd": crowd()}
