"""The sampler against exact marginals, and against itself under another seed."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from vparse.evaluate.bench.output import Bench, table, tracked
from vparse.solve import Posterior, Problem
from vparse.solve.integral.exact import refusal
from vparse.solve.problem.archive import problem_files
from vparse.solve.problem.pieces import incidence
from vparse.types import PathLike, Progress, silent

PIECES = ((5, 8), (10, 2), (16, 1))  # hypotheses and prototypes: about 60,000 parses each


@dataclass(frozen=True)
class Trial:
    """One sampled posterior beside a second answer."""

    problem: str
    against: str  # "exact", or "another seed"
    converged: bool  # both did
    seconds: float  # of CPU, for one posterior
    error: float  # the largest standard error
    difference: float  # the largest, of a hypothesis being on or of one of its prototypes


@dataclass(frozen=True, repr=False)
class PosteriorBench(Bench):
    """A table of trials."""

    trials: tuple[Trial, ...]

    def sections(self) -> Iterator[str]:
        figures = {"seconds": ".1f", "largest error": ".3f", "largest difference": ".3f"}
        yield table({"problem": "", "against": "", "converged": ""} | figures, map(astuple, self.trials))


def bench_posterior(sources: Sequence[PathLike], most: int, progress: Progress = silent) -> PosteriorBench:
    """Try at most `most` problem files, evenly spaced, or as many random networks if there are none."""
    paths = [path for source in sources for path in problem_files(source)]
    count = min(most, len(paths) or most)
    trials: list[Trial] = []
    with threadpool_limits(1):
        network(0, 2, 1).posterior(exact=False)  # compiles
        for n in tracked(range(count), progress, "sampling", count):
            if paths:
                path = paths[(2 * n + 1) * len(paths) // (2 * count)]
                trials += _window("/".join(path.parts[-3:]), Problem.load(path))
            else:
                trials.append(_trial(f"network {n}", network(n), "exact")[0])
    return PosteriorBench(tuple(trials))


def network(seed: int, causes: int = 40, effects: int = 10) -> Problem:
    """Rare causes of effects that are all lit. Each has about a third of the effects."""
    random = np.random.default_rng(seed)
    priors = 10 ** random.uniform(-3, -0.7, (causes, 1))
    links = random.random((effects, causes)) < 0.25
    links[random.integers(effects, size=causes), np.arange(causes)] = True
    strengths = links * random.uniform(0.2, 0.99, links.shape)
    return Problem(np.log(1 / priors - 1), -np.log1p(-strengths), np.ones(effects), 1e-3)


def piece(problem: Problem, centre: int, hypotheses: int, prototypes: int) -> Problem:
    """A hypothesis and those that overlap it most, each with the prototypes that do best alone."""
    links, options = incidence(problem), problem.cost.shape[1]
    shared = (links @ links[[centre]].T).toarray().ravel()
    kept = np.argsort(-shared, kind="stable")[:hypotheses]
    alone = np.empty((len(kept), options))  # the energy with only this hypothesis and prototype on
    for n, k in np.ndindex(alone.shape):
        z = np.zeros(problem.cost.shape)
        z[kept[n], k] = 1
        alone[n, k] = problem.energy(z)
    columns = kept[:, None] * options + np.argsort(alone, axis=1)[:, :prototypes]
    cover = problem.cover[:, columns.ravel()]
    return Problem(problem.cost.ravel()[columns], cover, problem.foreground, problem.leak, 0, problem.weight)


def _window(name: str, problem: Problem) -> Iterator[Trial]:
    problem.solve(iterations=2).round()  # a cover of another precision has loops of its own to compile
    trial, sampled = _trial(name, problem, "another seed")
    yield trial
    if len(problem.cost):
        doubtful = int(np.abs(sampled.marginals.sum(axis=1) - 0.5).argmin())
        for part in (piece(problem, doubtful, *size) for size in PIECES):
            if refusal(part) is None:
                yield _trial("a piece, {} × {}".format(*part.cost.shape), part, "exact")[0]


def _trial(name: str, problem: Problem, against: str) -> tuple[Trial, Posterior]:
    """Sample a posterior, and compare it with the "exact" one or with that of "another seed"."""
    began = time.process_time()
    one, seconds = problem.posterior(0, exact=False), time.process_time() - began
    other = problem.posterior() if against == "exact" else problem.posterior(1, exact=False)
    apart = one.marginals - other.marginals
    difference = float(max(np.abs(part).max(initial=0) for part in (apart, apart.sum(axis=1))))
    error = float(np.maximum(one.error, other.error).max(initial=0))
    return Trial(name, against, one.converged and other.converged, seconds, error, difference), one
