"""Differences of energy that the sampler needs. The last parse of its state is empty between calls."""

import numpy as np

from vparse.parallel.compiled import inlined, kernel, subkernel
from vparse.solve.integral.moves import SearchState, add_option, gather, pixel_energy, place, row_energy
from vparse.solve.integral.posterior.cache import Cache, find_slot
from vparse.types import Array


@inlined
def addition(state: SearchState, r: int, h: int, k: int, cached: Array, bare: float) -> tuple[float, float]:
    """What prototype k of h adds to parse r without the rows, and `bare` for the next call about h.

    `cached` (K,) is NaN where that is not known yet. `bare` is the pixels' energy with h off, or NaN.
    """
    if np.isnan(cached[k]):
        if np.isnan(bare):
            gather(state, r, h)
            bare = pixel_energy(state, h, state.options.off)
        cached[k] = state.options.cost[state.options.first[h] + k] + pixel_energy(state, h, k) - bare
    state.work[0] += 30
    return cached[k], bare


@subkernel
def change(state: SearchState, cache: Cache, r: int, h: int, option: int) -> float:
    """Like `place`, and returns the change in energy."""
    off, before, total = state.options.off, state.choice[r, h], 0.0
    place(state, r, h, off)
    cached, bare = cache.energies[find_slot(cache, state.choice[r], h)], np.nan
    for k, sign in ((before, -1.0), (option, 1.0)):
        if k != off:
            energy, bare = addition(state, r, h, k, cached, bare)
            total += sign * (energy + row_energy(state, r, state.options.first[h] + k))
    place(state, r, h, option)
    return total


@kernel
def parse_energy(state: SearchState, cache: Cache, choice: Array) -> float:
    """The energy of a choice above that of the empty parse, in the sampler's arithmetic."""
    empty, off, energy = len(state.choice) - 1, state.options.off, 0.0
    for h in range(len(choice)):
        if choice[h] != off:
            energy += change(state, cache, empty, h, choice[h])
    for h in range(len(choice)):
        place(state, empty, h, off)
    return energy


@subkernel
def pair_costs(state: SearchState, h: int, other: int, option: int, costs: Array) -> None:
    """Fill `costs` (K,) with what each prototype of h adds to a parse of one other, without the rows."""
    empty, off = len(state.choice) - 1, len(costs)
    add_option(state, empty, other, option, 1.0)
    gather(state, empty, h)
    bare = pixel_energy(state, h, off)
    for k in range(off):
        costs[k] = state.options.cost[state.options.first[h] + k] + pixel_energy(state, h, k) - bare
    add_option(state, empty, other, option, -1.0)


@kernel
def single_costs(state: SearchState, alone: Array, twice: Array) -> None:
    """Fill both (H, K) arrays: what a prototype adds to the empty parse, and to its hypothesis's best."""
    off = alone.shape[1]
    for h in range(len(alone)):
        pair_costs(state, h, h, off, alone[h])
        best = 0
        for k in range(off):
            best = k if alone[h, k] < alone[h, best] else best
        pair_costs(state, h, h, best, twice[h])
