"""Problems from problems: independent components, joined problems, and finite costs for certainties."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vparse.solve.problem.energy import SMALLEST_LEAK, Extra, read_only
from vparse.solve.problem.objective import Objective, P, linear_cost
from vparse.types import Array

# Groups of hypotheses that share no foreground, and so can be solved apart.


class Component(NamedTuple):
    """Indices into a problem."""

    hypotheses: Array
    pixels: Array

    def cover(self, problem: Objective) -> sparse.csr_array:
        """The problem's cover of these pixels, by all prototypes of these hypotheses."""
        prototypes = problem.cost.shape[1]
        columns = self.hypotheses[:, None] * prototypes + np.arange(prototypes)
        return problem.cover[self.pixels][:, columns.ravel()]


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


def restrict(problem: P, part: Component, linear: Array, factor: float = 1.0) -> P:
    """The problem of some hypotheses and pixels, up to a constant, with each pixel counted `factor` times.

    `linear` (H, K) takes the place of the cost and of the pixels' background, as `linear_cost` does.
    """
    hypotheses, pixels = part
    return type(problem)(
        linear[hypotheses],
        part.cover(problem),
        problem.foreground[pixels] if problem.loss else np.ones(len(pixels)),
        problem.leak[pixels] if problem.leak.ndim else problem.leak,
        weight=factor * problem.pixels.on[pixels],
        extras=problem.extras,
        likelihood=problem.likelihood,
        loss=problem.loss,
        allowed=None if problem.allowed is None else problem.allowed[hypotheses],
        observed={name: values[pixels] for name, values in problem.observed.items()},
    )


def with_columns(problem: Objective, kept: Array) -> sparse.csr_array:
    """The cover, without entries in the columns for which `kept` (H, K) is false."""
    return problem.cover @ sparse.diags_array(kept.ravel().astype(problem.cover.dtype))


# Making problems from problems: with more rows, and side by side.


def with_rows(problem: P, name: str, cost: Array, cover: Array, leak: float, weight: float) -> P:
    """With a term that has a `cost` (H,), and a lit noisy-OR row for each row of `cover` (N, H)."""
    old, prototypes = problem.cover, problem.cost.shape[1]
    row, h = np.nonzero(cover)
    data = np.append(old.data, np.repeat(cover[row, h].astype(old.dtype), prototypes))
    indices = np.append(old.indices, np.add.outer(h * prototypes, np.arange(prototypes), dtype=np.int32))
    indptr = np.append(old.indptr, old.nnz + prototypes * np.bincount(row, minlength=len(cover)).cumsum())
    shape = (len(indptr) - 1, problem.cost.size)
    part = np.broadcast_to(cost[:, None], problem.cost.shape)
    return problem._replace(
        cost=problem.cost + part,
        cover=read_only(sparse.csr_array((data, indices, indptr.astype(np.int32)), shape=shape)),
        foreground=np.append(problem.foreground, np.ones(len(cover))),
        leak=np.append(_per_row(problem, problem.leak), np.full(len(cover), leak)),
        weight=np.append(_per_row(problem, problem.weight), np.full(len(cover), weight)),
        parts={**problem.parts, name: part},
        rows={**problem.rows, name: old.shape[0] + np.arange(len(cover))},
    )


