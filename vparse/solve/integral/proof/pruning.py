"""Making a piece smaller with no bound at hand: columns that another beats in any company, and components."""

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.integral.proof.piece import Piece
from vparse.solve.integral.proof.rows import Rows, add_column
from vparse.types import Array


def undominated(piece: Piece, rows: Rows) -> Array:
    """(n,): columns that some best parse keeps to. No exchange that raises a row is made."""
    keep = np.ones(len(piece.cost), bool)
    _compare(piece, rows, np.zeros(len(rows.level)), np.empty(len(keep)), keep)
    return keep


def labels(piece: Piece, rows: Rows) -> Array:
    """(G,): a number for each set of groups that shares no pixel and no row with the others."""
    label = np.arange(len(piece.first) - 1)
    _unite(piece.start, piece.pixels, np.full(len(piece.on), -1), label)
    _unite(rows.start[piece.first], rows.row.astype(np.uint32), np.full(len(rows.level), -1), label)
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
def _compare(piece: Piece, rows: Rows, change: Array, alone: Array, keep: Array) -> None:
    """As u is concave, j's advantage over k on a pixel is greatest where nothing else covers it."""
    for g in range(len(piece.first) - 1):
        size = piece.start[g + 1] - piece.start[g]
        for j in range(piece.first[g], piece.first[g + 1]):
            own, total = piece.gain[piece.offset[j] :], 0.0
            for i in range(size):
                total += own[i]
            alone[j] = piece.cost[j] - total
        for j in range(piece.first[g], piece.first[g + 1]):
            for k in range(piece.first[g + 1] - 1, piece.first[g] - 1, -1):
                if keep[j] and keep[k] and j != k and alone[k] <= alone[j] and _harmless(rows, j, k, change):
                    own, other, advantage = piece.gain[piece.offset[j] :], piece.gain[piece.offset[k] :], 0.0
                    for i in range(size):
                        more = own[i] - other[i]
                        advantage += more if more > 0 else 0.0
                    keep[j] = piece.cost[j] - advantage < piece.cost[k]


@subkernel
def _harmless(rows: Rows, old: int, new: int, change: Array) -> bool:
    """Whether exchanging two columns raises no row. `change` is all zeros, before and after."""
    add_column(rows, new, 1.0, change)
    add_column(rows, old, -1.0, change)
    harmless = True
    for column in (old, new):
        for entry in range(rows.start[column], rows.start[column + 1]):
            harmless &= change[rows.row[entry]] <= 0
            change[rows.row[entry]] = 0.0
    return harmless
