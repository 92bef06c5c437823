"""A part of the problem: some hypotheses, the options left to them, and the pixels that they can change.

A group is one hypothesis, and takes exactly one of its columns. "Off" is a column that covers nothing.
A piece's energy is Σ cost - Σ on · u(Σ cover) over the columns taken, where u(x) = g(floor) - g(floor + x)
and g(x) = -log(1 - exp(-x)).
"""

from typing import NamedTuple

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.types import Array


class Piece(NamedTuple):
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
    floor: Array  # (P,) x from the leak, and from the cover that is certain
    z: Array  # (n,) each column's share, as far as the ascent has come
    t: Array  # (P,) where each pixel's tangent touches u
    width: int  # K + 1

    @property
    def group(self) -> Array:
        """(n,): each column's group."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @property
    def span(self) -> Array:
        """(P,): g(floor), which is all that a pixel of weight 1 can gain."""
        return np.log1p(np.exp(-self.floor) / -np.expm1(-self.floor))

    @property
    def mass(self) -> Array:
        """(G,): the nats that each group's pixels can gain."""
        return np.diff(np.append(0, np.cumsum((self.on * self.span)[self.pixels]))[self.start])


def whole(problem: Objective, z: Array) -> Piece:
    """All of a problem but its extras and its energy at z = 0, with the ascent to start from a parse z."""
    (count, prototypes), (start, pixels, values) = z.shape, problem.columns
    cover = np.zeros((prototypes + 1, len(pixels)))
    cover[:-1] = values
    return Piece(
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


def narrow(piece: Piece, keep: Array) -> tuple[Piece, Array, float]:
    """The piece of the columns `keep`, the columns that have no rival left, and the energy that is certain.

    Whatever all of a group's columns cover joins the floor. That changes no parse's energy, and it tightens
    the bound. A group that keeps nothing is left out.
    """
    group = piece.group
    counts = np.bincount(group[keep], minlength=len(piece.first) - 1)
    least, open_ = np.empty(len(piece.pixels)), np.zeros(len(piece.pixels), bool)
    certain, reached = np.zeros(len(piece.on)), np.zeros(len(piece.on), bool)
    lengths = np.zeros(len(counts), np.int64)
    gained = _survey(piece, keep, least, open_, certain, reached, lengths)

    free = keep & (counts > 1)[group]
    sizes, floor = lengths[group[free]], (piece.floor + certain)[reached]
    child = Piece(
        first=np.append(0, np.cumsum(counts[counts > 1])),
        start=np.append(0, np.cumsum(lengths[counts > 1])),
        pixels=(np.cumsum(reached, dtype=np.uint32) - np.uint32(1))[piece.pixels[open_]],
        options=piece.options[free],
        cost=piece.cost[free],
        offset=np.cumsum(sizes) - sizes,
        cover=np.empty(sizes.sum()),
        gain=np.empty(sizes.sum()),
        on=piece.on[reached],
        floor=floor,
        z=piece.z[free],
        t=np.maximum(piece.t - certain, 0)[reached],
        width=piece.width,
    )
    _fill(piece, free, least, open_, certain, np.exp(-floor) / -np.expm1(-floor), child)
    settled = keep & ~free
    return child, settled, float(piece.cost[settled].sum()) - gained


def energy(piece: Piece, columns: Array) -> float:
    """The energy of a parse, given as a column of each group."""
    return float(piece.cost[columns].sum()) - _gain(piece, columns, np.zeros(len(piece.on)))


@kernel
def _survey(
    piece: Piece, keep: Array, least: Array, open_: Array, certain: Array, reached: Array, lengths: Array
) -> float:
    """Find each group's least cover of its pixels, and where its columns differ. Returns the certain gain."""
    for g in range(len(lengths)):
        low, high, seen = piece.start[g], piece.start[g + 1], False
        pixels, lowest, differs = piece.pixels[low:high], least[low:high], open_[low:high]
        for j in range(piece.first[g], piece.first[g + 1]):
            if keep[j]:
                cover = piece.cover[piece.offset[j] :]
                for i in range(len(pixels)):
                    differs[i] |= seen & (cover[i] != lowest[i])
                    lowest[i] = min(lowest[i], cover[i]) if seen else cover[i]
                seen = True
        for i in range(len(pixels) if seen else 0):
            differs[i] &= piece.on[pixels[i]] > 0
            certain[pixels[i]] += lowest[i]
            reached[pixels[i]] |= differs[i]
            lengths[g] += differs[i]
    return _total_gain(piece, certain)


@kernel
def _fill(
    piece: Piece, free: Array, least: Array, open_: Array, certain: Array, slope: Array, child: Piece
) -> None:
    """Copy the cover above the least. A gain is worked out again only where the floor has risen."""
    entry, group = 0, 0
    for g in range(len(piece.first) - 1):
        low, used = piece.start[g], False
        for j in range(piece.first[g], piece.first[g + 1]):
            if free[j]:
                used, place = True, child.start[group]
                for i in range(piece.start[g + 1] - low):
                    if open_[low + i]:
                        cover, p = piece.cover[piece.offset[j] + i] - least[low + i], child.pixels[place]
                        if cover == 0:
                            gain = 0.0
                        elif len(piece.gain) and certain[piece.pixels[low + i]] == 0:
                            gain = piece.gain[piece.offset[j] + i]
                        else:
                            gain = child.on[p] * np.log1p(-np.expm1(-cover) * slope[p])
                        child.cover[entry], child.gain[entry] = cover, gain
                        entry, place = entry + 1, place + 1
        group += used


@kernel
def _gain(piece: Piece, columns: Array, x: Array) -> float:
    for g in range(len(columns)):
        pixels, cover = (
            piece.pixels[piece.start[g] : piece.start[g + 1]],
            piece.cover[piece.offset[columns[g]] :],
        )
        for i in range(len(pixels)):
            x[pixels[i]] += cover[i]
    return _total_gain(piece, x)


@subkernel
def _total_gain(piece: Piece, x: Array) -> float:
    total = 0.0
    for p in range(len(x)):
        if x[p] > 0:
            total += piece.on[p] * np.log1p(-np.expm1(-x[p]) / np.expm1(piece.floor[p]))
    return total
