"""Many parses of one problem, and what a change to one of them costs. Option K of a hypothesis is "off"."""

from typing import NamedTuple

import numpy as np

from vparse.compiled import inlined, kernel, subkernel
from vparse.solve.integral.posterior.memory import Memory, recall
from vparse.solve.integral.rounding.surprise import surprise
from vparse.solve.problem.columns import Columns
from vparse.solve.problem.table import Table, look_up
from vparse.types import Array

SLACK = 1e-6  # by which a constraint may be broken, as in `Problem.feasible`
RESIDUE = 1e-10  # a smaller cover is what rounding has left of those that were added and removed


class Sums(NamedTuple):
    """The extras' `Rows`, with the matrix by columns.

    A constraint that is broken by r costs `fine` times (1 + r / `step`) / 2.
    """

    start: Array  # (H·K + 1,)
    row: Array
    entry: Array
    limit: Array  # (R,), like those below
    price: Array
    squared: Array
    equal: Array
    step: Array  # the largest entry
    fine: Array  # (1,)


class Replicas(NamedTuple):
    """Parses with a row each. The last row has all hypotheses off, between calls."""

    columns: Columns  # in float32
    on: Array  # (N,) float32: the weights of `columns.pixels`
    floor: Array  # (N,) float32: their x where nothing covers them
    most: float  # a larger cover explains a pixel no better, and would not cancel when it is removed
    table: Table
    linear: Array  # (H, K)
    sums: Sums
    memory: Memory
    choice: Array  # (parses, H)
    x: Array  # (parses, P) the cover, without the floor
    excess: Array  # (parses, R) the sums
    gathered: Array  # (P,) float32: x at the pixels of one hypothesis
    nothing: Array  # (P,) float32 zeros
    work: Array  # (1,) done so far, in roughly nanoseconds


@inlined
def gather(replicas: Replicas, r: int, h: int) -> float:
    """Prepare `covered` for hypothesis h in parse r, and return its pixels' energy as they are."""
    low, high = replicas.columns.start[h], replicas.columns.start[h + 1]
    pixels, x, gathered = replicas.columns.pixels[low:high], replicas.x[r], replicas.gathered
    floor = replicas.floor[low:high]
    for i in range(len(pixels)):
        cover = x[pixels[i]]
        gathered[i] = floor[i] + (cover if cover > RESIDUE else 0.0)
    return covered(replicas, h, len(replicas.columns.values))


@inlined
def covered(replicas: Replicas, h: int, k: int) -> float:
    """The energy of the gathered pixels, with option k of h added."""
    columns = replicas.columns
    low, high = columns.start[h], columns.start[h + 1]
    more = columns.values[k, low:high] if k < len(columns.values) else replicas.nothing[: high - low]
    on, pixels, gathered = replicas.on[low:high], columns.pixels[low:high], replicas.gathered
    replicas.work[0] += 30 + (high - low) * (6 if len(replicas.table.levels) else 1)
    if not len(replicas.table.levels):
        return surprise(on, gathered, more)
    total = 0.0
    for i in range(len(pixels)):
        total += on[i] * look_up(replicas.table, pixels[i], np.float64(gathered[i]) + more[i])
    return total


@inlined
def addition(replicas: Replicas, r: int, h: int, k: int, slot: int, bare: float) -> tuple[float, float]:
    """What prototype k of h adds to parse r without the extras, and `bare` for the next call about h.

    `slot` is from `recall`. `bare` is NaN at first, and later what `gather` gave.
    """
    known = replicas.memory.energies[slot]
    if np.isnan(known[k]):
        bare = gather(replicas, r, h) if np.isnan(bare) else bare
        known[k] = replicas.linear[h, k] + covered(replicas, h, k) - bare
    replicas.work[0] += 30
    return known[k], bare


@inlined
def _price(sums: Sums, row: int, r: float) -> float:
    r = abs(r) if sums.equal[row] else max(r, 0.0)
    if sums.price[row] < np.inf:
        return sums.price[row] * (r * r if sums.squared[row] else r)
    return sums.fine[0] * (1 + r / sums.step[row]) / 2 if r > SLACK else 0.0


