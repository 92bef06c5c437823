"""The k best parses: Lawler's partition within each component, and then the best sums of those."""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from numbers import Integral

import numpy as np

from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.assignment import Assignment
from vparse.solve.integral.proof.search import compile_kernels, new_tree
from vparse.solve.integral.rounding.local import round_off
from vparse.solve.problem.certainty import relaxable
from vparse.solve.problem.certificate import certify
from vparse.solve.problem.components import Component, components, restrict
from vparse.solve.problem.objective import Objective, linear_cost
from vparse.solve.problem.simplex import corner
from vparse.types import Array

RANKING_SECONDS = 60.0
MAX_ENUMERATION_WORK = 2**22  # parses × pixels, up to which a component's parses are all listed
TIE_NATS = 1e-9  # within which two energies count as the same


@dataclass(frozen=True, order=True)
class _Region:
    """The parses that keep to some options, and the best that is known of them."""

    energy: float
    number: int
    lower: float = field(compare=False)  # no parse in it has less
    options: Array = field(compare=False)  # (H, K + 1)
    choice: Array | None = field(compare=False)


Search = Callable[[Array, float], tuple[Array | None, float]]
"""From the options, and an energy to beat, to the best choice that beats it, if any, and a lower bound."""


def best_parses(problem: Objective, k: int, z: Callable[[], Array], seconds: float) -> list[Assignment]:
    """The best first, and fewer than k if there are no more. `z` gives a good relaxed point.

    Each one's `bound` holds for the parse that truly has its rank.
    """
    if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
        raise InputError(f"k is {k!r}; give the number of parses, 1 or more")
    groups, linear = components(problem), linear_cost(problem)
    large = [_needs_search(problem, group) for group in groups]
    start = z() if any(large) else np.zeros(problem.cost.shape)
    if any(large):
        compile_kernels()
    deadline, left = time.perf_counter() + seconds, sum(large)
    choices, energies, bounds = np.full((1, len(linear)), -1), np.zeros(1), np.zeros(1)
    for group, searched in sorted(zip(groups, large, strict=True), key=lambda each: len(each[0].hypotheses)):
        if searched:
            now, part = time.perf_counter(), restrict(problem, group, linear)
            own, theirs, lowest = _searched(part, k, start[group.hypotheses], now + (deadline - now) / left)
            left -= 1
        else:
            own, theirs = exact.best_choices(problem, group, k)
            lowest = theirs
        # Rank by rank, the least sums of bounds lie below the least sums of what they bound.
        first, second = _least_sums(bounds, lowest, k)
        bounds = bounds[first] + lowest[second]
        first, second = _least_sums(energies, theirs, k)
        choices, energies = choices[first], energies[first] + theirs[second]
        choices[:, group.hypotheses] = own[second]
    found = []
    for choice, distance in zip(choices, energies - bounds, strict=True):
        energy = problem.energy(corner(choice, linear.shape[1]))
        bound = energy - distance if distance > 10 * TIE_NATS else energy
        found.append(Assignment(problem, choice, energy, bound))
    return sorted(found, key=lambda each: each.energy)


def _needs_search(problem: Objective, group: Component) -> bool:
    """Whether a component is too large to list. A user's loss allows no proof, so more is listed under it."""
    work = exact.MAX_WORK if problem.loss else MAX_ENUMERATION_WORK
    return exact.refusal(problem, [group], work) is not None


def _least_sums(first: Array, second: Array, k: int) -> tuple[Array, Array]:
    """The indices of the k pairs with the least sums, of two lists in rising order."""
    # The pair (i, j) has (i + 1)(j + 1) - 1 others before it.
    lengths = np.minimum(min(k, len(first) * len(second)) // np.arange(1, len(first) + 1), len(second))
    i = np.repeat(np.arange(len(first)), lengths)
    j = np.arange(len(i)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    best = np.argsort(first[i] + second[j], kind="stable")[:k]
    return i[best], j[best]


def _searched(problem: Objective, k: int, z: Array, deadline: float) -> tuple[Array, Array, Array]:
    """One component's best choices (n, H), their energies, and a bound for each rank."""
    search, numbers = _searcher(problem, z, deadline), count()
    waiting: list[_Region] = []
    listed: list[_Region] = []
    unsearched = math.inf  # a bound on the parses that are in neither list, nor in a region of theirs

    def add(options: Array, lower: float) -> None:
        nonlocal unsearched
        wanted = k - len(listed)
        cutoff = heapq.nsmallest(wanted, waiting)[-1].energy if len(waiting) >= wanted else math.inf
        choice = None
        if lower < cutoff - TIE_NATS and (cutoff == math.inf or time.perf_counter() < deadline):
            choice, found = search(options, cutoff)
            lower = max(lower, found)
        if choice is None:
            unsearched = min(unsearched, lower)
        else:
            energy = problem.energy(corner(choice, z.shape[1]))
            heapq.heappush(waiting, _Region(energy, next(numbers), min(lower, energy), options, choice))

    add(problem.options, -math.inf)
    while waiting and len(listed) < k:
        listed.append(best := heapq.heappop(waiting))
        assert best.choice is not None
        for options in _others(best.options, best.choice, z) if len(listed) < k else ():
            add(options, best.lower)
    if not listed:
        if unsearched == math.inf:
            raise SolverError(f"no parse satisfies {problem.requirements}; loosen it, or make it a penalty")
        raise SolverError(f"no parse that satisfies {problem.requirements} was found; allow more seconds")
    rest = min([unsearched, *(each.lower for each in waiting)])
    if len(listed) == k:  # the last region has not been partitioned
        rest = min(rest, listed[-1].lower)
    energies = np.sort([each.energy for each in listed])
    return np.array([each.choice for each in sorted(listed)]), energies, np.minimum(energies, rest)


def _others(options: Array, choice: Array, z: Array) -> Iterator[Array]:
    """Regions that hold each parse but `choice` once: it first differs at one hypothesis after another.

    Those that are on are held first, which leaves little to search, and the narrowest regions come first.
    """
    taken = np.eye(options.shape[1], dtype=bool)[choice]
    order = np.lexsort((-z.sum(axis=1), choice < 0))
    order = order[options[order].sum(axis=1) > 1]
    for place in reversed(range(len(order))):
        region = options.copy()
        region[order[:place]] = taken[order[:place]]
        region[order[place]] &= ~taken[order[place]]
        yield region


def _searcher(problem: Objective, z: Array, deadline: float) -> Search:
    """Branch and bound or, under a loss of the user's, rounding with the plain relaxation's bound."""
    if problem.loss:
        bound = problem.energy(z) - certify(relaxable(problem), z)

        def rounded(options: Array, cutoff: float) -> tuple[Array | None, float]:
            try:
                return round_off(problem, z, options), bound
            except SolverError:
                return None, bound

        return rounded
    tree, base = new_tree(problem, Assignment(problem, np.full(len(z), -1), math.inf, -math.inf))

    def proved(options: Array, cutoff: float) -> tuple[Array | None, float]:
        tree.restart(options.ravel(), cutoff - base)
        tree.grow(TIE_NATS, deadline, until_found=cutoff == math.inf and not problem.extras)
        return tree.choice() if len(tree.root.best) else None, base + tree.root.lower

    return proved
