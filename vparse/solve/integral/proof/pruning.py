"""Reductions of a subproblem that need no bound: dominated columns, idle rows, and components."""

import numpy as np

from vparse.parallel.compiled import kernel, subkernel
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.solve.problem.rows import Rows, add_column
from vparse.types import Array


def undominated(sub: Subproblem, rows: Rows) -> Array:
    """(n,): False where another column of the group is as good in every parse, and raises no row."""
    keep = np.ones(len(sub.cost), bool)
    _drop_dominated(sub, rows, np.zeros(len(rows.limit)), np.empty(len(keep)), keep)
    return keep


def binding(sub: Subproblem, rows: Rows) -> tuple[Rows, bool]:
    """The rows without the constraints that every parse meets, and False if no parse meets one."""
    groups = max(len(sub.first) - 1, 1)
    cells, cell, filled = np.unique(
        rows.row * groups + sub.group[rows.column], return_inverse=True, return_counts=True
    )
    (row, group), ends = np.divmod(cells, groups), []
    for extreme, neutral in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        end = np.where(filled == np.diff(sub.first)[group], neutral, 0.0)  # an entry not stored is 0
        extreme.at(end, cell, rows.data)
        ends.append(np.bincount(row, end, len(rows.limit)))
    least, most = ends
    return rows.where((most > rows.limit) | ~rows.hard), not (least > rows.limit)[rows.hard].any()


def labels(sub: Subproblem, rows: Rows) -> Array:
    """(G,): a number for each set of groups that shares no pixel and no row with the others."""
    label = np.arange(len(sub.first) - 1)
    _unite(sub.start, sub.pixels, np.full(len(sub.on), -1), label)
    _unite(rows.start[sub.first], rows.row.astype(np.uint32), np.full(len(rows.limit), -1), label)
    return label


@kernel
def _unite(start: Array, links: Array, holder: Array, label: Array) -> None:
    """Union-find: groups that share a link get the number of the first of them."""
    for g in range(len(label)):
        for entry in range(start[g], start[g + 1]):
            one, other = g, holder[links[entry]]
            holder[links[entry]] = g
            if other >= 0 and label[other] != label[g]:
                while label[one] != one:
                    one = label[one]
                while label[other] != other:
                    other = label[other]
                label[one] = label[other] = label[g] = min(one, other)
    for g in range(len(label)):
        label[g] = label[label[g]]


@kernel
def _drop_dominated(sub: Subproblem, rows: Rows, change: Array, alone: Array, keep: Array) -> None:
    """As u is concave, j's advantage over k on a pixel is greatest where nothing else covers it."""
    for g in range(len(sub.first) - 1):
        size = sub.start[g + 1] - sub.start[g]
        for j in range(sub.first[g], sub.first[g + 1]):
            own, total = sub.gain[sub.offset[j] :], 0.0
            for i in range(size):
                total += own[i]
            alone[j] = sub.cost[j] - total
        for j in range(sub.first[g], sub.first[g + 1]):
            for k in range(sub.first[g + 1] - 1, sub.first[g] - 1, -1):
                candidate = keep[j] and keep[k] and j != k and alone[k] <= alone[j]
                if candidate and _raises_no_row(rows, j, k, change):
                    own, other, advantage = sub.gain[sub.offset[j] :], sub.gain[sub.offset[k] :], 0.0
                    for i in range(size):
                        more = own[i] - other[i]
                        advantage += more if more > 0 else 0.0
                    keep[j] = sub.cost[j] - advantage < sub.cost[k]


@subkernel
def _raises_no_row(rows: Rows, old: int, new: int, change: Array) -> bool:
    """Whether exchanging two columns raises no row. `change` is all zeros, before and after."""
    add_column(rows, new, 1.0, change)
    add_column(rows, old, -1.0, change)
    harmless = True
    for column in (old, new):
        for entry in range(rows.start[column], rows.start[column + 1]):
            harmless &= change[rows.row[entry]] <= 0
            change[rows.row[entry]] = 0.0
    return harmless
