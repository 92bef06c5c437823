"""A primal-dual ascent of the tight bound: z falls along the regrets, and t and the prices follow."""

from typing import NamedTuple

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.integral.proof.certificate import Ledger, evaluate, ledger_for
from vparse.solve.integral.proof.piece import Piece
from vparse.solve.integral.proof.rows import Rows, add_column
from vparse.types import Array

BALANCE = 0.3  # a larger one lengthens the steps of t, and shortens those of z
LEAST = 0.02  # share of the floor below which t is taken as 0
RIVAL = 0.3  # share of t from which a cover counts towards the damping of t
IDLE = 0.02  # how much a column that is not in use counts towards the damping of a price


class Ascent(NamedTuple):
    """What some steps found."""

    bounds: Array  # (n,) for each column, a bound on the parses that take it
    mean: Array  # (n,) z over the steps, the later ones counting more


class _Work(NamedTuple):
    stride: Array  # (n,) z's step
    before: Array  # (n,) the regrets one step earlier
    sums: Array  # (P, 3) of z where a > t, of z · a elsewhere, and the number of columns in use
    values: Array  # (m,) of the rows
    pace: Array  # (m,) the prices' steps


def ascend(piece: Piece, rows: Rows, steps: int) -> Ascent:
    """Move `z`, `t` and the prices in place."""
    ledger, count, mass = ledger_for(piece), len(piece.cost), piece.mass
    stride = 1 / (BALANCE * np.maximum(mass, 0.05 * mass.mean() + 0.01))
    work = _Work(
        stride[piece.group], np.empty(count), np.zeros((len(piece.on), 3)), *np.ones((2, len(rows.level)))
    )
    found = Ascent(np.full(count, -np.inf), piece.z.copy())
    _iterate(piece, rows, ledger, work, found, steps)
    return found


@kernel
def _iterate(piece: Piece, rows: Rows, ledger: Ledger, work: _Work, found: Ascent, steps: int) -> None:
    z, regret, before = piece.z, ledger.regret, work.before
    for step in range(steps + 1):
        _move_prices(rows, z, work)
        bound = evaluate(piece, rows, ledger)
        for j in range(len(z)):
            if bound + regret[j] > found.bounds[j]:
                found.bounds[j] = bound + regret[j]
        if step == steps:
            break
        for j in range(len(z)):
            z[j] -= work.stride[j] * (2 * regret[j] - before[j] if step else regret[j])
            before[j] = regret[j]
        for g in range(len(piece.first) - 1):
            _project(z, work.stride, piece.first[g], piece.first[g + 1])
        for j in range(len(z)):
            found.mean[j] += 2 * (z[j] - found.mean[j]) / (step + 2)
        _move_tangents(piece, ledger, work.sums)


@subkernel
def _move_tangents(piece: Piece, ledger: Ledger, sums: Array) -> None:
    """A damped Newton step in log t towards Σ z · min(1, a / t) = 1."""
    for g in range(len(piece.first) - 1):
        pixels = piece.pixels[piece.start[g] : piece.start[g + 1]]
        for j in range(piece.first[g], piece.first[g + 1]):
            share, cover = piece.z[j], piece.cover[piece.offset[j] :]
            if share > 0:
                for i in range(len(pixels)):
                    p = pixels[i]
                    large = cover[i] > piece.t[p]
                    sums[p, 0] += share * large
                    sums[p, 1] += share * cover[i] * (not large)
                    sums[p, 2] += cover[i] > RIVAL * piece.t[p]
    for p in range(len(piece.t)):
        least = LEAST * min(piece.floor[p], 1.0)
        t, slope = max(piece.t[p], least), ledger.slope[p]
        small = sums[p, 1] / t
        stiffness = slope * (1 + slope) * t * t * max(1.0, sums[p, 2]) / (BALANCE * ledger.span[p] + 1e-300)
        change = min(max((sums[p, 0] + small - 1) / (stiffness + small + 1e-12), -1.0), 1.0)
        t = t * (1 + change) if change > 0 else t / (1 - change)
        piece.t[p] = t if t > least else 0.0
        sums[p, 0] = sums[p, 1] = sums[p, 2] = 0.0


@subkernel
def _move_prices(rows: Rows, z: Array, work: _Work) -> None:
    """Raise the price of each row by its value, in steps that the columns in use can follow."""
    values, pace, prices = work.values, work.pace, rows.prices
    for row in range(len(prices)):
        values[row], pace[row] = rows.level[row], 1e-9
    for j in range(len(z)):
        add_column(rows, j, z[j], values)
        weight = work.stride[j] * (rows.start[j + 1] - rows.start[j]) * (1.0 if z[j] > 0 else IDLE)
        for entry in range(rows.start[j], rows.start[j + 1]):
            pace[rows.row[entry]] += weight * rows.data[entry] ** 2
    for row in range(len(prices)):
        pace[row] = 1 / pace[row]
        prices[row] = prices[row] + pace[row] * values[row]
    _project(prices, pace, 0, rows.planes)
    for row in range(rows.planes, len(prices)):
        prices[row] = max(prices[row], 0.0)


@subkernel
def _project(y: Array, step: Array, low: int, high: int) -> None:
    """Lower `y[low:high]` along `step`, but not below 0, until it sums to 1: Michelot's method."""
    level, top, total = -np.inf, low, 0.0
    for _ in range(low, high):
        excess, width = -1.0, 0.0
        for i in range(low, high):
            if y[i] > level * step[i]:
                excess, width = excess + y[i], width + step[i]
        if width == 0 or excess / width <= level:
            break
        level = excess / width
    for i in range(low, high):
        top = i if y[i] / step[i] > y[top] / step[top] else top
    for i in range(low, high):
        # Huge entries cancel, and a certificate needs the sum to be 1 whatever became of them.
        y[i] = max(y[i] - level * step[i], 1e-30 if i == top else 0.0)
        total += y[i]
    for i in range(low, high):
        y[i] /= total
