"""A primal-dual ascent of the tight bound: z falls along the regrets, and t and the multipliers follow."""

from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import kernel, subkernel
from vparse.solve.integral.proof.certificate import Certificate, empty_certificate, evaluate
from vparse.solve.integral.proof.subproblem import Subproblem
from vparse.solve.problem.rows import Rows, add_column
from vparse.types import Array

STEP_RATIO = 0.3  # a larger one lengthens the steps of t, and shortens those of z
MIN_T_SHARE = 0.02  # share of the floor below which t is taken as 0
DAMPING_COVER_SHARE = 0.3  # share of t from which a cover counts towards the damping of t
UNUSED_COLUMN_WEIGHT = 0.02  # in the damping of a multiplier, against 1 for a column in use


class Ascent(NamedTuple):
    """The result of some steps."""

    bounds: Array  # (n,) for each column, a bound on the parses that take it
    mean: Array  # (n,) z over the steps, the later ones counting more


class _Workspace(NamedTuple):
    z_step: Array  # (n,)
    before: Array  # (n,) the regrets one step earlier
    sums: Array  # (P, 3) of z where a > t, of z · a elsewhere, and the number of columns in use
    excess: Array  # (M,) of the rows
    row_step: Array  # (M,) the multipliers' steps


def ascend(sub: Subproblem, rows: Rows, steps: int) -> Ascent:
    """Move `z`, `t` and the multipliers in place."""
    certificate, count, gains = empty_certificate(sub), len(sub.cost), sub.max_group_gain
    z_step = 1 / (STEP_RATIO * np.maximum(gains, 0.05 * gains.mean() + 0.01))
    sums, (excess, row_step) = np.zeros((len(sub.on), 3)), np.ones((2, len(rows.limit)))
    work = _Workspace(z_step[sub.group], np.empty(count), sums, excess, row_step)
    found = Ascent(np.full(count, -np.inf), sub.z.copy())
    _iterate(sub, rows, certificate, work, found, steps)
    return found


@kernel
def _iterate(
    sub: Subproblem, rows: Rows, certificate: Certificate, work: _Workspace, found: Ascent, steps: int
) -> None:
    z, regret, before = sub.z, certificate.regret, work.before
    for step in range(steps + 1):
        _move_multipliers(rows, z, work)
        bound = evaluate(sub, rows, certificate)
        for j in range(len(z)):
            if bound + regret[j] > found.bounds[j]:
                found.bounds[j] = bound + regret[j]
        if step == steps:
            break
        for j in range(len(z)):
            z[j] -= work.z_step[j] * (2 * regret[j] - before[j] if step else regret[j])
            before[j] = regret[j]
        for g in range(len(sub.first) - 1):
            _project(z, work.z_step, sub.first[g], sub.first[g + 1])
        for j in range(len(z)):
            found.mean[j] += 2 * (z[j] - found.mean[j]) / (step + 2)
        _move_tangents(sub, certificate, work.sums)


@subkernel
def _move_tangents(sub: Subproblem, certificate: Certificate, sums: Array) -> None:
    """A damped Newton step in log t towards Σ z · min(1, a / t) = 1."""
    for g in range(len(sub.first) - 1):
        pixels = sub.pixels[sub.start[g] : sub.start[g + 1]]
        for j in range(sub.first[g], sub.first[g + 1]):
            share, cover = sub.z[j], sub.cover[sub.offset[j] :]
            if share > 0:
                for i in range(len(pixels)):
                    p = pixels[i]
                    large = cover[i] > sub.t[p]
                    sums[p, 0] += share * large
                    sums[p, 1] += share * cover[i] * (not large)
                    sums[p, 2] += cover[i] > DAMPING_COVER_SHARE * sub.t[p]
    for p in range(len(sub.t)):
        least = MIN_T_SHARE * min(sub.floor[p], 1.0)
        t, slope = max(sub.t[p], least), certificate.slope[p]
        small = sums[p, 1] / t
        curvature = slope * (1 + slope) * t * t * max(1.0, sums[p, 2])
        stiffness = curvature / (STEP_RATIO * certificate.max_gain[p] + 1e-300)
        change = min(max((sums[p, 0] + small - 1) / (stiffness + small + 1e-12), -1.0), 1.0)
        t = t * (1 + change) if change > 0 else t / (1 - change)
        sub.t[p] = t if t > least else 0.0
        sums[p, 0] = sums[p, 1] = sums[p, 2] = 0.0


@subkernel
def _move_multipliers(rows: Rows, z: Array, work: _Workspace) -> None:
    """Raise the multiplier of each row by its excess, in steps that the columns in use can follow."""
    excess, row_step, multipliers = work.excess, work.row_step, rows.multipliers
    for row in range(len(multipliers)):
        excess[row], row_step[row] = -rows.limit[row], 1e-9
    for j in range(len(z)):
        add_column(rows, j, z[j], excess)
        use = 1.0 if z[j] > 0 else UNUSED_COLUMN_WEIGHT
        weight = work.z_step[j] * (rows.start[j + 1] - rows.start[j]) * use
        for entry in range(rows.start[j], rows.start[j + 1]):
            row_step[rows.row[entry]] += weight * rows.data[entry] ** 2
    for row in range(len(multipliers)):
        row_step[row] = 1 / row_step[row]
        multipliers[row] = multipliers[row] + row_step[row] * excess[row]
    _project(multipliers, row_step, 0, rows.planes)
    for row in range(rows.planes, len(multipliers)):
        multipliers[row] = max(multipliers[row], 0.0)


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
        # A certificate needs a sum of 1. Huge entries may all cancel to 0, so the largest stays positive.
        y[i] = max(y[i] - level * step[i], 1e-30 if i == top else 0.0)
        total += y[i]
    for i in range(low, high):
        y[i] /= total
