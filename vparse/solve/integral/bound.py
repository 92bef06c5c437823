"""The tight lower bound on a part of the problem: the parts, the bound itself, and its ascent."""

from typing import NamedTuple

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.rows import Rows, add_column
from vparse.types import Array

# A part of the problem: some hypotheses, the options left to them, and the pixels that they can change.
#
# A group is one hypothesis, and takes exactly one of its columns. "Off" is a column that covers nothing.
# The energy is Σ cost - Σ on · u(Σ cover) over the columns taken, where u(x) = g(floor) - g(floor + x)
# and g(x) = -log(1 - exp(-x)).


class Subproblem(NamedTuple):
    """G groups, n columns and P pixels."""

    first: Array  # (G + 1,) group g has the columns `first[g]:first[g + 1]`
    start: Array  # (G + 1,) and the pixels `pixels[start[g]:start[g + 1]]`
    pixels: Array  # unsigned
    options: Array  # (n,) h · (K + 1) + k, where k = K is off
    cost: Array  # (n,)
    offset: Array  # (n,) where a column begins in `cover` and `gain`; it spans its group's pixels
    cover: Array
    gain: Array  # on · u(cover); empty until `narrow` has made it
    on: Array  # (P,) weight · f
    floor: Array  # (P,) x from the leak, and from the cover that every parse has
    max_slope: Array  # (P,) u'(0) = 1 / (exp(floor) - 1), with which u(x) = log(1 + (1 - exp(-x)) u'(0))
    z: Array  # (n,) each column's share, as far as the ascent has come
    t: Array  # (P,) where each pixel's tangent touches u
    width: int  # K + 1

    @property
    def group(self) -> Array:
        """(n,): each column's group."""
        return np.arange(len(self.first) - 1).repeat(self.first[1:] - self.first[:-1])

    @property
    def max_gain(self) -> Array:
        """(P,): g(floor), which is all that a pixel of weight 1 can gain."""
        return np.log1p(self.max_slope)

    @property
    def max_group_gain(self) -> Array:
        """(G,): the most nats that each group's pixels can gain."""
        return np.diff(np.append(0, np.cumsum((self.on * self.max_gain)[self.pixels]))[self.start])


def whole(problem: Objective, z: Array) -> Subproblem:
    """All of a problem but its extras and its energy at z = 0, with the ascent to start from a parse z."""
    (count, prototypes), (start, pixels, values) = z.shape, problem.columns
    cover = np.zeros((prototypes + 1, len(pixels)))
    cover[:-1] = values
    return Subproblem(
        first=np.arange(count + 1) * (prototypes + 1),
        start=start.astype(np.int64),
        pixels=pixels,
        options=np.arange(count * (prototypes + 1)),
        cost=np.column_stack([linear_cost(problem), np.zeros(count)]).ravel(),
        offset=(start[:-1, None] + len(pixels) * np.arange(prototypes + 1)).ravel(),
        cover=cover.ravel(),
        gain=np.empty(0),
        on=problem.pixels.on.copy(),
        floor=problem.pixels.floor.copy(),
        max_slope=1 / np.expm1(problem.pixels.floor),
        z=np.column_stack([z, 1 - z.sum(axis=1)]).ravel(),
        t=(problem.exposure(z) - problem.pixels.floor) / 2,
        width=prototypes + 1,
    )


def narrow(sub: Subproblem, keep: Array) -> tuple[Subproblem, Array, float]:
    """The subproblem of the columns `keep`, those left alone in their group, and the energy now fixed.

    Whatever all of a group's columns cover joins the floor. That changes no parse's energy, and it tightens
    the bound. A group that keeps nothing is left out.
    """
    group = sub.group
    counts = np.bincount(group[keep], minlength=len(sub.first) - 1)
    common, varying = np.empty(len(sub.pixels)), np.zeros(len(sub.pixels), bool)
    fixed, relevant = np.zeros(len(sub.on)), np.zeros(len(sub.on), bool)
    lengths = np.zeros(len(counts), np.int64)
    _find_common_cover(sub, keep, common, varying, fixed, relevant, lengths)

    free = keep & (counts > 1)[group]
    sizes, floor = lengths[group[free]], (sub.floor + fixed)[relevant]
    child = Subproblem(
        first=np.append(0, counts[counts > 1].cumsum()),
        start=np.append(0, lengths[counts > 1].cumsum()),
        pixels=(relevant.cumsum(dtype=np.uint32) - np.uint32(1))[sub.pixels[varying]],
        options=sub.options[free],
        cost=sub.cost[free],
        offset=sizes.cumsum() - sizes,
        cover=np.empty(sizes.sum()),
        gain=np.empty(sizes.sum()),
        on=sub.on[relevant],
        floor=floor,
        max_slope=np.exp(-floor) / -np.expm1(-floor),
        z=sub.z[free],
        t=np.maximum(sub.t - fixed, 0)[relevant],
        width=sub.width,
    )
    _copy_cover(sub, free, common, varying, fixed, child)
    decided = keep & ~free
    return child, decided, float(sub.cost[decided].sum()) - _gain(sub, fixed)