@inlined
def charge(replicas: Replicas, r: int, h: int, k: int) -> float:
    """What the sums of parse r charge for switching h on with prototype k."""
    sums, column, total = replicas.sums, h * len(replicas.columns.values) + k, 0.0
    for e in range(sums.start[column], sums.start[column + 1]):
        row = sums.row[e]
        now = replicas.excess[r, row]
        total += _price(sums, row, now + sums.entry[e]) - _price(sums, row, now)
    replicas.work[0] += 4 * (sums.start[column + 1] - sums.start[column])
    return total


@inlined
def place(replicas: Replicas, r: int, h: int, option: int) -> None:
    """Give h an option in parse r."""
    columns, sums, x, off = replicas.columns, replicas.sums, replicas.x[r], len(replicas.columns.values)
    low, high = columns.start[h], columns.start[h + 1]
    for k, sign in ((replicas.choice[r, h], -1.0), (option, 1.0)):
        if k != off:
            pixels, values = columns.pixels[low:high], columns.values[k, low:high]
            for i in range(len(pixels)):
                x[pixels[i]] += sign * min(values[i], replicas.most)
            for e in range(sums.start[h * off + k], sums.start[h * off + k + 1]):
                replicas.excess[r, sums.row[e]] += sign * sums.entry[e]
            replicas.work[0] += 20 + high - low
    replicas.choice[r, h] = option


@subkernel
def change(replicas: Replicas, r: int, h: int, option: int) -> float:
    """Like `place`, and returns the change in energy."""
    off, before, total = len(replicas.columns.values), replicas.choice[r, h], 0.0
    place(replicas, r, h, off)
    slot, bare = recall(replicas.memory, replicas.choice[r], h), np.nan
    for k, sign in ((before, -1.0), (option, 1.0)):
        if k != off:
            energy, bare = addition(replicas, r, h, k, slot, bare)
            total += sign * (energy + charge(replicas, r, h, k))
    place(replicas, r, h, option)
    return total


@kernel
def lay(replicas: Replicas, r: int) -> None:
    """Build parse r afresh from its choice, with no rounding errors left over."""
    choice, off = replicas.choice[r], len(replicas.columns.values)
    for pixel in range(replicas.x.shape[1]):
        replicas.x[r, pixel] = 0.0
    for row in range(len(replicas.sums.limit)):
        replicas.excess[r, row] = -replicas.sums.limit[row]
    for h in range(len(choice)):
        option, choice[h] = choice[h], off
        if option != off:
            place(replicas, r, h, option)


@kernel
def weigh(replicas: Replicas, choice: Array) -> float:
    """The energy of a choice above that of the empty parse, as the moves reckon it."""
    empty, off, energy = len(replicas.choice) - 1, len(replicas.columns.values), 0.0
    for h in range(len(choice)):
        if choice[h] != off:
            energy += change(replicas, empty, h, choice[h])
    for h in range(len(choice)):
        place(replicas, empty, h, off)
    return energy


@subkernel
def beside(replicas: Replicas, h: int, other: int, option: int, costs: Array) -> None:
    """Fill `costs` (K,) with what each prototype of h adds to a parse of one other, without the extras."""
    empty = len(replicas.choice) - 1
    place(replicas, empty, other, option)
    bare = gather(replicas, empty, h)
    for k in range(len(costs)):
        costs[k] = replicas.linear[h, k] + covered(replicas, h, k) - bare
    place(replicas, empty, other, len(costs))


@kernel
def survey(replicas: Replicas, alone: Array, twice: Array) -> None:
    """Fill both (H, K) arrays: what a column adds to the empty parse, and to its hypothesis's best."""
    off = alone.shape[1]
    for h in range(len(alone)):
        beside(replicas, h, h, off, alone[h])
        best = 0
        for k in range(off):
            best = k if alone[h, k] < alone[h, best] else best
        beside(replicas, h, h, best, twice[h])
