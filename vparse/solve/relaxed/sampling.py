"""A subproblem that is small enough for CVXPY to check an answer on in every run."""

import numpy as np

from vparse.solve.problem.components import Component, incidence, restrict
from vparse.solve.problem.objective import Objective
from vparse.solve.relaxed import formula
from vparse.types import Array

SAMPLE_HYPOTHESES = 8  # whose pixels a subproblem is drawn from
SAMPLE_PIXELS = 400  # in a subproblem at most; CVXPY takes a few tenths of a second for it


def sample(problem: Objective, z: Array) -> Objective:
    """The `crowded_subproblem`, or the whole problem if it is small or its loss has a kink."""
    small, kinked = len(problem.foreground) <= SAMPLE_PIXELS, problem.loss and problem.losses.obstacle
    return problem if small or kinked or not z.size else crowded_subproblem(problem, z)[0]


def crowded_subproblem(problem: Objective, z: Array) -> tuple[Objective, Array]:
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
    part, factor = Component(kept, pixels), len(covered) / max(1, len(pixels))
    bare = restrict(problem, part, np.zeros(z.shape), factor, covering)
    linear = formula.gradient(problem, z)
    linear[kept] -= formula.gradient(bare, z[kept])
    constant = formula.energy(problem, z) - formula.energy(bare, z[kept]) - (linear * z)[kept].sum()
    return restrict(problem, part, linear, factor, covering, constant), kept
