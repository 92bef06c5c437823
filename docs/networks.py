"""Times vparse on a folder of UAI networks, beside pyAgrum's marginals and toulbar2's MAP.

pip install pyagrum pytoulbar2 && python docs/networks.py FOLDER
"""

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import vparse
from vparse.networks.uai import read

MAX_BYTES, MAX_SECONDS = 4 * 2**30, 60


def agrum(uai: Path, evidence: vparse.Evidence) -> tuple[float, float]:
    """It gets the file's own tables, in which variable 7 is called v7."""
    import pyagrum

    pyagrum.setNumberOfThreads(1)
    network, tables = pyagrum.BayesNet(), read(uai)[0]
    for table in tables:
        network.add(f"v{table.variable}", 2)
    for table in tables:
        for parent in reversed(table.parents):  # the parent that is added first varies fastest
            network.addArc(f"v{parent}", f"v{table.variable}")
        network.cpt(f"v{table.variable}").fillWith(table.values.ravel().tolist())
    start = time.perf_counter()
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


def row(path: Path) -> list[str]:
    """Seconds, without reading the file. Each rival's answer is checked against ours."""
    evidence = vparse.Evidence.load(path)
    problem = vparse.models.alarm().compile(evidence)
    (summing, posterior), (proving, parse) = timed(problem.posterior), timed(problem.prove, 0)
    ranking, _ = timed(problem.best, 5)
    theirs, best = limited(agrum, path, evidence), limited(toulbar2, path, evidence)
    assert not theirs or math.isclose(theirs[1], sum(posterior), rel_tol=1e-4)
    if best:
        worse = problem.energy([[best[1][int(name)]] for name in evidence.names]) - parse.energy
        assert -1e-6 < worse < 0.01
    marginals = [f"{summing:.3f}", f"{theirs[0]:.2f}" if theirs else "past the limit"]
    maps = [f"{proving:.3f}", f"{best[0]:.3f}" if best else "past the limit"]
    return [path.stem, str(len(evidence)), *marginals, *maps, f"{ranking:.2f}"]


if __name__ == "__main__":
    for each in sorted(Path(sys.argv[1]).glob("*.uai")):
        print("|", " | ".join(row(each)), "|", flush=True)
