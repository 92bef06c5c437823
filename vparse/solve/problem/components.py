"""Groups of hypotheses that share no foreground, and so can be solved apart."""

from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vparse.solve.problem.objective import Objective
from vparse.types import Array

P = TypeVar("P", bound=Objective)


class Component(NamedTuple):
    """Indices into a problem."""

    hypotheses: Array
    pixels: Array


def incidence(problem: Objective) -> sparse.csr_array:
    """(H, P): 1 where some prototype of a hypothesis covers a pixel whose energy is not linear."""
    start, pixels, values = problem.columns
    if problem.allowed is not None:
        values = values * np.repeat(problem.allowed[:, :-1], np.diff(start), axis=0).T
    touches = (values.any(axis=0) & (problem.pixels.on[pixels] > 0)).astype(np.float32)
    shape = (len(problem.cost), len(problem.foreground))
    matrix = sparse.csr_array((touches, pixels.astype(np.int64), start.copy()), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def components(problem: Objective) -> list[Component]:
    """The independent groups. Extras may tie any hypotheses together, so with them there is one."""
    links, count = incidence(problem), len(problem.cost)
    if not count:
        return []
    if problem.extras:
        return [Component(np.arange(count), np.unique(links.indices))]
    labels = connected_components(links @ links.T, directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [Component(group, np.unique(links[group].indices)) for group in groups]


def restrict(
    problem: P,
    part: Component,
    linear: Array,
    factor: float = 1.0,
    covering: Array | None = None,
    constant: float = 0.0,
) -> P:
    """The problem of some hypotheses and pixels, up to a constant, with each pixel counted `factor` times.

    If `covering` is given, only those hypotheses keep their cover.
    """
    (hypotheses, pixels), prototypes = part, problem.cost.shape[1]
    cover = problem.cover[pixels][:, (hypotheses[:, None] * prototypes + np.arange(prototypes)).ravel()]
    if covering is not None:
        cover.data *= np.isin(hypotheses, covering)[cover.indices // prototypes]
        cover.eliminate_zeros()
    leak = problem.leak[pixels] if problem.leak.ndim else problem.leak
    weight = factor * problem.pixels.on[pixels]
    foreground = problem.foreground[pixels] if problem.loss else np.ones(len(pixels))
    return type(problem)(
        linear[hypotheses],
        cover,
        foreground,
        leak,
        constant,
        weight,
        extras=problem.extras,
        likelihood=problem.likelihood,
        loss=problem.loss,
        allowed=None if problem.allowed is None else problem.allowed[hypotheses],
    )
