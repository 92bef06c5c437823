"""A part of the problem: some hypotheses, the options left to them, and the pixels that they can change.

A group is one hypothesis, and takes exactly one of its columns. "Off" is a column that covers nothing.
The energy is Σ cost - Σ on · u(Σ cover) over the columns taken, where u(x) = g(floor) - g(floor + x)
and g(x) = -log(1 - exp(-x)).
"""

from typing import NamedTuple

import numpy as np

from vparse.parallel.compiled import kernel, subkernel
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.types import Array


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
    z: Array  # (n,) each column's share, as far as the ascent has come
    t: Array  # (P,) where each pixel's tangent touches u
    width: int  # K + 1

    @property
    def group(self) -> Array:
        """(n,): each column's group."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def max_gain(self) -> Array:
        """(P,): g(floor), which is all that a pixel of weight 1 can gain."""
        return np.log1p(np.exp(-self.floor) / -np.expm1(-self.floor))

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
    gained = _find_common_cover(sub, keep, common, varying, fixed, relevant, lengths)

    free = keep & (counts > 1)[group]
    sizes, floor = lengths[group[free]], (sub.floor + fixed)[relevant]
    child = Subproblem(
        first=np.append(0, np.cumsum(counts[counts > 1])),
        start=np.append(0, np.cumsum(lengths[counts > 1])),
        pixels=(np.cumsum(relevant, dtype=np.uint32) - np.uint32(1))[sub.pixels[varying]],
        options=sub.options[free],
        cost=sub.cost[free],
        offset=np.cumsum(sizes) - sizes,
        cover=np.empty(sizes.sum()),
        gain=np.empty(sizes.sum()),
        on=sub.on[relevant],
        floor=floor,
        z=sub.z[free],
        t=np.maximum(sub.t - fixed, 0)[relevant],
        width=sub.width,
    )
    _copy_cover(sub, free, common, varying, fixed, np.exp(-floor) / -np.expm1(-floor), child)
    decided = keep & ~free
    return child, decided, float(sub.cost[decided].sum()) - gained


def energy(sub: Subproblem, columns: Array) -> float:
    """The energy of a parse, given as a column of each group."""
    return float(sub.cost[columns].sum()) - _gain(sub, columns, np.zeros(len(sub.on)))


@kernel
def _find_common_cover(
    sub: Subproblem, keep: Array, common: Array, varying: Array, fixed: Array, relevant: Array, lengths: Array
) -> float:
    """Find each group's least cover of its pixels, and where its columns differ. Returns the fixed gain."""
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
    return _total_gain(sub, fixed)


@kernel
def _copy_cover(
    sub: Subproblem, free: Array, common: Array, varying: Array, fixed: Array, slope: Array, child: Subproblem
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
                            gain = child.on[p] * np.log1p(-np.expm1(-cover) * slope[p])
                        child.cover[entry], child.gain[entry] = cover, gain
                        entry, place = entry + 1, place + 1
        group += used


@kernel
def _gain(sub: Subproblem, columns: Array, x: Array) -> float:
    for g in range(len(columns)):
        pixels, cover = sub.pixels[sub.start[g] : sub.start[g + 1]], sub.cover[sub.offset[columns[g]] :]
        for i in range(len(pixels)):
            x[pixels[i]] += cover[i]
    return _total_gain(sub, x)


@subkernel
def _total_gain(sub: Subproblem, x: Array) -> float:
    total = 0.0
    for p in range(len(x)):
        if x[p] > 0:
            total += sub.on[p] * np.log1p(-np.expm1(-x[p]) / np.expm1(sub.floor[p]))
    return total
