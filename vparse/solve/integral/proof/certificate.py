"""The one evaluator of the tight bound.

A certificate is a t >= 0 for each pixel and a price for each row, however they were found. With λ = u'(t) and
η = u(t) - λt, no parse gains more on a pixel than η + Σ F(a) over its columns' covers a, where F(a) = λa up
to t and u(a) - η beyond. That is linear in z, so each group can take its best column alone.
"""

from typing import NamedTuple

import numpy as np

from vparse.compiled import subkernel
from vparse.solve.integral.proof.piece import Piece
from vparse.solve.integral.proof.rows import Rows
from vparse.types import Array


class Ledger(NamedTuple):
    """What `evaluate` works out."""

    span: Array  # (P,) g(floor): all that a pixel can gain
    slope: Array  # (P,) λ
    height: Array  # (P,) η
    near: Array  # (3, P) t, on · λ and on · η of one group's pixels
    regret: Array  # (n,) what the bound rises by if a column is taken


def ledger_for(piece: Piece) -> Ledger:
    """Room for evaluating one piece."""
    size = len(piece.on)
    return Ledger(piece.span, np.empty(size), np.empty(size), np.empty((3, size)), np.empty(len(piece.cost)))


@subkernel
def evaluate(piece: Piece, rows: Rows, ledger: Ledger) -> float:
    """No parse of the piece has less energy. The prices must be as `Rows` says."""
    total, regret = 0.0, ledger.regret
    for p in range(len(piece.t)):
        if piece.t[p] > 0:
            slope = 1 / np.expm1(piece.floor[p] + piece.t[p])
            height = ledger.span[p] - np.log1p(slope) - slope * piece.t[p]
        else:
            slope, height = np.expm1(ledger.span[p]), 0.0
        ledger.slope[p], ledger.height[p] = slope, height
        total -= piece.on[p] * height
    for row in range(len(rows.level)):
        total += rows.prices[row] * rows.level[row]
    touch, slopes, heights = ledger.near[0], ledger.near[1], ledger.near[2]
    for g in range(len(piece.first) - 1):
        pixels, least = piece.pixels[piece.start[g] : piece.start[g + 1]], np.inf
        for i in range(len(pixels)):
            p = pixels[i]
            touch[i], slopes[i] = piece.t[p], piece.on[p] * ledger.slope[p]
            heights[i] = piece.on[p] * ledger.height[p]
        for j in range(piece.first[g], piece.first[g + 1]):
            cover, gain, worth = piece.cover[piece.offset[j] :], piece.gain[piece.offset[j] :], 0.0
            for i in range(len(pixels)):
                below, above = slopes[i] * cover[i], gain[i] - heights[i]
                worth += below if cover[i] <= touch[i] else above
            for entry in range(rows.start[j], rows.start[j + 1]):
                worth -= rows.prices[rows.row[entry]] * rows.data[entry]
            regret[j] = piece.cost[j] - worth
            least = min(least, regret[j])
        for j in range(piece.first[g], piece.first[g + 1]):
            regret[j] -= least
        total += least
    return total
