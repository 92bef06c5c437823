"""The sampler's moves: parallel tempering over groups of rivals.

Changing one hypothesis at a time does not mix, since an object passes to a rival only through a far less
probable parse. So a move draws again among a whole group of rivals, and each chain is a ladder of ever hotter
parses.
"""

import ctypes
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from vparse.compiled import compiled, inlined, kernel, subkernel
from vparse.solve.integral.moves import SearchState, add_option, gather, pixel_energy, place, row_energy
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective
from vparse.solve.problem.rows import SLACK, stacked
from vparse.types import Array

# Which hypotheses compete for the same pixels.

MAX_RIVALS = 20  # of one hypothesis, itself included; a move's time grows with their square
MAX_OVERLAPS = 2**26  # numbers, K² for each pair of rivals


class Rivals(NamedTuple):
    """The rivals of h are `other[first[h]:first[h + 1]]`: itself, and then by falling similarity."""

    first: Array  # (H + 1,)
    other: Array  # (E,)
    similarity: Array  # (E,) the cosine of the two covers


def _overlaps(problem: Objective) -> sparse.csr_array:
    """(H, H): the products of the hypotheses' mean covers. The diagonal is never empty."""
    count, (start, pixels, values) = len(problem.cost), problem.columns
    weighted = values.mean(axis=0, dtype=float) * np.sqrt(problem.pixels.on[pixels])
    cover = sparse.csr_array((weighted, pixels.astype(np.int64), start), (count, len(problem.foreground)))
    return (cover @ cover.T + 1e-300 * sparse.eye_array(count)).tocsr()


