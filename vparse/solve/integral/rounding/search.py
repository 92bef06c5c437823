"""Local search on the first parse of a search state. `allowed` (n,) says which columns may be taken."""

from typing import Any, NamedTuple

import numpy as np

from vparse.parallel.compiled import kernel, subkernel
from vparse.solve.integral.moves import SearchState, gather, pixel_energy, place, row_energy
from vparse.solve.problem.rows import add_column
from vparse.types import Array

MAX_SWEEPS = 50  # of single moves
MAX_CHAIN_MOVES = 6  # that may follow a kick
KICK_PASSES = 3  # later ones visit only the neighbours of a change
_ZERO: Any = np.int64(0)  # numba would compile each callee once more for a literal 0


class _Chain(NamedTuple):
    """What a kick, which starts a chain of moves, needs beside the search state."""

    first: Array  # (H + 1,) h overlaps `neighbours[first[h]:first[h + 1]]`
    neighbours: Array
    undo: Array  # (MAX_CHAIN_MOVES + 1, 2) each hypothesis that moved, and its earlier option
    queue: Array  # (H,) the hypotheses that may have a move that gains
    queued: Array  # (H,) bool, all False between kicks


def descend(state: SearchState, order: Array, allowed: Array) -> None:
    """Give each hypothesis of `order` its best option in turn, until none changes."""
    _descend(state, order, allowed, np.full(state.x.shape[1], -1, np.int8))


def kick_all(state: SearchState, order: Array, allowed: Array, neighbours: tuple[Array, Array]) -> None:
    """Switch each hypothesis of `order` on or off, if that gains once its neighbours have moved too."""
    count, undo = state.choice.shape[1], np.empty((MAX_CHAIN_MOVES + 1, 2), np.int64)
    chain = _Chain(*neighbours, undo, np.empty(count, np.int64), np.zeros(count, bool))
    _kick_all(state, np.tile(order, KICK_PASSES), allowed, chain, np.ones(count, bool))


@subkernel
def _best_move(state: SearchState, h: int, allowed: Array, lowest: int) -> tuple[int, float, float]:
    """The best other option of h from `lowest` up, the energy's change with it, and that change's error."""
    first, own = state.options.first[h], state.choice[0, h]
    gather(state, _ZERO, h)
    add_column(state.rows, first + own, -1.0, state.excess[0])
    best, least, current, largest = own, np.inf, 0.0, 0.0
    for k in range(state.options.first[h + 1] - first):
        if k == own or (k >= lowest and allowed[first + k]):
            pixels = pixel_energy(state, h, k)
            energy = state.options.cost[first + k] + pixels + row_energy(state, _ZERO, first + k)
            largest = max(largest, abs(pixels))
            if k == own:
                current = energy
            elif energy < least:
                best, least = k, energy
    add_column(state.rows, first + own, 1.0, state.excess[0])
    return best, least - current, 2e-6 * largest + 1e-9


@kernel
def _descend(state: SearchState, order: Array, allowed: Array, changed_in: Array) -> None:
    """`changed_in` (P,) is the last sweep that changed each pixel. Without rows, quiet places are skipped."""
    for sweep in range(MAX_SWEEPS):
        changed = False
        for h in order:
            pixels = state.options.pixels[state.options.start[h] : state.options.start[h + 1]]
            due = sweep == 0 or len(state.rows.limit) > 0
            for i in range(0 if due else len(pixels)):
                due |= changed_in[pixels[i]] >= sweep - 1
            if due:
                option, change, error = _best_move(state, h, allowed, _ZERO)
                if change < -error:
                    place(state, _ZERO, h, option)
                    changed = True
                    for i in range(len(pixels)):
                        changed_in[pixels[i]] = sweep
        if not changed:
            break


@kernel
def _kick_all(state: SearchState, order: Array, allowed: Array, chain: _Chain, due: Array) -> None:
    """Switch h, make its neighbours' best moves one by one, and undo them all unless they gain."""
    choice, off, (first, neighbours, undo, queue, queued) = state.choice[0], state.options.off, chain
    for h in order:
        if not due[h]:
            continue
        due[h], turn_off = False, choice[h] != off and allowed[state.options.first[h] + off]
        option, total, error = _best_move(state, h, allowed, off if turn_off else _ZERO)
        if option == choice[h]:
            continue
        length, mover, count, gain = 0, h, 0, -np.inf
        for other in range(len(choice) if len(state.rows.limit) else 0):  # rows may tie any hypotheses
            if choice[other] != off:
                queued[other], queue[count], count = True, other, count + 1
        while gain < 0:
            undo[length, 0], undo[length, 1] = mover, choice[mover]
            for other in neighbours[first[mover] : first[mover + 1]]:
                # Switching a hypothesis on only adds cover, which gives none that is off a reason to move.
                if not queued[other] and (choice[mover] != off or choice[other] != off):
                    queued[other], queue[count], count = True, other, count + 1
            place(state, _ZERO, mover, option)
            length, gain, candidates, count = length + 1, 0.0, queue[:count], 0
            for other in candidates:
                queued[other] = False
                if other != h and other != undo[length - 1, 0] and length <= MAX_CHAIN_MOVES:
                    best, change, noise = _best_move(state, other, allowed, _ZERO)
                    if change < -noise:
                        queued[other], queue[count], count = True, other, count + 1
                        if change < gain:
                            mover, option, gain, error = other, best, change, max(error, noise)
            total += gain
        for step in range(length - 1, -1, -1):
            if total < -error * length:
                for other in neighbours[first[undo[step, 0]] : first[undo[step, 0] + 1]]:
                    due[other] = True
            else:
                place(state, _ZERO, undo[step, 0], undo[step, 1])