def side_by_side(problems: Sequence[P]) -> P:
    """One problem whose z has the rows of each in turn, and whose energy is the sum of theirs."""
    full = [problem for problem in problems if len(problem.cost)] or problems[:1]
    prototypes = full[0].cost.shape[1]  # a problem without hypotheses does not know it
    starts = np.cumsum([0, *(len(problem.cost) for problem in problems)])
    first_rows = np.cumsum([0, *(len(problem.foreground) for problem in problems)])
    parts = {name: np.zeros((starts[-1], prototypes)) for problem in problems for name in problem.parts}
    rows: dict[str, list[Array]] = {}
    extras: list[Extra] = []
    for problem, start, stop, first in zip(problems, starts, starts[1:], first_rows, strict=False):
        for name, part in problem.parts.items():
            parts[name][start:stop] = part
        for name, indices in problem.rows.items():
            rows.setdefault(name, []).append(first + indices)
        extras += [_on_part(extra, slice(start, stop)) for extra in problem.extras]
    names = tuple(f"{name} ({n})" for n, problem in enumerate(problems) for name in problem.names or ())
    return full[0]._replace(
        cost=np.vstack([problem.cost for problem in full]),
        cover=sparse.block_diag([problem.cover for problem in problems], format="csr"),
        foreground=np.concatenate([problem.foreground for problem in problems]),
        leak=np.concatenate([_per_row(problem, problem.leak) for problem in problems]),
        constant=sum(problem.constant for problem in problems),
        weight=np.concatenate([_per_row(problem, problem.weight) for problem in problems]),
        extras=tuple(extras),
        parts=parts,
        names=full[0].names and names,
        allowed=np.vstack([problem.options for problem in full]),
        rows={name: np.concatenate(indices) for name, indices in rows.items()},
        observed={name: np.concatenate([p.observed[name] for p in problems]) for name in full[0].observed},
    )


def _per_row(problem: Objective, values: Array | None) -> Array:
    return np.broadcast_to(1.0 if values is None else values, problem.foreground.shape)


def _on_part(extra: Extra, span: slice) -> Extra:
    def gradient(z: Array) -> Array:
        slopes = np.zeros(z.shape)
        slopes[span] = extra.gradient(z[span])  # type: ignore[misc]
        return slopes

    return Extra(extra.name, lambda z: extra.build(z[span]), extra.gradient and gradient, extra.weight)


# What is certain, for the solvers that know only finite costs.
#
# `allowed` rules options out, and a lit pixel whose leak is 0 needs a cause. Searches and sums over parses
# heed both as they are. A relaxation gets costs in their place, which leave its optimum as it is.

MARGIN_NATS = 800.0  # by which what is ruled out costs more than any alternative; exp(-800) is 0 as a float
NAME = "what is certain"


def with_costs(problem: P, constrained: bool = False) -> P:
    """The problem without `allowed`, and with the same energy wherever that is finite.

    An option that is ruled out gets a high cost and loses its cover, so that no pixel can repay that cost.
    A user's term still could, so with one, or if `constrained`, the option is forbidden by a constraint too.
    """
    if (allowed := problem.allowed) is None:
        return problem
    on, must = allowed[:, :-1], ~allowed[:, -1]
    price = MARGIN_NATS + np.max(linear_cost(problem), axis=1, where=on, initial=0.0)
    cost = np.where(on, problem.cost, price[:, None]) - (must * price)[:, None]

    def rules(z: Any) -> list[Any]:
        return [z[~on] <= 0, z[must].sum(axis=1) >= 1] if must.any() else [z[~on] <= 0]

    extras = (*problem.extras, Extra(NAME, rules)) if constrained or not problem.plain else ()
    cover, constant = with_columns(problem, on), problem.constant + price[must].sum()
    return problem._replace(cost=cost, cover=cover, constant=constant, extras=extras, allowed=None)


def relaxable(problem: P, constrained: bool = False) -> P:
    """`with_costs`, and with the least leak in the place of 0, so that every z has a finite energy."""
    problem = with_costs(problem, constrained)
    return problem if problem.leak.all() else problem._replace(leak=np.maximum(problem.leak, SMALLEST_LEAK))


def settled(problem: Objective, z: Array) -> Array:
    """z with exact zeros where an option is ruled out, and a sum of exactly 1 where "off" is."""
    if problem.allowed is None:
        return z
    on, must = problem.allowed[:, :-1], ~problem.allowed[:, -1]
    z = np.where(on, z, 0.0)
    shares = np.where(z.any(axis=1, keepdims=True), z, on)[must]
    z[must] = shares / shares.sum(axis=1, keepdims=True)
    return z
