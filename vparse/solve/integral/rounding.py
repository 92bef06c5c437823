"""From a relaxed z to a parse, by local search.

It chooses one hypothesis again at a time. Then it kicks: it switches each promising one, lets its neighbours
answer in a few moves, and keeps that if the energy falls.
"""

from typing import Any, NamedTuple

import numpy as np

from vparse.compiled import lazy_kernel, subkernel
from vparse.errors import SolverError
from vparse.solve.integral import exact, moves
from vparse.solve.integral.moves import SearchState, gather, pixel_energy, place, row_energy
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, energy_of, up_to_date
from vparse.solve.problem.rows import SLACK, Rows, add_column, no_rows, rows_of, stacked
from vparse.types import Array

# Local search on the first parse of a search state. `allowed` (n,) says which columns may be taken.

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
    due: Array  # (H,) bool: whether a kick of h could gain, as none has been tried since a neighbour moved


def descend(state: SearchState, order: Array, allowed: Array) -> None:
    """Give each hypothesis of `order` its best option in turn, until none changes."""
    _descend(state, order, allowed, np.full(state.x.shape[1], -1, np.int8))


@subkernel
def _best_move(state: SearchState, h: int, allowed: Array, lowest: int) -> tuple[int, float, float]:
    """The best other option of h from `lowest` up, the energy's change with it, and that change's error."""
    first, held = state.options.first[h], state.choice[0, h]
    gather(state, _ZERO, h)
    add_column(state.rows, first + held, -1.0, state.excess[0])
    best, least, current, largest = held, np.inf, 0.0, 0.0
    for k in range(state.options.first[h + 1] - first):
        if k == held or (k >= lowest and allowed[first + k]):
            pixels = pixel_energy(state, h, k)
            energy = state.options.cost[first + k] + pixels + row_energy(state.rows, state, _ZERO, first + k)
            largest = max(largest, abs(pixels))
            if k == held:
                current = energy
            elif energy < least:
                best, least = k, energy
    add_column(state.rows, first + held, 1.0, state.excess[0])
    return best, least - current, 2e-6 * largest + 1e-9


@lazy_kernel
def _descend(state: SearchState, order: Array, allowed: Array, changed_in: Array) -> None:
    """`changed_in` (P,) is the last sweep that changed each pixel. Without rows, quiet places are skipped."""
    for sweep in range(MAX_SWEEPS):
        changed = False
        for h in order:
            pixels = state.options.pixels[state.options.start[h] : state.options.start[h + 1]]
            due = sweep == 0 or len(state.limit) > 0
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


@lazy_kernel
def _kick_all(state: SearchState, order: Array, allowed: Array, chain: _Chain) -> None:
    """Switch h, make its neighbours' best moves one by one, and undo them all unless they gain."""
    choice, off, (first, neighbours, undo, queue, queued, due) = state.choice[0], state.options.off, chain
    for h in order:
        if not due[h]:
            continue
        due[h], turn_off = False, choice[h] != off and allowed[state.options.first[h] + off]
        option, total, error = _best_move(state, h, allowed, off if turn_off else _ZERO)
        if option == choice[h]:
            continue
        length, mover, count, gain = 0, h, 0, -np.inf
        for other in range(len(choice) if len(state.limit) else 0):  # rows may tie any hypotheses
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


# Extras as tangent planes, which the local search can weigh without calling CVXPY.


class Tangents:
    """`rows` model the extras: never above them, since they are convex, and exact at each z so far."""

    def __init__(self, problem: Objective, z: Array) -> None:
        self._expressions, self._inside, self.rows = problem.expressions, z, problem.constraints
        self.tighten(z, everywhere=True)

    def tighten(self, z: Array, everywhere: bool = False) -> bool:
        """Add the tangents at z of whatever the model underrates there. False if it is exact already."""
        expressions, count = self._expressions, len(self.rows.limit)
        for _, excess in expressions.curved:
            value = expressions.value(excess, z).ravel(order="F")
            if everywhere or (not excess.is_affine() and (value > SLACK).any()):
                finite = np.isfinite(value)
                slopes = expressions.jacobian(excess, z)[finite]
                limit = slopes @ z.ravel() - value[finite]
                self.rows = stacked(self.rows, rows_of(slopes, limit, np.inf))
        penalty = expressions.penalty(z)
        if not np.isfinite(penalty):
            # Outside its domain a penalty has no tangent; one from just inside is steep enough to repel.
            return not everywhere and self.tighten(0.999 * z + 0.001 * self._inside, everywhere=True)
        is_penalised = expressions.penalised or expressions.tied
        if is_penalised and penalty - self.rows.highest_plane(z) > 1e-9 * max(1.0, abs(penalty)):
            slope = expressions.gradient(z).ravel()
            self.rows = self.rows.with_plane(slope, penalty - slope @ z.ravel())
        return len(self.rows.limit) > count


