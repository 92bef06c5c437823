"""Making problems from problems: with more rows, and side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from vparse.solve.problem.extra import Extra
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.validation import read_only
from vparse.types import Array

P = TypeVar("P", bound=Objective)


def with_rows(problem: P, name: str, cost: Array, cover: Array, leak: float, weight: float) -> P:
    """With a term that has a `cost` (H,), and a lit noisy-OR row for each row of `cover` (N, H)."""
    old, prototypes = problem.cover, problem.cost.shape[1]
    row, h = np.nonzero(cover)
    data = np.append(old.data, np.repeat(cover[row, h].astype(old.dtype), prototypes))
    indices = np.append(old.indices, np.add.outer(h * prototypes, np.arange(prototypes), dtype=np.int32))
    indptr = np.append(old.indptr, old.nnz + prototypes * np.bincount(row, minlength=len(cover)).cumsum())
    shape = (len(indptr) - 1, problem.cost.size)
    part = np.broadcast_to(cost[:, None], problem.cost.shape)
    return replace(
        problem,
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
    full = [each for each in problems if len(each.cost)] or problems[:1]
    prototypes = full[0].cost.shape[1]  # a problem without hypotheses does not know it
    starts = np.cumsum([0, *(len(each.cost) for each in problems)])
    first_rows = np.cumsum([0, *(len(each.foreground) for each in problems)])
    parts = {name: np.zeros((starts[-1], prototypes)) for each in problems for name in each.parts}
    rows: dict[str, list[Array]] = {}
    extras: list[Extra] = []
    for each, start, stop, first in zip(problems, starts, starts[1:], first_rows, strict=False):
        for name, part in each.parts.items():
            parts[name][start:stop] = part
        for name, own in each.rows.items():
            rows.setdefault(name, []).append(first + own)
        extras += [_on_part(extra, slice(start, stop)) for extra in each.extras]
    names = tuple(f"{name} ({n})" for n, each in enumerate(problems) for name in each.names or ())
    return replace(
        full[0],
        cost=np.vstack([each.cost for each in full]),
        cover=sparse.block_diag([each.cover for each in problems], format="csr"),
        foreground=np.concatenate([each.foreground for each in problems]),
        leak=np.concatenate([_per_row(each, each.leak) for each in problems]),
        constant=sum(each.constant for each in problems),
        weight=np.concatenate([_per_row(each, each.weight) for each in problems]),
        extras=tuple(extras),
        parts=parts,
        names=full[0].names and names,
        allowed=np.vstack([each.options for each in full]),
        rows={name: np.concatenate(own) for name, own in rows.items()},
    )


def _per_row(problem: Objective, values: Array | None) -> Array:
    return np.broadcast_to(1.0 if values is None else values, problem.foreground.shape)


def _on_part(extra: Extra, own: slice) -> Extra:
    def gradient(z: Array) -> Array:
        slopes = np.zeros(z.shape)
        slopes[own] = extra.gradient(z[own])  # type: ignore[misc]
        return slopes

    return Extra(extra.name, lambda z: extra.build(z[own]), gradient if extra.gradient else None)
