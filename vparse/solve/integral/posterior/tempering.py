"""Parallel tempering: one chain is a ladder of parses, of which the first follows the posterior.

At the inverse temperature β a parse has the weight exp(-β J - (1 - β) · `count_cost` · the number that are
on). That cost keeps hot parses about as sparse as cold ones, so that the two can exchange clusters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vparse.parallel.compiled import inlined, kernel, subkernel
from vparse.solve.integral.moves import SearchState, place, row_energy
from vparse.solve.integral.posterior.cache import Cache, find_slot
from vparse.solve.integral.posterior.energies import addition, change, pair_costs
from vparse.solve.integral.posterior.rivals import Rivals
from vparse.types import Array

MAX_DEFICIT_NATS = 25.0  # behind the best option; past it, an option's chance counts as 0
WEAK_SCREEN_SHARE = 0.25  # of the moves, where there is a callback; see `_screening`

Callback = Callable[[int], float]  # the energy of parse r from the extras that only CVXPY can evaluate


class Ladder(NamedTuple):
    """What the moves need beside the search state."""

    betas: Array  # (rungs,) β, falling from 1
    count_cost: float
    sweeps: int  # over all rungs, between two draws
    moves: int  # on each rung between two rounds of exchanges
    second_group_share: float  # of the moves, which take in a second group of rivals
    has_callback: bool
    extra_energy: Array  # (parses,) the callback's last answers
    cache: Cache
    rivals: Rivals
    alone: Array  # (H, K) what a prototype adds to the empty parse
    paired: Array  # (E, K, K) what it adds beside a rival, by that one's prototype and its own
    known: Array  # (E, K) whether those have been computed
    members: Array  # (H,) a list of hypotheses
    listed: Array  # (H,) bool, all False between moves
    bounds: Array  # (K,) as `_bound` leaves them


@inlined
def _append(ladder: Ladder, h: int, count: int) -> int:
    if ladder.listed[h]:
        return count
    ladder.listed[h], ladder.members[count] = True, h
    return count + 1


@inlined
def _screening(ladder: Ladder, random: Generator) -> float:
    """Delayed acceptance: the factor on the compiled energy in the test that precedes the slow callback.

    The callback's energy may favour a move that the compiled one forbids, so the factor is sometimes small.
    """
    if ladder.has_callback and random.random() < WEAK_SCREEN_SHARE:
        return np.exp(-8 * random.random())
    return 1.0


@inlined
def _bound(state: SearchState, ladder: Ladder, r: int, h: int) -> None:
    """The least that each prototype of h can add to parse r: a convex loss gains less from more cover."""
    rivals, bounds, off = ladder.rivals, ladder.bounds, len(ladder.bounds)
    for k in range(off):
        bounds[k] = ladder.alone[h, k]
    for e in range(rivals.first[h] + 1, rivals.first[h + 1]):
        option = state.choice[r, rivals.other[e]]
        if option != off:
            if not ladder.known[e, option]:
                pair_costs(state, h, rivals.other[e], option, ladder.paired[e, option])
                ladder.known[e, option] = True
            for k in range(off):
                bounds[k] = max(bounds[k], ladder.paired[e, option, k])
    state.work[0] += 30 + 6 * off + rivals.first[h + 1] - rivals.first[h]


@subkernel
def _gibbs_move(
    state: SearchState, ladder: Ladder, r: int, beta: float, random: Generator, callback: Callback
) -> None:
    """Take one hypothesis or none out of a group of rivals, and draw among all of them, or none, anew.

    With n left on in the group, there are n + 1 ways to take out nobody and n + 2 once one is put back, so
    these divide the weights. The option with the least energy + log(exponential variate) wins, which is the
    Gumbel-max draw. Its pixels are evaluated only if it would win with its lower bound.
    """
    rivals, members, choice, off = ladder.rivals, ladder.members, state.choice[r], len(ladder.bounds)
    count = on = 0
    for _ in range(1 + (random.random() < ladder.second_group_share)):
        h = int(random.random() * len(choice))
        for e in range(rivals.first[h], rivals.first[h + 1]):
            count = _append(ladder, rivals.other[e], count)
    for i in range(count):
        ladder.listed[members[i]] = False
        if choice[members[i]] != off:  # these go to the front
            members[on], members[i], on = members[i], members[on], on + 1
    screen = beta * _screening(ladder, random)
    taken, out, was = int(random.random() * (on + 1)), members[0], off
    if taken < on:
        on -= 1
        members[taken], members[on] = members[on], members[taken]
        out, was = members[on], choice[members[on]]
        place(state, r, out, off)
    prior = (1 - screen) * ladder.count_cost + np.log((on + 2) / (on + 1))
    least, winner, option, added, removed = np.log(-np.log1p(-random.random())), out, off, 0.0, 0.0
    for h in members[on:count]:
        _bound(state, ladder, r, h)
        slot, bare = -1, np.nan
        for turn in range(off):
            k = (turn + was) % off  # the one taken out comes first, as it usually wins
            own, rows = h == out and k == was, row_energy(state, r, state.options.first[h] + k)
            deficit = screen * (ladder.bounds[k] + rows) + prior - least
            if deficit > MAX_DEFICIT_NATS and not own:
                continue
            draw = random.random()
            # A cubic below exp(deficit) rejects most draws without a logarithm.
            if draw * (1 + deficit * (1 + deficit * (0.5 + deficit / 6))) > 1 and not own:
                continue
            noise = np.log(-np.log1p(-draw))
            if deficit + noise < 0 or own:
                slot = find_slot(ladder.cache, choice, h) if slot < 0 else slot
                energy, bare = addition(state, r, h, k, ladder.cache.energies[slot], bare)
                energy += rows
                removed = energy if own else removed
                if screen * energy + prior + noise < least:
                    least, winner, option, added = screen * energy + prior + noise, h, k, energy
    if option != off:
        place(state, r, winner, option)
    if ladder.has_callback and (winner != out or option != was):
        extra = callback(r)
        rise = added - removed - ladder.count_cost * ((option != off) - (was != off))
        if np.log(random.random()) < beta * (ladder.extra_energy[r] - extra) - (beta - screen) * rise:
            ladder.extra_energy[r] = extra
        else:
            if option != off:
                place(state, r, winner, off)
            if was != off:
                place(state, r, out, was)


@subkernel
def _exchange(
    state: SearchState, ladder: Ladder, r: int, rung: int, random: Generator, callback: Callback
) -> None:
    """Offer parses r and r + 1 each cluster of rivals on which they differ.

    An exchange leaves the clusters as they are, so it is its own reverse. Swapping whole parses would need
    more rungs the more objects there are.
    """
    rivals, members, off = ladder.rivals, ladder.members, len(ladder.bounds)
    cold, hot = state.choice[r], state.choice[r + 1]
    beta, hot_beta = ladder.betas[rung], ladder.betas[rung + 1]
    threshold, count = 0.8 * random.random() - 0.2, 0  # below 0, all that differ are one cluster
    for seed in range(len(cold)):
        if cold[seed] == hot[seed] or ladder.listed[seed]:
            continue
        first = done = count
        for h in range(seed, len(cold) if threshold < 0 else seed + 1):
            count = _append(ladder, h, count) if cold[h] != hot[h] else count
        log_odds = 0.0
        while done < count:
            h, done = members[done], done + 1
            for e in range(rivals.first[h] + 1, rivals.first[h + 1]):
                if rivals.similarity[e] > threshold and cold[rivals.other[e]] != hot[rivals.other[e]]:
                    count = _append(ladder, rivals.other[e], count)
            mine, theirs = cold[h], hot[h]
            log_odds -= beta * change(state, ladder.cache, r, h, theirs)
            log_odds -= hot_beta * change(state, ladder.cache, r + 1, h, mine)
            log_odds += (beta - hot_beta) * ladder.count_cost * ((theirs != off) - (mine != off))
        screen = _screening(ladder, random)
        accepted = np.log(random.random()) < screen * log_odds
        if accepted and ladder.has_callback:
            before, after = ladder.extra_energy[r : r + 2], (callback(r), callback(r + 1))
            log_odds *= 1 - screen
            log_odds += beta * (before[0] - after[0]) + hot_beta * (before[1] - after[1])
            accepted = np.log(random.random()) < log_odds
            if accepted:
                before[0], before[1] = after
        if not accepted:
            for h in members[first:count]:
                mine = cold[h]
                place(state, r, h, hot[h])
                place(state, r + 1, h, mine)
    for h in members[:count]:
        ladder.listed[h] = False


@kernel
def advance(
    state: SearchState, ladder: Ladder, first: int, draws: Array, random: Generator, callback: Callback
) -> None:
    """Run the ladder that begins at parse `first`, and fill `draws` (n, H)."""
    rungs = len(ladder.betas)
    for draw in range(len(draws)):
        for _ in range(ladder.sweeps):
            for rung in range(rungs - 1, -1, -1):
                for _ in range(ladder.moves):
                    _gibbs_move(state, ladder, first + rung, ladder.betas[rung], random, callback)
                if rung:
                    _exchange(state, ladder, first + rung - 1, rung - 1, random, callback)
        for h in range(draws.shape[1]):
            draws[draw, h] = state.choice[first, h]