# From a relaxed z to a parse.

PROBE_PIXELS = 8  # of a hypothesis, at which its neighbours are looked for
MIN_SHARED_PROBES = 4  # for two hypotheses to be neighbours
SHORTLIST_RATIO = 1.5  # entries that kicks may use, for each entry that the relaxation uses
MAX_SEARCHES = 25  # each with a closer model of the extras
PRICE_GROWTH = 1.5  # factor by which the price of breaking a constraint rises between two descents


@up_to_date
def round_off(problem: Objective, z: Array, allowed: Array | None = None) -> Array:
    """A choice (H,) that meets the constraints. `allowed` (H, K + 1) limits options; the last is "off"."""
    if not len(z):
        return np.empty(0, np.int64)
    allowed = problem.options if allowed is None else allowed
    search, off = _Search(problem, z, allowed), z.shape[1]
    if not problem.extras:
        choice = search.run(problem.constraints)
        if len(problem.leakless) and not problem.feasible(corner(choice, off)):
            raise SolverError("rounding found no parse that covers every pixel whose leak is 0; use prove")
        return choice
    tangents, choices = Tangents(problem, z), [search.choice]
    for _ in range(MAX_SEARCHES):
        choices.append(choice := search.run(tangents.rows))
        if not tangents.tighten(point := corner(choice, off)):
            break
    if min(energies := [energy_of(problem, candidate) for candidate in choices]) < np.inf:
        return choices[np.argmin(energies)]
    if exact.refusal(problem) is None:
        return exact.best_choice(problem, allowed)
    for h in np.argsort(z.sum(axis=1)):  # a curved constraint may need more tangents than it got
        choice[h] = -1 if allowed[h, -1] else choice[h]
        if energy_of(problem, choice) < np.inf:
            return choice
    names = ", ".join(map(repr, problem.expressions.broken(point) or [term.name for term in problem.extras]))
    raise SolverError(f"rounding found no parse that satisfies {names}; loosen it, or make it a penalty")


def rough_choice(problem: Objective, z: Array) -> Array:
    """A choice (H,) by single moves among the entries that z uses, which is less than `round_off` tries."""
    if problem.extras or not len(z):
        return round_off(problem, z)
    choice, used = _votes(z).argmax(axis=1), np.column_stack([z > 0, np.ones(len(z), bool)])
    order, options = np.argsort(-z.sum(axis=1), kind="stable"), moves.options_of(problem)
    state = moves.search_state(options, no_rows(used.size), choice[None], len(problem.foreground), 0.0)
    descend(state, order[: np.count_nonzero(z.any(axis=1))], used.ravel())
    return np.where(choice == z.shape[1], -1, choice)


def _votes(z: Array) -> Array:
    """(H, K + 1), in which "off" wins below a sum of a half."""
    return np.column_stack([z, z.max(axis=1) + 0.5 - z.sum(axis=1)])


