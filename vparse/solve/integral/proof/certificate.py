"""The one evaluator of the tight bound.

A certificate is a t >= 0 for each pixel and a multiplier for each row, however they were found. With
λ = u'(t) and η = u(t) - λt, no parse gains more on a pixel than η + Σ F(a) over its columns' covers a, where
F(a) = λa up to t and u(a) - η beyond. That is linear in z, so each group can take its best column alone.
"""

from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import subkernel
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.solve.problem.rows import Rows
from vparse.types import Array


class Certificate(NamedTuple):
    """The tangents at t and the regrets, as `evaluate` fills them in."""

    max_gain: Array  # (P,) g(floor): all that a pixel can gain
    max_slope: Array  # (P,) λ at t = 0
    slope: Array  # (P,) λ
    height: Array  # (P,) η
    gathered: Array  # (3, P) t, on · λ and on · η of one group's pixels
    regret: Array  # (n,) what the bound rises by if a column is taken


def empty_certificate(sub: Subproblem) -> Certificate:
    """The arrays that `evaluate` fills for one subproblem."""
    max_gain, room = sub.max_gain, np.empty((5, len(sub.on)))
    return Certificate(max_gain, np.expm1(max_gain), room[0], room[1], room[2:], np.empty(len(sub.cost)))


@subkernel
def evaluate(sub: Subproblem, rows: Rows, certificate: Certificate) -> float:
    """No parse of the subproblem has less energy. The multipliers must be as `Rows` says."""
    total, regret = 0.0, certificate.regret
    for p in range(len(sub.t)):
        if sub.t[p] > 0:
            slope = 1 / np.expm1(sub.floor[p] + sub.t[p])
            height = certificate.max_gain[p] - np.log1p(slope) - slope * sub.t[p]
        else:
            slope, height = certificate.max_slope[p], 0.0
        certificate.slope[p], certificate.height[p] = slope, height
        total -= sub.on[p] * height
    for row in range(len(rows.limit)):
        total -= rows.multipliers[row] * rows.limit[row]
    touch, slopes, heights = certificate.gathered[0], certificate.gathered[1], certificate.gathered[2]
    for g in range(len(sub.first) - 1):
        pixels, least = sub.pixels[sub.start[g] : sub.start[g + 1]], np.inf
        for i in range(len(pixels)):
            p = pixels[i]
            touch[i], slopes[i] = sub.t[p], sub.on[p] * certificate.slope[p]
            heights[i] = sub.on[p] * certificate.height[p]
        for j in range(sub.first[g], sub.first[g + 1]):
            cover, gain, benefit = sub.cover[sub.offset[j] :], sub.gain[sub.offset[j] :], 0.0
            for i in range(len(pixels)):
                below, above = slopes[i] * cover[i], gain[i] - heights[i]
                benefit += below if cover[i] <= touch[i] else above
            for entry in range(rows.start[j], rows.start[j + 1]):
                benefit -= rows.multipliers[rows.row[entry]] * rows.data[entry]
            regret[j] = sub.cost[j] - benefit
            least = min(least, regret[j])
        for j in range(sub.first[g], sub.first[g + 1]):
            regret[j] -= least
        total += least
    return total
