"""The energy of a move, which gives one hypothesis another option. Rounding, proofs and the sampler use it.

With the rest of a parse fixed, option k of hypothesis h has the energy cost + `pixel_energy` + `row_energy`,
up to a constant. Pixels are summed in single precision, so no reported energy or bound comes from here.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from vparse.compiled import inlined, lazy_kernel
from vparse.solve.problem.energy import NO_TABLE, Table, look_up
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.rows import Rows, add_column
from vparse.types import Array

# -log(1 - exp(-x)) in single precision and plain arithmetic, which compiles to vector instructions.

_LN2 = float32(np.log(2))
_SQRT_HALF = int(float32(0.5**0.5).view(int32))
_EXPM1 = tuple(float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_ATANH = tuple(float32(2 / odd) for odd in (7, 5, 3, 1))


@lazy_kernel
def surprise(weight: Array, x: Array, more: Array) -> float:
    """Σ weight · -log(1 - exp(-(x + more))), each term good to a millionth of its weight or of itself."""
    total = float32(0)
    for i in range(len(more)):
        # exp(-x) = 2^-n (1 + expm1(r)), with r = n ln 2 - x within ±0.35
        value = min(x[i] + float32(more[i]), float32(30))
        n = int32(value * (float32(1) / _LN2) + float32(0.5))
        r = float32(n) * _LN2 - value
        series = ((((_EXPM1[0] * r + _EXPM1[1]) * r + _EXPM1[2]) * r + _EXPM1[3]) * r + _EXPM1[4]) * r
        series = (series + _EXPM1[5]) * r
        power = int32((127 - n) << 23).view(float32)
        chance = float32(-series if n == 0 else float32(1) - power * (float32(1) + series))
        # log(2^e m) = e ln 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor √2 of 1
        bits = chance.view(int32)
        exponent = int32(int32(bits - _SQRT_HALF) >> 23)
        mantissa = int32(bits - (exponent << 23)).view(float32)
        s = (mantissa - float32(1)) / (mantissa + float32(1))
        square = s * s
        series = ((_ATANH[0] * square + _ATANH[1]) * square + _ATANH[2]) * square + _ATANH[3]
        total -= weight[i] * (float32(exponent) * _LN2 + series * s)
    return float(total)


MAX_COVER = 40.0  # a larger one explains a noisy-OR's pixel no better, and would not cancel when removed


class Options(NamedTuple):
    """What H hypotheses may choose from: n columns in all."""

    first: Array  # (H + 1,) option k of hypothesis h is the column `first[h] + k`
    start: Array  # (H + 1,) h covers `pixels[start[h]:start[h + 1]]`
    pixels: Array  # (N,) unsigned
    cost: Array  # (n,)
    offset: Array  # (n,) where a column begins in `cover`; it spans its hypothesis's pixels
    cover: Array  # float32
    on: Array  # (N,) float32: weight · f of `pixels`
    floor: Array  # (N,) float32: their x where nothing covers them
    off: int = -1  # the option k that covers nothing and is not stored in `cover`, if there is one
    table: Table | None = NO_TABLE  # of a user's loss
    max_cover: float = MAX_COVER


class SearchState(NamedTuple):
    """Some parses of one problem. `place` keeps each one's `choice`, `x` and `excess` in step."""

    options: Options
    rows: Rows | None  # on the options' columns
    choice: Array  # (parses, H)
    x: Array  # (parses, P) the cover, without the floor
    excess: Array  # (parses, M) of the rows
    limit: Array  # (M,) theirs
    gathered: Array  # (P,) float32, as `gather` leaves it
    zeros: Array  # (P,) float32: the cover of "off"
    work: Array  # (1,) done so far, in roughly nanoseconds
    breach_price: Array  # (M,) a constraint broken by r costs `breach_cost` + this · r
    breach_cost: float = 0.0
    residue: float = 0.0  # a smaller x is taken for the rounding error of covers added and removed


def options_of(problem: Objective) -> Options:
    """Each hypothesis's K prototypes, and then "off"."""
    (count, prototypes), (start, pixels, values) = problem.cost.shape, problem.columns
    first, cover = np.arange(count + 1) * (prototypes + 1), values.astype(np.float32, copy=False).ravel()
    cost = np.column_stack([linear_cost(problem), np.zeros(count)]).ravel()
    offset = (start[:-1, None] + len(pixels) * np.arange(prototypes + 1)).ravel()
    on, floor = (array.astype(np.float32).take(pixels) for array in (problem.pixels.on, problem.pixels.floor))
    options = Options(first, start, pixels, cost, offset, cover, on, floor, off=prototypes)
    return options._replace(table=problem.losses.table, max_cover=np.inf) if problem.loss else options