def energy(sub: Subproblem, columns: Array) -> float:
    """The energy of a parse, given as a column of each group."""
    entries = np.arange(len(sub.pixels)) + np.repeat(sub.offset[columns] - sub.start[:-1], np.diff(sub.start))
    x = np.bincount(sub.pixels, sub.cover[entries], len(sub.on))
    return float(sub.cost[columns].sum()) - _gain(sub, x)


def _gain(sub: Subproblem, x: Array) -> float:
    """Σ on · u(x)."""
    covered = (x > 0).nonzero()[0]
    return float(sub.on[covered] @ np.log1p(-np.expm1(-x[covered]) * sub.max_slope[covered]))


@kernel
def _find_common_cover(
    sub: Subproblem, keep: Array, common: Array, varying: Array, fixed: Array, relevant: Array, lengths: Array
) -> None:
    """Find each group's least cover of its pixels, the sum of those, and where its columns differ."""
    for g in range(len(lengths)):
        low, high, seen = sub.start[g], sub.start[g + 1], False
        pixels, lowest, differs = sub.pixels[low:high], common[low:high], varying[low:high]
        for j in range(sub.first[g], sub.first[g + 1]):
            if keep[j]:
                cover = sub.cover[sub.offset[j] :]
                for i in range(len(pixels)):
                    differs[i] |= seen & (cover[i] != lowest[i])
                    lowest[i] = min(lowest[i], cover[i]) if seen else cover[i]
                seen = True
        for i in range(len(pixels) if seen else 0):
            differs[i] &= sub.on[pixels[i]] > 0
            fixed[pixels[i]] += lowest[i]
            relevant[pixels[i]] |= differs[i]
            lengths[g] += differs[i]


@kernel
def _copy_cover(
    sub: Subproblem, free: Array, common: Array, varying: Array, fixed: Array, child: Subproblem
) -> None:
    """Copy the cover above the common part. A gain is worked out again only where the floor has risen."""
    entry, group = 0, 0
    for g in range(len(sub.first) - 1):
        low, used = sub.start[g], False
        for j in range(sub.first[g], sub.first[g + 1]):
            if free[j]:
                used, place = True, child.start[group]
                for i in range(sub.start[g + 1] - low):
                    if varying[low + i]:
                        cover, p = sub.cover[sub.offset[j] + i] - common[low + i], child.pixels[place]
                        if cover == 0:
                            gain = 0.0
                        elif len(sub.gain) and fixed[sub.pixels[low + i]] == 0:
                            gain = sub.gain[sub.offset[j] + i]
                        else:
                            gain = child.on[p] * np.log1p(-np.expm1(-cover) * child.max_slope[p])
                        child.cover[entry], child.gain[entry] = cover, gain
                        entry, place = entry + 1, place + 1
        group += used


# The one evaluator of the tight bound.
#
# A certificate is a t >= 0 for each pixel and a multiplier for each row, however they were found. With λ =
# u'(t) and η = u(t) - λt, no parse gains more on a pixel than η + Σ F(a) over its columns' covers a, where
# F(a) = λa up to t and u(a) - η beyond. That is linear in z, so each group can take its best column alone.


