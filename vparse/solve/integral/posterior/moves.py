"""The moves of one chain: a ladder of parses. The first follows the posterior, and the rest are hotter.

At coldness β a parse has the weight exp(-β J - (1 - β) · toll · the number that are on). The toll keeps hot
parses about as sparse as cold ones, so that the two can trade their parts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vparse.compiled import inlined, kernel, subkernel
from vparse.solve.integral.posterior.memory import recall
from vparse.solve.integral.posterior.replicas import Replicas, addition, beside, change, charge, place
from vparse.solve.integral.posterior.rivals import Rivals
from vparse.types import Array

HOPELESS = 25.0  # nats behind the best option, at which another is not even drawn for
HEEDLESS = 0.25  # the share of moves that heed the known energy less, where there is a judge

Judge = Callable[[int], float]  # the energy of parse r that the replicas do not know of


class Ladder(NamedTuple):
    """What the moves need beside the parses."""

    coldness: Array  # (rungs,) β, falling from 1
    toll: float
    moves: int  # on each rung between two rounds of trading
    afar: float  # the share of moves that take in a second group of rivals
    judged: bool  # whether there is a `Judge` to ask
    verdict: Array  # (parses,) what it last said
    rivals: Rivals
    alone: Array  # (H, K) what a column adds to the empty parse
    paired: Array  # (E, K, K) what it adds beside a rival, by that one's prototype and its own
    known: Array  # (E, K) whether those have been computed
    members: Array  # (H,) a list of hypotheses
    listed: Array  # (H,) bool, all False between moves
    bounds: Array  # (K,)


@inlined
def _enlist(ladder: Ladder, h: int, count: int) -> int:
    if ladder.listed[h]:
        return count
    ladder.listed[h], ladder.members[count] = True, h
    return count + 1


@inlined
def _heed(ladder: Ladder, random: Generator) -> float:
    """The share of the known energy by which a move is screened before the judge, who is slow, sees it.

    The judge may want what the rest is set against, so now and then that share is small.
    """
    if ladder.judged and random.random() < HEEDLESS:
        return np.exp(-8 * random.random())
    return 1.0


@inlined
def _bound(replicas: Replicas, ladder: Ladder, r: int, h: int) -> None:
    """The least that each prototype of h can add to parse r: a convex loss gains less from more cover."""
    rivals, bounds, off = ladder.rivals, ladder.bounds, len(ladder.bounds)
    for k in range(off):
        bounds[k] = ladder.alone[h, k]
    for e in range(rivals.first[h] + 1, rivals.first[h + 1]):
        option = replicas.choice[r, rivals.other[e]]
        if option != off:
            if not ladder.known[e, option]:
                beside(replicas, h, rivals.other[e], option, ladder.paired[e, option])
                ladder.known[e, option] = True
            for k in range(off):
                bounds[k] = max(bounds[k], ladder.paired[e, option, k])
    replicas.work[0] += 30 + 6 * off + rivals.first[h + 1] - rivals.first[h]


@subkernel
def rechoose(
    replicas: Replicas, ladder: Ladder, r: int, beta: float, random: Generator, judge: Judge
) -> None:
    """Take one hypothesis or none out of a group of rivals, and draw among all of them, or none, anew.

    With n left on in the group, there are n + 1 ways to take out nobody and n + 2 once one is put back. So
    these divide the weights, and the draw is Gibbs's. It is a race of exponential clocks, in which a column
    is evaluated only if it would lead with its bound.
    """
    rivals, members, choice, off = ladder.rivals, ladder.members, replicas.choice[r], len(ladder.bounds)
    count = on = 0
    for _ in range(1 + (random.random() < ladder.afar)):
        h = int(random.random() * len(choice))
        for e in range(rivals.first[h], rivals.first[h + 1]):
            count = _enlist(ladder, rivals.other[e], count)
    for i in range(count):
        ladder.listed[members[i]] = False
        if choice[members[i]] != off:  # these go to the front
            members[on], members[i], on = members[i], members[on], on + 1
    heed = beta * _heed(ladder, random)
    taken, out, was = int(random.random() * (on + 1)), members[0], off
    if taken < on:
        on -= 1
        members[taken], members[on] = members[on], members[taken]
        out, was = members[on], choice[members[on]]
        place(replicas, r, out, off)
    entry = (1 - heed) * ladder.toll + np.log((on + 2) / (on + 1))
    lead, winner, option, added, removed = np.log(-np.log1p(-random.random())), out, off, 0.0, 0.0
    for h in members[on:count]:
        _bound(replicas, ladder, r, h)
        slot, bare = -1, np.nan
        for turn in range(off):
            k = (turn + was) % off  # the one taken out runs first, and usually ends the race
            own, charged = h == out and k == was, charge(replicas, r, h, k)
            behind = heed * (ladder.bounds[k] + charged) + entry - lead
            if behind > HOPELESS and not own:
                continue
            luck = random.random()
            if luck * (1 + behind * (1 + behind * (0.5 + behind / 6))) > 1 and not own:  # luck > exp(-behind)
                continue
            clock = np.log(-np.log1p(-luck))
            if behind + clock < 0 or own:
                slot = recall(replicas.memory, choice, h) if slot < 0 else slot
                energy, bare = addition(replicas, r, h, k, slot, bare)
                energy += charged
                removed = energy if own else removed
                if heed * energy + entry + clock < lead:
                    lead, winner, option, added = heed * energy + entry + clock, h, k, energy
    if option != off:
        place(replicas, r, winner, option)
    if ladder.judged and (winner != out or option != was):
        verdict = judge(r)
        unheeded = (beta - heed) * (added - removed - ladder.toll * ((option != off) - (was != off)))
        if np.log(random.random()) < beta * (ladder.verdict[r] - verdict) - unheeded:
            ladder.verdict[r] = verdict
        else:
            if option != off:
                place(replicas, r, winner, off)
            if was != off:
                place(replicas, r, out, was)


@subkernel
def trade(replicas: Replicas, ladder: Ladder, r: int, rung: int, random: Generator, judge: Judge) -> None:
    """Offer parses r and r + 1 each cluster of rivals on which they differ.

    A trade leaves the clusters as they are, so it is its own reverse. Trading whole parses alone would need
    more rungs the more objects there are.
    """
    rivals, members, off = ladder.rivals, ladder.members, len(ladder.bounds)
    cold, hot = replicas.choice[r], replicas.choice[r + 1]
    beta, lower = ladder.coldness[rung], ladder.coldness[rung + 1]
    close, count = 0.8 * random.random() - 0.2, 0  # below 0, all that differ are one cluster
    for seed in range(len(cold)):
        if cold[seed] == hot[seed] or ladder.listed[seed]:
            continue
        first = done = count
        for h in range(seed, len(cold) if close < 0 else seed + 1):
            count = _enlist(ladder, h, count) if cold[h] != hot[h] else count
        odds = 0.0
        while done < count:
            h, done = members[done], done + 1
            for e in range(rivals.first[h] + 1, rivals.first[h + 1]):
                if rivals.likeness[e] > close and cold[rivals.other[e]] != hot[rivals.other[e]]:
                    count = _enlist(ladder, rivals.other[e], count)
            mine, theirs = cold[h], hot[h]
            odds -= beta * change(replicas, r, h, theirs) + lower * change(replicas, r + 1, h, mine)
            odds += (beta - lower) * ladder.toll * ((theirs != off) - (mine != off))
        heed = _heed(ladder, random)
        agreed = np.log(random.random()) < heed * odds
        if agreed and ladder.judged:
            ours, others = judge(r), judge(r + 1)
            odds *= 1 - heed
            odds += beta * (ladder.verdict[r] - ours) + lower * (ladder.verdict[r + 1] - others)
            agreed = np.log(random.random()) < odds
            if agreed:
                ladder.verdict[r], ladder.verdict[r + 1] = ours, others
        if not agreed:
            for h in members[first:count]:
                mine = cold[h]
                place(replicas, r, h, hot[h])
                place(replicas, r + 1, h, mine)
    for h in members[:count]:
        ladder.listed[h] = False


@kernel
def advance(
    replicas: Replicas, ladder: Ladder, first: int, sweeps: int, draws: Array, random: Generator, judge: Judge
) -> None:
    """Run the ladder that begins at parse `first`, and fill `draws` (n, H) at intervals of so many sweeps."""
    rungs = len(ladder.coldness)
    for draw in range(len(draws)):
        for _ in range(sweeps):
            for rung in range(rungs - 1, -1, -1):
                for _ in range(ladder.moves):
                    rechoose(replicas, ladder, first + rung, ladder.coldness[rung], random, judge)
                if rung:
                    trade(replicas, ladder, first + rung - 1, rung - 1, random, judge)
        for h in range(draws.shape[1]):
            draws[draw, h] = replicas.choice[first, h]
