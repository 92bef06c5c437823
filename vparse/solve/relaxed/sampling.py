"""Cutting from a problem a piece that is small enough for CVXPY to check an answer on in every run."""

import numpy as np

from vparse.solve.problem.components import Component, incidence, restrict
from vparse.solve.problem.objective import Objective
from vparse.solve.relaxed import formula
from vparse.types import Array

RIVALS = 8  # hypotheses whose pixels a piece is drawn from
PIXELS = 400  # in a piece at most; CVXPY takes a few tenths of a second for it


def sample(problem: Objective, z: Array) -> Objective:
    """The `corner` of a problem, or all of it if it is small or has a loss with no one slope at z."""
    whole = len(problem.foreground) <= PIXELS or not z.size or (problem.loss and problem.losses.obstacle)
    return problem if whole else corner(problem, z)[0]


def corner(problem: Objective, z: Array) -> tuple[Objective, Array]:
    """The most crowded hypothesis and its rivals as a problem, and which hypotheses that has.

    Every n-th of their pixels stays, counted n times, and the rest of J is replaced by its tangent at z. So
    the piece has J's value and gradient at z, and a bound drawn from those must hold for it too.
    """
    links = incidence(problem)
    shared = (links @ links.T).tocsr()
    closeness = shared[[np.argmax(shared.sum(axis=1))]].toarray().ravel()
    rivals = np.argsort(-closeness, kind="stable")[:RIVALS]
    covered = np.unique(links[rivals].indices)
    pixels = covered[np.linspace(0, len(covered) - 1, min(PIXELS, len(covered))).round().astype(int)]
    covering = np.union1d(rivals, np.flatnonzero(links[:, pixels].sum(axis=1) * z.sum(axis=1)))
    # Extras refer to hypotheses by position, so all stay; those outside the corner just cover nothing.
    kept = np.arange(len(z)) if problem.extras else covering
    part, factor = Component(kept, pixels), len(covered) / max(1, len(pixels))
    bare, tilt = restrict(problem, part, np.zeros(z.shape), factor, covering), formula.gradient(problem, z)
    tilt[kept] -= formula.gradient(bare, z[kept])
    constant = formula.energy(problem, z) - formula.energy(bare, z[kept]) - (tilt * z)[kept].sum()
    return restrict(problem, part, tilt, factor, covering, constant), kept