class Certificate(NamedTuple):
    """The tangents at t and the regrets, as `evaluate` fills them in."""

    max_gain: Array  # (P,) g(floor): all that a pixel can gain
    slope: Array  # (P,) λ
    height: Array  # (P,) η
    gathered: Array  # (3, P) t, on · λ and on · η of one group's pixels
    regret: Array  # (n,) what the bound rises by if a column is taken


@subkernel
def evaluate(sub: Subproblem, rows: Rows, certificate: Certificate) -> float:
    """No parse of the subproblem has less energy. The multipliers must be as `Rows` says."""
    total, regret = 0.0, certificate.regret
    for p in range(len(sub.t)):
        if sub.t[p] > 0:
            slope = 1 / np.expm1(sub.floor[p] + sub.t[p])
            height = certificate.max_gain[p] - np.log1p(slope) - slope * sub.t[p]
        else:
            slope, height = sub.max_slope[p], 0.0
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


# A primal-dual ascent of the tight bound: z falls along the regrets, and t and the multipliers follow.

STEP_RATIO = 0.3  # a larger one lengthens the steps of t, and shortens those of z
MIN_T_SHARE = 0.02  # share of the floor below which t is taken as 0
DAMPING_COVER_SHARE = 0.3  # share of t from which a cover counts towards the damping of t
UNUSED_COLUMN_WEIGHT = 0.02  # in the damping of a multiplier, against 1 for a column in use


class Ascent(NamedTuple):
    """The result of some steps, and what they work in."""

    bounds: Array  # (n,) for each column, a bound on the parses that take it
    mean: Array  # (n,) z over the steps, the later ones counting more
    z_step: Array  # (n,)
    before: Array  # (n,) the regrets one step earlier
    sums: Array  # (P, 3) of z where a > t, of z · a elsewhere, and the number of columns in use
    excess: Array  # (M,) of the rows
    row_step: Array  # (M,) the multipliers' steps


def ascend(sub: Subproblem, rows: Rows, steps: int) -> Ascent:
    """Move `z`, `t` and the multipliers in place."""
    count, gains, room = len(sub.cost), sub.max_group_gain, np.empty((5, len(sub.on)))
    z_step = 1 / (STEP_RATIO * np.maximum(gains, 0.05 * gains.mean() + 0.01))[sub.group]
    sums, by_row = np.zeros((len(sub.on), 3)), np.ones((2, len(rows.limit)))
    ascent = Ascent(np.full(count, -np.inf), sub.z.copy(), z_step, np.empty(count), sums, *by_row)
    _iterate(sub, rows, Certificate(sub.max_gain, room[0], room[1], room[2:], np.empty(count)), ascent, steps)
    return ascent


@kernel
def _iterate(sub: Subproblem, rows: Rows, certificate: Certificate, ascent: Ascent, steps: int) -> None:
    z, regret, before = sub.z, certificate.regret, ascent.before
    for step in range(steps + 1):
        _move_multipliers(rows, z, ascent)
        bound = evaluate(sub, rows, certificate)
        for j in range(len(z)):
            if bound + regret[j] > ascent.bounds[j]:  # which a NaN never is
                ascent.bounds[j] = bound + regret[j]
        if step == steps:
            break
        for j in range(len(z)):  # the regrets are extrapolated, as in Chambolle and Pock's method
            z[j] -= ascent.z_step[j] * (2 * regret[j] - before[j] if step else regret[j])
            before[j] = regret[j]
        for g in range(len(sub.first) - 1):
            _project(z, ascent.z_step, sub.first[g], sub.first[g + 1])
        for j in range(len(z)):
            ascent.mean[j] += 2 * (z[j] - ascent.mean[j]) / (step + 2)
        _move_tangents(sub, certificate, ascent.sums)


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
def _move_multipliers(rows: Rows, z: Array, ascent: Ascent) -> None:
    """Raise the multiplier of each row by its excess, in steps that the columns in use can follow."""
    excess, row_step, multipliers = ascent.excess, ascent.row_step, rows.multipliers
    for row in range(len(multipliers)):
        excess[row], row_step[row] = -rows.limit[row], 1e-9
    for j in range(len(z)):
        add_column(rows, j, z[j], excess)
        use = 1.0 if z[j] > 0 else UNUSED_COLUMN_WEIGHT
        weight = ascent.z_step[j] * (rows.start[j + 1] - rows.start[j]) * use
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
