"""From a relaxed z to a parse."""

import numpy as np

from vparse.errors import SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.rounding.rules import Rules, Tangents, no_rules
from vparse.solve.integral.rounding.search import CHAIN, SATURATED, Board, descend, kick, place
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.simplex import corner
from vparse.types import Array

PROBES = 8  # pixels of a hypothesis at which its neighbours are looked for
OVERLAP = 4  # probes that two hypotheses must share to be neighbours
SHORTLIST = 1.5  # entries that kicks may use, for each entry that the relaxation uses
PASSES = 3  # of kicks; later ones visit only the surroundings of a change
SWEEPS = 50  # of single moves, at most
TANGENTS = 25  # searches at most, each with a closer model of the extras


def round_off(problem: Objective, z: Array, allowed: Array | None = None) -> Array:
    """A choice (H,) that meets the constraints. `allowed` (H, K + 1) limits options; the last is "off"."""
    if not len(z):
        return np.empty(0, np.int64)
    search = _Search(problem, z, np.ones((len(z), z.shape[1] + 1), bool) if allowed is None else allowed)
    if not problem.extras:
        return search.run(no_rules(z.size))
    tangents, best, lowest = Tangents(problem, z), None, np.inf
    for _ in range(TANGENTS):
        choice = search.run(tangents.rules())
        point = corner(choice, z.shape[1])
        if problem.feasible(point) and (energy := problem.energy(point)) < lowest:
            best, lowest = choice, energy
        if not tangents.tighten(point):
            break
    if best is not None:
        return best
    if exact.refusal(problem) is None:
        return exact.best_choice(problem, allowed)
    for h in np.argsort(z.sum(axis=1)):  # a curved constraint may need more tangents than it got
        choice[h] = -1 if allowed is None or allowed[h, -1] else choice[h]
        fewer = corner(choice, z.shape[1])
        if problem.feasible(fewer) and np.isfinite(problem.energy(fewer)):
            return choice
    names = ", ".join(map(repr, problem.expressions.broken(point) or [each.name for each in problem.extras]))
    raise SolverError(f"rounding found no parse that satisfies {names}; loosen it, or make it a penalty")


class _Search:
    """What searches of one problem share. Each starts where the last one ended."""

    def __init__(self, problem: Objective, z: Array, allowed: Array) -> None:
        self._problem, self._allowed = problem, allowed
        self._linear = np.column_stack([linear_cost(problem), np.zeros(len(z))])
        self._on = problem.pixels.on.astype(np.float32).take(problem.columns.pixels)
        self._shortlist = _shortlist(problem, z, self._linear[:, :-1]) & allowed
        self._order = np.argsort(-z.sum(axis=1), kind="stable")
        votes = np.column_stack([z, z.max(axis=1) + 0.5 - z.sum(axis=1)])  # off wins below a sum of 1/2
        self._choice = np.where(allowed, votes, -np.inf).argmax(axis=1)
        movers = self._shortlist[:, :-1].any(axis=1) | (self._choice < z.shape[1])
        self._first, self._neighbours = _neighbours(problem, movers)

    def run(self, rules: Rules) -> Array:
        """A parse that no single re-choice improves."""
        board, off = self._board(rules), self._problem.cost.shape[1]
        order = self._order[self._shortlist[self._order, :off].any(axis=1)]
        _settle(board, order, self._shortlist)
        # From here on the order matters little to the parse, and index order reads memory in sequence.
        due, chain = np.ones(len(self._choice), bool), np.empty((CHAIN + 1, 2), np.int64)
        for h in np.tile(np.sort(order), PASSES).tolist():
            if due[h]:
                due[h] = False
                for step in range(kick(board, h, self._shortlist, self._first, self._neighbours, chain)):
                    changed = chain[step, 0]
                    due[self._neighbours[self._first[changed] : self._first[changed + 1]]] = True
        _settle(board, np.arange(len(due)), self._allowed)
        self._choice = board.choice
        return np.where(board.choice == off, -1, board.choice)

    def _board(self, rules: Rules) -> Board:
        columns, floor = self._problem.columns, self._problem.pixels.floor
        least, off = float(floor.min(initial=1.0)), len(columns.values)
        # No move changes the energy by more than this span.
        table = self._problem.table
        reach = np.ptp(table.values, axis=1).max(initial=0.0) if self._problem.loss else -np.log(least / 2)
        span = np.abs(self._linear).max() + reach * self._problem.pixels.on.sum()
        span += np.abs(rules.cuts).max(initial=0.0)
        board = Board(
            columns,
            rules,
            self._linear,
            self._on,
            least,
            np.inf if self._problem.loss else SATURATED,
            table,
            fine=1e4 * (1 + span) / np.abs(rules.data).max(initial=1e-6).clip(max=1.0),
            choice=np.full(len(self._choice), off),
            x=floor.copy(),
            scratch=np.empty(len(floor), np.float32),
            nothing=np.zeros(len(floor), columns.values.dtype),
            energies=np.zeros(off + 1),
            waiting=np.zeros(len(self._choice), bool),
            queue=np.empty(len(self._choice), np.int64),
        )
        for h in np.flatnonzero(self._choice != off).tolist():
            place(board, h, self._choice[h])
        return board


def _settle(board: Board, order: Array, allowed: Array) -> None:
    stirred = np.full(len(board.x), -1, np.int8)
    for sweep in range(SWEEPS):
        if not descend(board, order, allowed, stirred, sweep):
            break


def _shortlist(problem: Objective, z: Array, linear: Array) -> Array:
    """(H, K + 1): "off", and the entries that the relaxation uses or comes closest to using."""
    shortlist = np.ones((len(z), z.shape[1] + 1), bool)
    if z.size > 64:
        gradient = problem.base_gradient(z)
        regret = (gradient - gradient.min(axis=1, initial=0.0, keepdims=True)) / (np.abs(linear) + 1e-9)
        regret[z > 1e-4] = -1
        count = min(z.size - 1, max(64, int(SHORTLIST * np.count_nonzero(regret < 0))))
        shortlist[:, :-1] = regret <= np.partition(regret, count, axis=None)[count]
    return shortlist


def _neighbours(problem: Objective, movers: Array) -> tuple[Array, Array]:
    """Among the movers, h overlaps `neighbours[first[h]:first[h + 1]]`, judged at evenly spaced pixels."""
    (count, prototypes), (start, pixels, _), cover = problem.cost.shape, problem.columns, problem.cover
    owners = np.flatnonzero(np.diff(start) * movers)
    places = start[owners, None] + np.diff(start)[owners, None] * (2 * np.arange(PROBES) + 1) // (2 * PROBES)
    rows = pixels[places.ravel()]
    low = cover.indptr[rows] // prototypes
    lengths = cover.indptr[rows + 1] // prototypes - low
    blocks = np.arange(lengths.sum()) + np.repeat(low - (np.cumsum(lengths) - lengths), lengths)
    own, other = (
        np.repeat(np.repeat(owners, PROBES), lengths),
        cover.indices[blocks * prototypes] // prototypes,
    )
    pairs, shared = np.unique((own * count + other)[movers[other]], return_counts=True)
    own, other = np.divmod(pairs[shared >= OVERLAP], count)
    pairs = np.sort(np.append(own * count + other, other * count + own))
    own, other = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    return np.searchsorted(own, np.arange(count + 1)), other
