"""Local search over parses. Option k < K of a hypothesis is a prototype, and option K is "off"."""

from typing import NamedTuple

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.solve.integral.rounding.rules import Rules
from vparse.solve.integral.rounding.surprise import surprise
from vparse.solve.problem.columns import Columns
from vparse.solve.problem.table import Table, look_up
from vparse.types import Array

CHAIN = 6  # re-choices that may follow a kick
SATURATED = 100.0  # a larger cover explains a pixel no better, and would not cancel exactly when removed


class Board(NamedTuple):
    """A parse under search. `choice`, `x` and the rules' `excess` and `levels` change together."""

    columns: Columns
    rules: Rules
    linear: Array  # (H, K + 1) each option's cost, with the background's
    on: Array  # (N,) float32: weight · f of `columns.pixels`
    least: float  # the smallest x can be
    most: float  # that one hypothesis adds to x
    table: Table  # of a user's loss
    fine: float  # energy per unit by which a constraint is broken
    choice: Array  # (H,)
    x: Array  # (P,)
    scratch: Array  # (P,) float32
    nothing: Array  # (P,) zeros: the cover of a hypothesis that is off
    energies: Array  # (K + 1,) as left by `weigh`
    waiting: Array  # (H,) bool, all False between kicks: who may want to answer a move
    queue: Array  # (H,) those who are waiting


@subkernel
def _shift_rules(rules: Rules, column: int, sign: float) -> None:
    for entry in range(rules.start[column], rules.start[column + 1]):
        rules.excess[rules.rows[entry]] += sign * rules.data[entry]
    for cut in range(len(rules.levels)):
        rules.levels[cut] += sign * rules.cuts[column, cut]


@kernel
def place(board: Board, h: int, option: int) -> None:
    """Give hypothesis h an option."""
    columns, off = board.columns, len(board.columns.values)
    low, high = columns.start[h], columns.start[h + 1]
    for k, sign in ((board.choice[h], -1.0), (option, 1.0)):
        if k != off:
            pixels, values = columns.pixels[low:high], columns.values[k, low:high]
            for i in range(len(pixels)):
                board.x[pixels[i]] += sign * min(values[i], board.most)
            _shift_rules(board.rules, h * off + k, sign)
    board.choice[h] = option


@subkernel
def weigh(board: Board, h: int, allowed: Array) -> tuple[int, float, float]:
    """The best allowed option of h but its own, the energy's change with it, and that change's error."""
    columns, rules, off, own = board.columns, board.rules, len(board.columns.values), board.choice[h]
    low, high = columns.start[h], columns.start[h + 1]
    pixels, on, without = columns.pixels[low:high], board.on[low:high], board.scratch
    values, present = columns.values[min(own, off - 1), low:high], 1.0 if own != off else 0.0
    for i in range(len(pixels)):
        without[i] = max(board.x[pixels[i]] - present * min(values[i], board.most), board.least)
    if own != off:
        _shift_rules(rules, h * off + own, -1.0)
    best, largest = own, 0.0
    for k in range(off + 1):
        if k != own and not allowed[h, k]:
            continue
        more = columns.values[k, low:high] if k != off else board.nothing[: high - low]
        if len(board.table.levels):
            explained = 0.0
            for i in range(len(pixels)):
                explained += on[i] * look_up(board.table, pixels[i], without[i] + more[i])
        else:
            explained = surprise(on, without, more)
        penalty, breach = -np.inf if len(rules.levels) else 0.0, 0.0
        for cut in range(len(rules.levels)):
            penalty = max(penalty, rules.levels[cut] + (rules.cuts[h * off + k, cut] if k != off else 0.0))
        if k != off:
            for entry in range(rules.start[h * off + k], rules.start[h * off + k + 1]):
                excess = rules.excess[rules.rows[entry]]
                breach += max(excess + rules.data[entry], 0.0) - max(excess, 0.0)
        board.energies[k] = board.linear[h, k] + explained + penalty + board.fine * breach
        largest = max(largest, abs(explained))
        if k != own and (best == own or board.energies[k] < board.energies[best]):
            best = k
    if own != off:
        _shift_rules(rules, h * off + own, 1.0)
    return best, board.energies[best] - board.energies[own], 2e-6 * largest + 1e-9


@kernel
def descend(board: Board, order: Array, allowed: Array, stirred: Array, sweep: int) -> bool:
    """Re-choose each hypothesis in turn, once. Says whether any changed.

    `stirred` (P,) is the last sweep that changed each pixel. Sweeps after sweep 0 pass over quiet places.
    """
    changed, start, pixels = False, board.columns.start, board.columns.pixels
    for h in order:
        own = pixels[start[h] : start[h + 1]]
        due = sweep == 0 or len(board.rules.excess) + len(board.rules.levels) > 0
        for i in range(len(own)):
            due |= stirred[own[i]] >= sweep - 1
        if due:
            option, change, doubt = weigh(board, h, allowed)
            if change < -doubt:
                place(board, h, option)
                changed = True
                for i in range(len(own)):
                    stirred[own[i]] = sweep
    return changed


@kernel
def kick(board: Board, h: int, allowed: Array, first: Array, neighbours: Array, chain: Array) -> int:
    """Switch h on or off, let its neighbours answer, best first, and keep the chain if it gains in all.

    Returns how many hypotheses it changed, and lists each with its earlier option in `chain`.
    """
    off, waiting, queue = len(board.columns.values), board.waiting, board.queue
    option, total, doubt = weigh(board, h, allowed)
    if board.choice[h] != off and allowed[h, off]:
        option, total = off, board.energies[off] - board.energies[board.choice[h]]
    if option == board.choice[h]:
        return 0
    length, mover, queued = 0, h, 0
    if len(board.rules.excess) + len(board.rules.levels):  # rules tie together all who are on
        for other in range(len(waiting)):
            if board.choice[other] != off:
                waiting[other], queue[queued], queued = True, other, queued + 1
    while True:
        chain[length, 0], chain[length, 1] = mover, board.choice[mover]
        for entry in range(first[mover], first[mover + 1]):
            other = neighbours[entry]
            # More cover can only make those that are on needless; less may call for anyone.
            if not waiting[other] and (board.choice[mover] != off or board.choice[other] != off):
                waiting[other], queue[queued], queued = True, other, queued + 1
        place(board, mover, option)
        length, gain, asked, queued = length + 1, 0.0, queued, 0
        for entry in range(asked):
            other = queue[entry]
            waiting[other] = False
            if other != h and other != chain[length - 1, 0] and length <= CHAIN:
                answer, change, noise = weigh(board, other, allowed)
                if change < -noise:
                    waiting[other], queue[queued], queued = True, other, queued + 1
                    if change < gain:
                        mover, option, gain, doubt = other, answer, change, max(doubt, noise)
        if gain == 0:
            break
        total += gain
    if total < -doubt * length:
        return length
    for step in range(length - 1, -1, -1):
        place(board, chain[step, 0], chain[step, 1])
    return 0