class _Search:
    """What searches of one problem share. Each starts where the last one ended."""

    def __init__(self, problem: Objective, z: Array, allowed: Array) -> None:
        self._problem, self._options, self._allowed = problem, moves.options_of(problem), allowed.ravel()
        shortlist = _shortlist(problem, z, self._options.cost.reshape(allowed.shape)[:, :-1]) & allowed
        listed: Array = np.any(shortlist[:, :-1], axis=1)
        order = np.argsort(-z.sum(axis=1), kind="stable")
        self._shortlist, self._order = shortlist.ravel(), order[listed[order]]
        self._choice = np.where(allowed, _votes(z), -np.inf).argmax(axis=1)
        self._neighbours = _neighbours(problem, listed | (self._choice < z.shape[1]))

    @property
    def choice(self) -> Array:
        """(H,): where the search stands, with -1 for off."""
        return np.where(self._choice == self._options.off, -1, self._choice)

    def run(self, rows: Rows) -> Array:
        """A parse that no single move improves."""
        off, pixels, price = self._options.off, len(self._problem.foreground), self._breach_price(rows)
        state = moves.search_state(self._options, rows.on_options(off), self._choice[None], pixels, price)
        if rows.hard.any():
            self._approach(state, rows, price)
        descend(state, self._order, self._shortlist)
        # From here on the order matters little to the parse, and index order reads memory in sequence.
        count, undo = len(self._choice), np.empty((MAX_CHAIN_MOVES + 1, 2), np.int64)
        queue, queued, due = np.empty(count, np.int64), np.zeros(count, bool), np.ones(count, bool)
        chain = _Chain(*self._neighbours, undo, queue, queued, due)
        _kick_all(state, np.tile(np.sort(self._order), KICK_PASSES), self._shortlist, chain)
        descend(state, np.arange(count), self._allowed)
        return self.choice

    def _approach(self, state: SearchState, rows: Rows, full_price: float) -> None:
        """Descend while the price of breaking a constraint rises from a nat, until none is broken.

        At the full price no single move could leave an equality, so the search would stay at the first parse
        that meets it. At a rising price the parse takes what gains most, and then gives up what gains least.
        """
        price, start = 1.0, self._choice.copy()
        while price < full_price:
            state.breach_price[:] = price
            descend(state, self._order, self._shortlist)
            if not rows.broken(corner(self._choice, self._options.off)).any():
                break
            price *= PRICE_GROWTH
        else:  # single moves seldom hit an equality with odd weights, and z is the better guess
            self._choice[:] = start
            moves.rebuild(state, 0)
        state.breach_price[:] = full_price

    def _breach_price(self, rows: Rows) -> float:
        """Nats per unit by which a constraint is broken: far more than any move can gain."""
        problem, sizes, hard = self._problem, np.abs(rows.data), rows.hard[rows.row]
        if problem.loss:
            per_pixel = np.ptp(problem.losses.table.values, axis=1).max(initial=0.0)
        else:
            per_pixel = -np.log(problem.pixels.floor.min(initial=1.0) / 2)
        gain = np.abs(self._options.cost).max() + per_pixel * problem.pixels.on.sum()
        return 1e4 * (1 + gain + sizes[~hard].max(initial=0.0)) / min(sizes[hard].max(initial=1e-6), 1.0)


def _shortlist(problem: Objective, z: Array, linear: Array) -> Array:
    """(H, K + 1): "off", and the entries that the relaxation uses or comes closest to using."""
    shortlist = np.ones((len(z), z.shape[1] + 1), bool)
    if z.size > 64:
        gradient = problem.base_gradient(z)
        regret = (gradient - gradient.min(axis=1, initial=0.0, keepdims=True)) / (np.abs(linear) + 1e-9)
        regret[z > 1e-4] = -1
        count = min(z.size - 1, max(64, int(SHORTLIST_RATIO * np.count_nonzero(regret < 0))))
        shortlist[:, :-1] = regret <= np.partition(regret, count, axis=None)[count]
    return shortlist


def _neighbours(problem: Objective, movers: Array) -> tuple[Array, Array]:
    """Among the movers, h overlaps `neighbours[first[h]:first[h + 1]]`, judged at evenly spaced pixels."""
    (count, prototypes), (start, pixels, _), cover = problem.cost.shape, problem.columns, problem.cover
    owners = np.flatnonzero(np.diff(start) * movers)
    steps = np.diff(start)[owners, None] * (2 * np.arange(PROBE_PIXELS) + 1) // (2 * PROBE_PIXELS)
    rows = pixels[(start[owners, None] + steps).ravel()]
    low = cover.indptr[rows] // prototypes
    lengths = cover.indptr[rows + 1] // prototypes - low
    blocks = np.arange(lengths.sum()) + np.repeat(low - (np.cumsum(lengths) - lengths), lengths)
    mover = np.repeat(np.repeat(owners, PROBE_PIXELS), lengths)
    other = cover.indices[blocks * prototypes] // prototypes
    pairs, shared = np.unique((mover * count + other)[movers[other]], return_counts=True)
    mover, other = np.divmod(pairs[shared >= MIN_SHARED_PROBES], count)
    pairs = np.sort(np.append(mover * count + other, other * count + mover))
    mover, other = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    return np.searchsorted(mover, np.arange(count + 1)), other