def search_state(options: Options, rows: Rows, choice: Array, pixels: int, price: float) -> SearchState:
    """The state of the parses `choice` (parses, H), which moves change in place, on so many pixels."""
    x, excess = np.empty((len(choice), pixels)), np.empty((len(choice), len(rows.limit)))
    gathered, zeros = np.zeros((2, pixels), np.float32)
    work, prices = np.zeros(1, np.int64), np.full(len(rows.limit), price)
    state = SearchState(options, rows, choice, x, excess, rows.limit, gathered, zeros, work, prices)
    if options.table is NO_TABLE and not len(rows.limit):
        # Numba compiles no branch for an argument that is None, which spares a third of the first run's wait.
        state = state._replace(options=options._replace(table=None), rows=None)
    for r in range(len(choice)):
        rebuild(state, r)
    return state


@inlined
def add_option(state: SearchState, r: int, h: int, k: int, sign: float) -> None:
    """Add option k of h to `x` and `excess` of parse r, or with the sign -1 remove it."""
    options, x, column = state.options, state.x[r], state.options.first[h] + k
    if k != options.off:
        pixels = options.pixels[options.start[h] : options.start[h + 1]]
        cover = options.cover[options.offset[column] :]
        for i in range(len(pixels)):
            x[pixels[i]] += sign * min(cover[i], options.max_cover)
        add_column(state.rows, column, sign, state.excess[r])
        state.work[0] += 20 + len(pixels)


@inlined
def place(state: SearchState, r: int, h: int, option: int) -> None:
    """Give h an option in parse r."""
    for k, sign in ((state.choice[r, h], -1.0), (option, 1.0)):
        add_option(state, r, h, k, sign)
    state.choice[r, h] = option


@lazy_kernel
def rebuild(state: SearchState, r: int) -> None:
    """Compute `x` and `excess` of parse r from its choice, which also clears their rounding errors."""
    for pixel in range(state.x.shape[1]):
        state.x[r, pixel] = 0.0
    for row in range(len(state.limit)):
        state.excess[r, row] = -state.limit[row]
    for h in range(state.choice.shape[1]):
        add_option(state, r, h, state.choice[r, h], 1.0)


@inlined
def gather(state: SearchState, r: int, h: int) -> None:
    """Prepare `pixel_energy`: collect x at the pixels of h, as parse r has it without h."""
    options, x, k, gathered = state.options, state.x[r], state.choice[r, h], state.gathered
    pixels, floor = options.pixels[options.start[h] : options.start[h + 1]], options.floor[options.start[h] :]
    cover = options.cover[options.offset[options.first[h] + k] :]
    for i in range(len(pixels)):
        others = x[pixels[i]] - (min(cover[i], options.max_cover) if k != options.off else 0.0)
        gathered[i] = floor[i] + (others if others > state.residue else 0.0)


@inlined
def pixel_energy(state: SearchState, h: int, k: int) -> float:
    """The energy of the gathered pixels of h, if it takes option k."""
    options, low, high = state.options, state.options.start[h], state.options.start[h + 1]
    on, pixels, offset = options.on[low:high], options.pixels[low:high], options.offset[options.first[h] + k]
    cover = state.zeros[: len(on)] if k == options.off else options.cover[offset : offset + len(on)]
    return _sum_pixels(options.table, pixels, on, state.gathered, cover, state.work)


@inlined
def _sum_pixels(table: Table | None, pixels: Array, on: Array, x: Array, more: Array, work: Array) -> float:
    work[0] += 30 + len(more)
    if table is None or not len(table.levels):
        return surprise(on, x, more)
    total = 0.0
    for i in range(len(more)):
        total += on[i] * look_up(table, pixels[i], np.float64(x[i]) + more[i])
    work[0] += 5 * len(more)
    return total


@inlined
def row_energy(rows: Rows | None, state: SearchState, r: int, column: int) -> float:
    """What a column adds to the rows' cost in parse r, with the highest plane counted in full.

    The parse's `excess` must hold no column of the same hypothesis.
    """
    if rows is None:
        return 0.0
    excess = state.excess[r]
    entry, end, total = rows.start[column], rows.start[column + 1], -np.inf if rows.planes else 0.0
    state.work[0] += 4 * (end - entry)
    for plane in range(rows.planes):
        stored = entry < end and rows.row[entry] == plane
        total = max(total, excess[plane] + (rows.data[entry] if stored else 0.0))
        entry += stored
    for e in range(entry, end):
        row = rows.row[e]
        old, new = excess[row], excess[row] + rows.data[e]
        old, new = (abs(old), abs(new)) if rows.equal[row] else (max(old, 0.0), max(new, 0.0))
        if rows.price[row] < np.inf:
            total += rows.price[row] * (new - old) * (new + old if rows.squared[row] else 1.0)
        else:
            was, now = old > rows.slack[row], new > rows.slack[row]
            total += state.breach_cost * (int(now) - int(was))
            total += state.breach_price[row] * (now * new - was * old)
    return total
