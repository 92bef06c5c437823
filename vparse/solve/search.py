"""Local search over parses. Option k < K of a hypothesis is a prototype, and option K is "off"."""

from typing import NamedTuple

import numpy as np

from vparse.solve.columns import Columns
from vparse.solve.kernel import kernel
from vparse.solve.rules import Rules
from vparse.solve.surprise import surprise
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
    fine: float  # energy per unit by which a constraint is broken
    choice: Array  # (H,)
    x: Array  # (P,)
    scratch: Array  # (P,) float32
    nothing: Array  # (P,) zeros: the cover of a hypothesis that is off
    energies: Array  # (K + 1,) as left by `weigh`


@kernel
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
                board.x[pixels[i]] += sign * min(values[i], SATURATED)
            _shift_rules(board.rules, h * off + k, sign)
    board.choice[h] = option


@kernel
def weigh(board: Board, h: int, allowed: Array) -> tuple[int, float, float]:
    """The best allowed option of h but its own, the energy's change with it, and that change's error."""
    columns, rules, off, own = board.columns, board.rules, len(board.columns.values), board.choice[h]
    low, high = columns.start[h], columns.start[h + 1]
    pixels, on, without = columns.pixels[low:high], board.on[low:high], board.scratch
    values, present = columns.values[min(own, off - 1), low:high], 1.0 if own != off else 0.0
    for i in range(len(pixels)):
        without[i] = max(board.x[pixels[i]] - present * min(values[i], SATURATED), board.least)
    if own != off:
        _shift_rules(rules, h * off + own, -1.0)
    best, largest = own, 0.0
    for k in range(off + 1):
        if k != own and not allowed[h, k]:
            continue
        more = columns.values[k, low:high] if k != off else board.nothing[: high - low]
        explained = surprise(on, without, more)
        penalty, breach = -np.inf if len(rules.levels) else 0.0, 0.0
        for cut in range(len(rules.levels)):
            penalty = max(penalty, rules.levels[cut] + (rules.cuts[h * off + k, cut] if k != off else 0.0))
        if k != off:
            for entry in range(rules.start[h * off + k], rules.start[h * off + k + 1]):
                excess = rules.excess[rules.rows[entry]]
                breach += max(excess + rules.data[entry], 0.0) - max(excess, 0.0)
        board.energies[k] = board.linear[h, k] + explained + penalty + board.fine * breach
        largest = max(largest, explained)
        if k != own and (best == own or board.energies[k] < board.energies[best]):
            best = k
    if own != off:
        _shift_rules(rules, h * off + own, 1.0)
    return best, board.energies[best] - board.energies[own], 2e-6 * largest + 1e-9


@kernel
def descend(board: Board, order: Array, allowed: Array) -> bool:
    """Re-choose each hypothesis in turn, once. Says whether any changed."""
    changed = False
    for h in order:
        option, change, doubt = weigh(board, h, allowed)
        if change < -doubt:
            place(board, h, option)
            changed = True
    return changed


@kernel
def kick(board: Board, h: int, allowed: Array, first: Array, neighbours: Array, moved: Array) -> int:
    """Switch h on or off, let its neighbours answer, best first, and keep the chain if it gains in all.

    Returns how many hypotheses it changed, and lists them in `moved`.
    """
    off, tied = len(board.columns.values), len(board.rules.excess) + len(board.rules.levels) > 0
    option, total, doubt = weigh(board, h, allowed)
    if board.choice[h] != off and allowed[h, off]:
        option, total = off, board.energies[off] - board.energies[board.choice[h]]
    if option == board.choice[h]:
        return 0
    waiting, before = np.zeros(len(board.choice), np.bool_), np.zeros(CHAIN + 1, np.int64)
    length, mover = 0, h
    while True:
        moved[length], before[length] = mover, board.choice[mover]
        # More cover can only make those that are on needless; less may call for anyone.
        for other in neighbours[first[mover] : first[mover + 1]]:
            waiting[other] |= board.choice[mover] != off or board.choice[other] != off
        if tied and length == 0:
            for other in range(len(waiting)):
                waiting[other] |= board.choice[other] != off
        waiting[h] = waiting[mover] = False
        place(board, mover, option)
        length += 1
        gain = 0.0
        for other in range(len(waiting)):
            if waiting[other]:
                answer, change, noise = weigh(board, other, allowed)
                waiting[other] = change < -noise
                if waiting[other] and change < gain:
                    mover, option, gain, doubt = other, answer, change, max(doubt, noise)
        if gain == 0 or length > CHAIN:
            break
        total += gain
    if total < -doubt * length:
        return length
    for step in range(length - 1, -1, -1):
        place(board, moved[step], before[step])
    return 0