def _find_rivals(products: sparse.csr_array, prototypes: int, random: Generator) -> Rivals:
    """Each hypothesis's closest rivals. Ties fall at random, so that no duplicate is always left out."""
    count, shared = products.shape[0], products.tocoo()
    length = np.sqrt(shared.diagonal())
    cosine = np.where(shared.row == shared.col, 2, shared.data / length[shared.row] / length[shared.col])
    order = np.argsort(3 * shared.row - cosine * random.uniform(0.95, 1, len(cosine)))
    owner = shared.row[order]
    most = np.clip(MAX_OVERLAPS // (count * prototypes**2), 1, MAX_RIVALS)
    kept = order[np.arange(len(owner)) - np.searchsorted(owner, owner) < most]
    first = np.searchsorted(shared.row[kept], np.arange(count + 1))
    return Rivals(first, shared.col[kept].astype(np.int64), cosine[kept])


# What a column adds to a parse, cached by the options of the hypotheses that overlap it.

MAX_NUMBERS = 2**19  # of energies: 4 MB


class Cache(NamedTuple):
    """A hash table in which a newer entry replaces an older one."""

    first: Array  # (H + 1,): h overlaps `other[first[h]:first[h + 1]]`, itself among them
    other: Array
    keyed: Array  # (H,) bool: whether hashing h's neighbours is quicker than summing its pixels
    salts: Array  # (2, H) random uint64
    keys: Array  # (slots,) uint64, a power of two of them
    energies: Array  # (slots + 1, K), NaN where unknown; the last row is for hypotheses that are not `keyed`


def _empty_cache(problem: Objective, overlaps: sparse.csr_array, random: Generator) -> Cache:
    count, prototypes = problem.cost.shape
    slots = 2 ** int(np.log2(np.clip(MAX_NUMBERS // prototypes, 1, 1024 * count)))
    return Cache(
        overlaps.indptr.astype(np.int64),
        overlaps.indices.astype(np.uint32),
        keyed=np.diff(overlaps.indptr) < prototypes * np.diff(problem.columns.start),
        salts=random.integers(2**64, size=(2, count), dtype=np.uint64),
        keys=np.zeros(slots, np.uint64),
        energies=np.empty((slots + 1, prototypes)),
    )


@inlined
def find_slot(cache: Cache, choice: Array, h: int) -> int:
    """The row of `energies` for hypothesis h, which is off in `choice`. The caller may fill it in."""
    slot = len(cache.keys)
    if cache.keyed[h]:
        key, salts = cache.salts[1, h], cache.salts[0]
        for other in cache.other[cache.first[h] : cache.first[h + 1]]:
            key += salts[other] * np.uint64(choice[other])
        slot = int(np.int64(key >> np.uint64(32)) & (slot - 1))
        if cache.keys[slot] == key:
            return slot
        cache.keys[slot] = key
    for k in range(cache.energies.shape[1]):
        cache.energies[slot, k] = np.nan
    return slot


# Differences of energy that the sampler needs. The last parse of its state is empty between calls.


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


@kernel
def change(state: SearchState, cache: Cache, r: int, h: int, option: int) -> float:
    """Like `place`, and returns the change in energy."""
    off, before, total = state.options.off, state.choice[r, h], 0.0
    place(state, r, h, off)
    cached, bare = cache.energies[find_slot(cache, state.choice[r], h)], np.nan
    for k, sign in ((before, -1.0), (option, 1.0)):
        if k != off:
            energy, bare = addition(state, r, h, k, cached, bare)
            total += sign * (energy + row_energy(state.rows, state, r, state.options.first[h] + k))
    place(state, r, h, option)
    return total


@kernel
def pair_costs(state: SearchState, h: int, other: int, option: int, costs: Array) -> None:
    """Fill `costs` (K,) with what each prototype of h adds to a parse of one other, without the rows."""
    empty, off = len(state.choice) - 1, len(costs)
    add_option(state, empty, other, option, 1.0)
    gather(state, empty, h)
    bare = pixel_energy(state, h, off)
    for k in range(off):
        costs[k] = state.options.cost[state.options.first[h] + k] + pixel_energy(state, h, k) - bare
    add_option(state, empty, other, option, -1.0)


# The extras for the sampler: rows and a slope that it evaluates itself, and a callback for the rest.

CALL_WORK, EVALUATION_WORK = 4_000, 60_000  # nanoseconds, roughly, of a callback and of CVXPY's evaluation
MAX_CACHE_BYTES = 2**26
MAX_FORMS = 16  # sums of z by which an energy is cached, in place of the whole parse
MAX_SLOPE = 1e6  # of a tangent; a steeper one would drown the rest in rounding errors


class Extras:
    """The extras' energy at parses, in which option K is "off"."""

    def __init__(self, problem: Objective, parses: Array, good: Array | None) -> None:
        """`callback(r)` will look at `parses[r]`. `slope` gets the penalties' tangent at a good parse."""
        self._problem, self._parses, shape = problem, parses, problem.cost.shape
        self.rows, self._tangent = problem.constraints, np.zeros(shape)
        self.slope: Array = np.zeros(shape)
        self._rests, self._curved = [], []
        if problem.extras:
            expressions, z = problem.expressions, np.zeros(shape) if good is None else corner(good, shape[1])
            self._rests = [rest for _, rest in expressions.rests]
            self._curved = [excess for _, excess in expressions.curved]
            for slope in (expressions.jacobian(rest, z).toarray().reshape(shape) for rest in self._rests):
                self._tangent += slope if np.abs(slope).max() < MAX_SLOPE else 0.0
            self.rows, self.slope = problem.with_leakless(expressions.rows), expressions.slope + self._tangent
        self._forms = _forms(problem, [*self._rests, *self._curved])
        self._firsts = np.arange(len(problem.cost)) * (problem.cost.shape[1] + 1)
        self.breach_weight = 1.0  # a constraint broken by r costs this · (1 + r) / 2
        self.has_callback = bool(self._rests or self._curved)
        self.constrained = bool(self._curved or len(problem.constraints.limit))
        self.callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(self._called)
        self.work = 0
        self._cache: dict[bytes, tuple[float, float]] = {}
        self.failure: BaseException | None = None  # of `callback`; compiled code passes on no exception

    def energy(self, choice: Array) -> float:
        """What `rows` and `slope` leave out, with the cost of broken constraints. It may be infinite."""
        penalty, breach = self._cached(choice) if self.has_callback else (0.0, 0.0)
        return penalty + self.breach_weight * breach

    def feasible(self, choices: Array) -> Array:
        """(n,): which of the parses (n, H) meet the constraints."""
        allowed: Any = np.ones(len(choices), bool)
        if len((rows := self._problem.constraints).limit):
            z = corner(choices, self.slope.shape[1]).reshape(len(choices), -1)
            allowed = (rows.breaches(z @ rows.matrix.T - rows.limit) <= rows.slack).all(axis=1)
        if self.has_callback:
            allowed &= [penalty < np.inf and not breach for penalty, breach in map(self._cached, choices)]
        return allowed

    def _called(self, r: int) -> float:
        try:
            self.work += CALL_WORK
            return np.inf if self.failure else self.energy(self._parses[r])
        except BaseException as error:
            self.failure = error
            return np.inf

    def _cached(self, choice: Array) -> tuple[float, float]:
        if self._forms is None:
            key = choice.astype(np.int32).tobytes()
        else:
            key = self._forms.take(self._firsts + choice, axis=1).sum(axis=1).tobytes()
        if key not in self._cache:
            if len(self._cache) * (len(key) + 200) > MAX_CACHE_BYTES:
                self._cache.clear()
            self._cache[key] = self._evaluate(choice)
        return self._cache[key]

    def _evaluate(self, choice: Array) -> tuple[float, float]:
        expressions, z, breach = self._problem.expressions, corner(choice, self.slope.shape[1]), 0.0
        for excess in (expressions.value(curved, z) for curved in self._curved):
            breach += float((1 + excess[excess > SLACK]).sum()) / 2
        self.work += EVALUATION_WORK * (len(self._curved) + len(self._rests))
        penalty = sum(float(expressions.value(rest, z)) for rest in self._rests)
        return penalty - float((self._tangent * z).sum()), breach


def _forms(problem: Objective, expressions: list[Any]) -> Array | None:
    """(forms, H·(K + 1)): the sums of z, such as a count, that decide the expressions, if they are few."""
    leaves = [leaf for expression in expressions for leaf in _affine_parts(expression)]
    if not 0 < sum(leaf.size for leaf in leaves) <= MAX_FORMS:
        return None
    from vparse.solve.problem.expressions import linear_rows

    parts = [rows for leaf in leaves if (rows := linear_rows(leaf, problem.expressions.z))]
    sound = len(parts) == len(leaves)
    return stacked(*parts).on_options(problem.cost.shape[1]).matrix.toarray("C") if sound else None


def _affine_parts(expression: Any) -> Iterator[Any]:
    if not expression.is_affine():
        for argument in expression.args:
            yield from _affine_parts(argument)
    elif not expression.is_constant():
        yield expression


# Parallel tempering: one chain is a ladder of parses, of which the first follows the posterior.
#
# At the inverse temperature β a parse has the weight exp(-β J - (1 - β) · `count_cost` · the number that are
# on). That cost keeps hot parses about as sparse as cold ones, so that the two can exchange clusters.

MAX_DEFICIT_NATS = 25.0  # behind the best option; past it, an option's chance counts as 0
MOVES_PER_GROUP = 2.0  # on each rung in a sweep, for each group of rivals needed to hold all hypotheses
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


def ladder_of(problem: Objective, calls: bool, state: SearchState, random: Generator) -> tuple[Ladder, float]:
    """A ladder without its rungs, which `calls` back or not, and the barriers' height between good parses."""
    (count, prototypes), products = problem.cost.shape, _overlaps(problem)
    cache = _empty_cache(problem, products, random)
    rivals = _find_rivals(products, prototypes, random)
    alone, twice = np.empty((2, count, prototypes))  # what each adds to nothing, and to its own best
    for h in range(count):
        pair_costs(state, h, h, prototypes, alone[h])
        pair_costs(state, h, h, alone[h].argmin(), twice[h])
    # A rival replaces a hypothesis by way of a parse with neither (-alone) or with both (about twice).
    barrier = np.minimum(-alone, twice)[np.arange(count), alone.argmin(axis=1)].max()
    ladder = Ladder(
        betas=np.ones(1),
        count_cost=float(np.log(prototypes * len(rivals.other) / count)),
        sweeps=1,
        moves=int(np.ceil(MOVES_PER_GROUP * (1 / np.diff(rivals.first)).sum())),
        second_group_share=0.5 if problem.extras else 0.1,
        has_callback=calls,
        extra_energy=np.zeros(len(state.choice)),
        cache=cache,
        rivals=rivals,
        alone=alone,
        paired=np.empty((len(rivals.other), prototypes, prototypes)),
        known=np.zeros((len(rivals.other), prototypes), bool),
        members=np.empty(count, np.int64),
        listed=np.zeros(count, bool),
        bounds=np.empty(prototypes),
    )
    return ladder, float(barrier)


# Numba pastes these into their callers' source. A function of its own would be optimised again for each.
_pasted = compiled(inline="always")


@_pasted
def _append(ladder: Ladder, h: int, count: int) -> int:
    if ladder.listed[h]:
        return count
    ladder.listed[h], ladder.members[count] = True, h
    return count + 1


@_pasted
def _screening(ladder: Ladder, random: Generator) -> float:
    """Delayed acceptance: the factor on the compiled energy in the test that precedes the slow callback.

    The callback's energy may favour a move that the compiled one forbids, so the factor is sometimes small.
    """
    if ladder.has_callback and random.random() < WEAK_SCREEN_SHARE:
        return np.exp(-8 * random.random())
    return 1.0


@_pasted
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


@_pasted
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
            was_on, rows = h == out and k == was, row_energy(state.rows, state, r, state.options.first[h] + k)
            deficit = screen * (ladder.bounds[k] + rows) + prior - least
            if deficit > MAX_DEFICIT_NATS and not was_on:
                continue
            draw = random.random()
            # A cubic below exp(deficit) rejects most draws without a logarithm.
            if draw * (1 + deficit * (1 + deficit * (0.5 + deficit / 6))) > 1 and not was_on:
                continue
            noise = np.log(-np.log1p(-draw))
            if deficit + noise < 0 or was_on:
                slot = find_slot(ladder.cache, choice, h) if slot < 0 else slot
                energy, bare = addition(state, r, h, k, ladder.cache.energies[slot], bare)
                energy += rows
                removed = energy if was_on else removed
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
