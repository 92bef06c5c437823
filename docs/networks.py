"""Times vparse on a folder of UAI networks, beside pyAgrum's marginals and toulbar2's MAP.

pip install pyagrum pytoulbar2 && python docs/networks.py FOLDER
"""

import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import vparse

MAX_BYTES, MAX_SECONDS = 4 * 2**30, 60


def agrum(bif: Path, evidence: vparse.Evidence) -> tuple[float, float]:
    """In the BIF file, variable 7 is called v7."""
    import pyagrum

    pyagrum.setNumberOfThreads(1)
    network, start = pyagrum.loadBN(str(bif)), time.perf_counter()
    engine = pyagrum.LazyPropagation(network)
    engine.setEvidence({f"v{name}": int(state) for name, state in evidence.seen.items()})
    total = sum(engine.posterior(f"v{name}")[1] for name in evidence.names)
    return time.perf_counter() - start, total


def toulbar2(uai: Path, _: vparse.Evidence) -> tuple[float, list[int]]:
    import pytoulbar2

    solver = pytoulbar2.CFN(resolution=7)
    solver.Read(str(uai))
    start = time.perf_counter()
    states = solver.Solve()[0]
    return time.perf_counter() - start, states


def limited(task: Callable, *arguments: object) -> tuple | None:
    """The task's answer from a process of its own; None past the limits."""
    limits = resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES)
    with multiprocessing.get_context("spawn").Pool(1, resource.setrlimit, limits) as pool:
        try:
            return pool.apply_async(task, arguments).get(MAX_SECONDS)
        except Exception as error:  # pyAgrum raises a bare one when its memory runs out
            if isinstance(error, MemoryError | multiprocessing.TimeoutError) or "bad_alloc" in str(error):
                return None
            raise


def timed(task: Callable, *arguments: object) -> tuple[float, object]:
    task(*arguments)  # loads the compiled loops
    start = time.perf_counter()
    found = task(*arguments)
    return time.perf_counter() - start, found


def row(path: Path, folder: Path) -> list[str]:
    """Seconds, without reading the file. Each rival's answer is checked against ours."""
    evidence = vparse.Evidence.load(path)
    problem = vparse.models.alarm().compile(evidence)
    (summing, posterior), (proving, parse) = timed(problem.posterior), timed(problem.prove, 0)
    ranking, _ = timed(problem.best, 5)
    evidence.save(folder / "chains.bif")
    theirs, best = limited(agrum, folder / "chains.bif", evidence), limited(toulbar2, path, evidence)
    assert not theirs or math.isclose(theirs[1], sum(posterior), rel_tol=1e-4)
    if best:
        worse = problem.energy([[best[1][int(name)]] for name in evidence.names]) - parse.energy
        assert worse > -1e-6
    return [
        *(
            path.stem,
            str(len(evidence)),
            f"{summing:.3f}",
            f"{theirs[0]:.2f}" if theirs else "past the limit",
        ),
        *(f"{proving:.3f}", f"{best[0]:.3f}" if best else "past the limit", f"{worse:.2f}" if best else ""),
        f"{ranking:.2f}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for each in sorted(Path(sys.argv[1]).glob("*.uai")):
            print("|", " | ".join(row(each, Path(scratch))), "|", flush=True)
