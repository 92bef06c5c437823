"""Proving a parse the best, by branch and bound, and finding the k best by Lawler's partition."""

import heapq
import logging
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vparse.compiled import kernel, subkernel
from vparse.errors import InputError, SolverError
from vparse.solve.integral import exact
from vparse.solve.integral.bound import Ascent, Subproblem, ascend, energy, narrow, whole
from vparse.solve.integral.moves import Options, search_state
from vparse.solve.integral.parse import Parse
from vparse.solve.integral.rounding import descend, round_off
from vparse.solve.problem.checks import require_whole
from vparse.solve.problem.energy import corner
from vparse.solve.problem.objective import Objective, energy_of, linear_cost, option_costs, up_to_date
from vparse.solve.problem.pieces import components, relaxable, restrict
from vparse.solve.problem.rows import Rows, add_column, stacked
from vparse.solve.relaxed.answer import certify
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.public import Problem

log = logging.getLogger("vparse")

# Reductions of a subproblem that need no bound: dominated columns, idle rows, and components.


def undominated(sub: Subproblem, rows: Rows) -> Array:
    """(n,): False where another column of the group is as good in every parse, and raises no row."""
    keep = np.ones(len(sub.cost), bool)
    _drop_dominated(sub, rows, np.zeros(len(rows.limit)), np.empty(len(keep)), keep)
    return keep


def _binding(sub: Subproblem, rows: Rows) -> tuple[Rows, bool]:
    """The rows without the constraints that every parse meets, and False if no parse meets one."""
    groups = max(len(sub.first) - 1, 1)
    cells, cell, filled = np.unique(
        rows.row * groups + sub.group[rows.column], return_inverse=True, return_counts=True
    )
    (row, group), ends = np.divmod(cells, groups), []
    for extreme, neutral in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        end = np.where(filled == np.diff(sub.first)[group], neutral, 0.0)  # an entry not stored is 0
        extreme.at(end, cell, rows.data)
        ends.append(np.bincount(row, end, len(rows.limit)))
    least, most = ends
    return rows.where((most > rows.limit) | ~rows.hard), not (least > rows.limit)[rows.hard].any()


def labels(sub: Subproblem, rows: Rows) -> Array:
    """(G,): a number for each set of groups that shares no pixel and no row with the others."""
    label = np.arange(len(sub.first) - 1)
    _unite(sub.start, sub.pixels, np.full(len(sub.on), -1), label)
    _unite(rows.start[sub.first], rows.row.astype(np.uint32), np.full(len(rows.limit), -1), label)
    return label


@kernel
def _unite(start: Array, links: Array, holder: Array, label: Array) -> None:
    """Union-find: groups that share a link get the number of the first of them."""
    for g in range(len(label)):
        for entry in range(start[g], start[g + 1]):
            one, other = g, holder[links[entry]]
            holder[links[entry]] = g
            if other >= 0 and label[other] != label[g]:
                while label[one] != one:
                    one = label[one]
                while label[other] != other:
                    other = label[other]
                label[one] = label[other] = label[g] = min(one, other)
    for g in range(len(label)):
        label[g] = label[label[g]]


@kernel
def _drop_dominated(sub: Subproblem, rows: Rows, change: Array, alone: Array, keep: Array) -> None:
    """As u is concave, j's advantage over k on a pixel is greatest where nothing else covers it."""
    for g in range(len(sub.first) - 1):
        size = sub.start[g + 1] - sub.start[g]
        for j in range(sub.first[g], sub.first[g + 1]):
            gain, total = sub.gain[sub.offset[j] :], 0.0
            for i in range(size):
                total += gain[i]
            alone[j] = sub.cost[j] - total
        for j in range(sub.first[g], sub.first[g + 1]):
            for k in range(sub.first[g + 1] - 1, sub.first[g] - 1, -1):
                candidate = keep[j] and keep[k] and j != k and alone[k] <= alone[j]
                if candidate and _raises_no_row(rows, j, k, change):
                    gain, other, advantage = sub.gain[sub.offset[j] :], sub.gain[sub.offset[k] :], 0.0
                    for i in range(size):
                        more = gain[i] - other[i]
                        advantage += more if more > 0 else 0.0
                    keep[j] = sub.cost[j] - advantage < sub.cost[k]


@subkernel
def _raises_no_row(rows: Rows, old: int, new: int, change: Array) -> bool:
    """Whether exchanging two columns raises no row. `change` is all zeros, before and after."""
    add_column(rows, new, 1.0, change)
    add_column(rows, old, -1.0, change)
    harmless = True
    for column in (old, new):
        for entry in range(rows.start[column], rows.start[column + 1]):
            harmless &= change[rows.row[entry]] <= 0
            change[rows.row[entry]] = 0.0
    return harmless


# From a subproblem's z to a parse of it.

BREACH_PRICE_NATS = 1e9  # for each unit by which a constraint is broken


def _polished(sub: Subproblem, rows: Rows, z: Array) -> Array:
    """(G,): each group's largest column, then chosen again in turn among those in use and the last."""
    first, last = sub.first[:-1], sub.first[1:] - 1
    columns, allowed = np.lexsort((z, sub.group))[last], z > 0.01
    allowed[columns] = allowed[last] = True
    on, floor = (array.astype(np.float32).take(sub.pixels) for array in (sub.on, sub.floor))
    cover = sub.cover.astype(np.float32)
    options = Options(sub.first, sub.start, sub.pixels, sub.cost, sub.offset, cover, on, floor)
    state = search_state(options, rows, (columns - first)[None], len(sub.on), BREACH_PRICE_NATS)
    descend(state, np.argsort(z[columns], kind="stable"), allowed)
    return first + state.choice[0]


# Branch and bound that splits a subproblem whenever its hypotheses fall into components.
#
# A node is a leaf, or is split into `parts` whose energies add up, or into two branches of which the better
# counts. Its bounds hold at all times, so the search may stop after any step.

ASCENT_STEPS = 30  # on a leaf, before it is pruned or branched
MIN_PROGRESS_SHARE = 0.1  # of its gap that those steps must close, or the leaf is branched
MIN_PRUNED_SHARE = 0.2  # of the columns; with fewer pruned, copying the rest does not pay
MAX_BYTES = 2**28  # of subproblems, past which they are dropped and made again when needed
PROTOTYPE_WEIGHT = 0.2  # in branching, of a fractional prototype against a fractional on or off


class Node:
    """The parses that keep to some columns of the parent's subproblem, with energies as that counts them."""

    def __init__(self, keep: Array, lower: float = -np.inf) -> None:
        self.keep = keep
        self.lower, self.upper = lower, np.inf
        self.best = np.empty(0, np.int64)  # the options of the parse that has the energy `upper`
        self.children: list[Node] = []
        self.parts = False  # whether the children are components
        self.new = True  # until it is first worked on
        self.built = False  # whether it has the next three, which can be made again from its parent's
        self.sub: Subproblem
        self.rows: Rows
        self.free: Array  # the parent's columns that are in the subproblem
        self.decided = np.empty(0, np.int64)  # options that are the last of their group
        self.offset = 0.0  # their energy
        self.open_bound = lower  # a bound on the parses that are left
        self.pruned_bound = np.inf  # a bound on those that were ruled out

    def release(self) -> None:
        """Free the memory of the subproblem."""
        if self.built:
            del self.sub, self.rows
        self.built = False

    def offer(self, value: float, options: Array) -> None:
        """Keep a parse of the subproblem if it is the best so far."""
        if self.offset + value < self.upper:
            self.upper, self.best = self.offset + value, np.append(self.decided, options)

    def raise_bound(self, open_bound: float) -> None:
        """Take note of a bound on the parses that are left."""
        self.open_bound = max(self.open_bound, open_bound)
        self.lower = max(self.lower, min(self.open_bound, self.pruned_bound, self.upper))

    def merge_children(self) -> None:
        """Take up what the children have found."""
        if self.parts:
            lowers = [child.lower for child in self.children]
            self.raise_bound(np.inf if np.inf in lowers else self.offset + sum(lowers))
            if self.offset + (value := sum(child.upper for child in self.children)) < self.upper:
                self.offer(value, np.concatenate([child.best for child in self.children]))
        else:
            for child in self.children:
                self.offer(child.upper, child.best)
            self.raise_bound(self.offset + min(child.lower for child in self.children))

    def next(self, cutoff: float) -> tuple["Node", float]:
        """The child that holds the bound down most, and the energy that its parses must beat."""
        cutoff -= self.offset
        if not self.parts:
            child = min(self.children, key=lambda child: child.lower)
            return child, min(cutoff, child.upper)
        child = max(self.children, key=lambda child: child.upper - child.lower)
        others = sum(other.lower for other in self.children if other is not child)
        return child, min(cutoff - others, child.upper)


class Tree:
    """The search for a problem's best parse. Its energies are J less `base`.

    Penalties and curved constraints are bounded by planes. They may tie any hypotheses, so nothing is split.
    """

    def __init__(self, problem: Objective, choice: Array, feasible: bool = False) -> None:
        """The ascent starts from the choice (H,), which is the first parse if it is `feasible`."""
        sub, self._planes = whole(problem, corner(choice, problem.cost.shape[1])), None
        self.base = problem.constant + problem.pixels.evaluate(problem.pixels.floor)[0]
        if problem.extras and (
            problem.expressions.penalised or problem.expressions.curved or problem.variables
        ):
            from vparse.solve.problem.cones import Planes

            # This slope outweighs what a hypothesis gains or costs. Outliers would make planes inaccurate.
            worth = np.quantile(np.abs(sub.cost), 0.9, method="lower") + sub.max_group_gain.max()
            self._planes = Planes(problem, 2 * (1 + float(worth)))
        self._top = top = Node(np.empty(0, bool))
        top.sub, top.rows, top.built = sub, _linear_rows(problem), True
        self.restart(problem.options)
        if feasible:
            columns, planes = np.flatnonzero(sub.z), self._planes
            self.root.offer(energy(sub, columns) + (planes.cost(columns) if planes else 0.0), columns)

    def restart(self, options: Array, cutoff: float = np.inf) -> None:
        """Forget the search, and begin one for a parse of these options (H, K + 1) that beats `cutoff`."""
        self.root, self._bytes = Node(options.flatten()), 0
        self.root.upper = cutoff

    def choice(self) -> Array:
        """(H,): the best parse so far."""
        options = np.sort(self.root.best) % (width := self._top.sub.width)
        return np.where(options == width - 1, -1, options)

    def grow(self, within: float, deadline: float, until_found: bool = False) -> None:
        """Search until the root's bounds are that close, or until the deadline.

        It passes the deadline while there is no bound or, if `until_found`, no parse.
        """
        root = self.root
        while root.lower < np.inf and not (root.upper < np.inf and root.upper - root.lower <= within):
            may_stop = root.lower > -np.inf and not (until_found and root.upper == np.inf)
            if (may_stop and time.perf_counter() >= deadline) or not self.step():
                break

    def step(self) -> bool:
        """Work on the leaf that limits the bound. False if only rounding errors keep the bounds apart."""
        path, cutoff = [self._top, self.root], self.root.upper
        while path[-1].children:
            child, cutoff = path[-1].next(cutoff)
            path.append(child)
        if path[-1].lower >= cutoff:
            return False
        if self._bytes > MAX_BYTES:
            self._evict(path)
        built = max(depth for depth, node in enumerate(path) if node.built)
        for parent, node in zip(path[built:], path[built + 1 :], strict=False):
            self._build(parent, node)
        self._process(path, cutoff)
        for node in path[-2:0:-1]:
            node.merge_children()
        return True

    def _evict(self, path: list[Node]) -> None:
        waiting, self._bytes = [self.root], 0
        while waiting:
            node = waiting.pop()
            waiting += node.children
            if node not in (*path[:3], *path[-2:]):
                node.release()

    def _build(self, parent: Node, node: Node) -> None:
        node.offset, node.decided, node.free = 0.0, np.empty(0, np.int64), np.arange(len(node.keep))
        node.sub, node.rows, node.built = parent.sub, parent.rows, True
        if parent.parts and len(parent.rows.limit):
            used = np.zeros(len(parent.rows.limit), bool)
            used[parent.rows.row[node.keep[parent.rows.column]]] = True
            node.rows = parent.rows.where(used)
        self._narrow(node, node.keep.copy())
        self._bytes += 2 * node.sub.cover.nbytes + 4 * node.sub.on.nbytes

    def _narrow(self, node: Node, keep: Array) -> None:
        """Keep some columns of a node's subproblem, and drop the rows that no choice among them can break."""
        sub, decided, fixed = narrow(node.sub, keep)
        free = keep & ~decided
        limit, multipliers = -node.rows.excess(decided), node.rows.multipliers.copy()
        rows = node.rows.on_columns(free)._replace(limit=limit, multipliers=multipliers)
        if len(rows.limit):
            rows, feasible = _binding(sub, rows)
            if not feasible:
                node.raise_bound(np.inf)
        node.keep[node.free[~keep]] = False
        node.decided = np.append(node.decided, node.sub.options[decided])
        node.sub, node.rows, node.free, node.offset = sub, rows, node.free[free], node.offset + fixed

    def _process(self, path: list[Node], cutoff: float) -> None:
        node = path[-1]
        new, node.new = node.new, False
        if new and self._simplify(path):
            return
        sub, before = node.sub, node.open_bound
        if self._planes:
            node.rows = self._planes.tighten(node.rows, _taken(path), sub.options, sub.z)
        ascent = ascend(sub, node.rows, ASCENT_STEPS)
        bounds = node.offset + ascent.bounds
        node.raise_bound(np.minimum.reduceat(bounds, sub.first[:-1]).max())
        if node.open_bound < cutoff:
            self._offer(path, _polished(sub, node.rows, ascent.mean))
        cutoff = min(cutoff, node.upper)
        if node.open_bound >= cutoff:
            node.release()
            return
        keep = bounds < cutoff
        if np.count_nonzero(~keep) >= MIN_PRUNED_SHARE * len(keep):
            node.pruned_bound = min(node.pruned_bound, bounds[~keep].min())
            self._narrow(node, keep)
            self._simplify(path)
        elif not new and not node.open_bound - before > MIN_PROGRESS_SHARE * (cutoff - before):
            self._branch(node, ascent, bounds, keep)

    def _simplify(self, path: list[Node]) -> bool:
        """Prune a leaf, and split it into its components. True if it is now solved or split."""
        node = path[-1]
        while not self._planes and not (keep := undominated(node.sub, node.rows)).all():
            self._narrow(node, keep)
        if node.open_bound == np.inf:
            return True
        if not len(node.sub.cost):
            self._offer(path, np.empty(0, np.int64))
            node.raise_bound(np.inf)
            return True
        label = labels(node.sub, node.rows)
        if self._planes or not label.any():
            return False
        owner = label[node.sub.group]
        node.children, node.parts = [Node(owner == part) for part in np.unique(label)], True
        return True

    def _offer(self, path: list[Node], columns: Array) -> None:
        node = path[-1]
        value, rows, options = energy(node.sub, columns), node.rows, node.sub.options[columns]
        z = np.bincount(columns, minlength=len(node.sub.cost))
        if len(rows.limit) and (rows.breaches(rows.excess(z)) > 0).any():
            return
        if self._planes:
            value += self._planes.cost(np.append(_taken(path), options))
        node.offer(value, options)
        node.raise_bound(-np.inf)

    def _branch(self, node: Node, ascent: Ascent, bounds: Array, keep: Array) -> None:
        """One branch takes a column, and the other does not. Whether a hypothesis is on comes first."""
        sub, group = node.sub, node.sub.group
        score = (ascent.mean * (1 - ascent.mean) + 1e-4 * ascent.mean) * (sub.max_group_gain[group] + 1e-9)
        score[sub.options % sub.width != sub.width - 1] *= PROTOTYPE_WEIGHT
        column = int(score.argmax())
        node.pruned_bound = min(node.pruned_bound, bounds[~keep].min(initial=np.inf))
        in_group, chosen = group == group[column], np.arange(len(keep)) == column
        for side in (chosen, in_group & ~chosen):
            if (side & keep).any():
                lower = max(node.open_bound, bounds[side].min()) - node.offset
                node.children.append(Node(keep & (side | ~in_group), lower))


def _taken(path: list[Node]) -> Array:
    return np.concatenate([node.decided for node in path])


# A proof from start to end.

WITHIN = 1.0  # nats
SECONDS = 10.0
PLAIN_BOUND = "the term %r has its own loss, so parses are only rounded, and have the plain bound"


def require_limits(within: float, seconds: float) -> None:
    """Refuse a distance or a time that is no number, or is negative."""
    for name, value, unit in (("within", within, "nats"), ("seconds", seconds, "seconds")):
        if not (isinstance(value, Real) and value >= 0):
            raise InputError(f"{name} is {value!r}; it must be a number of {unit}, 0 or more")


def rough_start(problem: "Problem") -> Array:
    """A z from which to search. CVXPY could take longer than the search itself."""
    return problem.solve().z if problem.loss else problem._replace(extras=()).solve(iterations=20).z


@up_to_date
def search(problem: "Problem", z: Array, bound: float, within: float, seconds: float) -> Parse:
    """Round z, then improve the parse and the bound until they are close or the time is up."""
    try:
        choice = round_off(problem, z)
    except SolverError:  # the tree may yet find a parse that meets the constraints
        choice = np.full(len(z), -1)
    if (first := energy_of(problem, choice)) < math.inf and first - bound <= within:
        return Parse(problem, choice, first, bound)
    _compile_kernels()
    deadline, tree = time.perf_counter() + seconds, Tree(problem, choice, first < math.inf)
    tree.grow(within, deadline, until_found=not problem.extras)
    lower, upper = tree.root.lower, tree.root.upper
    if lower == upper == math.inf:
        raise exact.unsatisfiable(problem)
    if upper == math.inf:
        names = problem.requirements
        raise SolverError(f"{seconds:g} s found no parse that satisfies {names}; allow more, or loosen it")
    best = energy_of(problem, choice := tree.choice())
    if not math.isclose(best, tree.base + upper, rel_tol=1e-6, abs_tol=1e-6 * (1 + abs(tree.base))):
        raise SolverError(
            f"the proof's parse has the energy {best:.10g}, not {tree.base + upper:.10g}, so its "
            "bound cannot be trusted; bring the problem's numbers closer together"
        )
    return Parse(problem, choice, best, float(min(max(bound, best - (upper - lower)), best)))


def _linear_rows(problem: Objective) -> Rows:
    """The linear constraints on all options, with their slack, and with each equality as two inequalities."""
    rows = problem.constraints
    equal = rows.where(rows.equal)
    mirrored = equal._replace(data=-equal.data, limit=-equal.limit)
    rows = stacked(rows, mirrored).on_options(problem.cost.shape[1])
    return rows._replace(limit=rows.limit + rows.slack, equal=np.zeros_like(rows.equal))


@cache
def _compile_kernels() -> None:
    """Run every kernel once, so that compiling takes none of a proof's time."""
    triangle = Objective(np.ones((3, 1)), 2 - 2 * np.eye(3), np.ones(3), 0.05)
    Tree(triangle, np.zeros(3, int), feasible=True).grow(0, math.inf)


# The k best parses: Lawler's partition within each component, and then the best sums of those.

RANKING_SECONDS = 60.0
MAX_ENUMERATION_WORK = 2**22  # parses × pixels, up to which a component's parses are all listed
TIE_NATS = 1e-9  # within which two energies count as the same


class _Region(NamedTuple):
    """The parses that keep to some options, and the best that is known of them. They sort by its energy."""

    energy: float
    number: int  # breaks ties
    lower: float  # no parse in it has less
    options: Array  # (H, K + 1)
    choice: Array


def best_parses(problem: "Problem", k: int, seconds: float) -> list[Parse]:
    """The best first, and fewer than k if there are no more. Each `bound` holds for the parse of its rank."""
    require_limits(0, seconds)
    require_whole("k", k, least=1)
    groups, linear, costs = components(problem), linear_cost(problem), option_costs(problem)
    work = exact.MAX_WORK if problem.loss else MAX_ENUMERATION_WORK  # a user's loss allows no proof
    large = [exact.refusal(problem, [group], work) is not None for group in groups]
    if any(large):
        z = rough_start(problem)
        _compile_kernels()
    deadline, left = time.perf_counter() + seconds, sum(large)
    choices, energies, bounds = np.full((1, len(linear)), -1), np.zeros(1), np.zeros(1)
    for group, searched in sorted(zip(groups, large, strict=True), key=lambda pair: len(pair[0].hypotheses)):
        if searched:
            now, part = time.perf_counter(), restrict(problem, group, linear)
            until, left = now + (deadline - now) / left, left - 1  # the time that is left is shared evenly
            ranked, totals, lowest = _searched(part, k, z[group.hypotheses], until)
        else:
            ranked, totals = exact.all_parses(problem, group, costs)
            order = np.argsort(totals, kind="stable")[: min(k, np.isfinite(totals).sum())]
            ranked, totals, lowest = ranked[order], totals[order], totals[order]
        # Rank by rank, the least sums of bounds lie below the least sums of what they bound.
        first, second = _least_sums(bounds, lowest, k)
        bounds = bounds[first] + lowest[second]
        first, second = _least_sums(energies, totals, k)
        choices, energies = choices[first], energies[first] + totals[second]
        choices[:, group.hypotheses] = ranked[second]
    distances = np.where(energies - bounds > 10 * TIE_NATS, energies - bounds, 0.0)
    if most := distances.max():
        cause = PLAIN_BOUND % problem.likelihood if problem.loss else f"raise seconds, which is {seconds:g}"
        log.warning("the %d best parses are proved only within %.4g nats; %s", len(choices), most, cause)
    true = np.array([problem.energy(corner(choice, linear.shape[1])) for choice in choices])
    # The best is made last, so that variables of the user's own keep their values for it.
    falling = np.argsort(true, kind="stable")[::-1]
    return [Parse(problem, choices[n], float(true[n]), float(true[n] - distances[n])) for n in falling][::-1]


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
    # A loss of the user's has no tree. Its regions are only rounded, and have the relaxation's bound.
    tree = None if problem.loss else Tree(problem, np.full(len(z), -1))
    relaxed = problem.energy(z) - certify(relaxable(problem), z) if problem.loss else -math.inf
    waiting: list[_Region] = []
    listed: list[_Region] = []
    unsearched = [math.inf]  # bounds on the parses that are in neither list, nor in a region of theirs

    def add(options: Array, lower: float) -> None:
        wanted, choice = k - len(listed), None
        cutoff = heapq.nsmallest(wanted, waiting)[-1].energy if len(waiting) >= wanted else math.inf
        if lower < cutoff - TIE_NATS and (cutoff == math.inf or time.perf_counter() < deadline):
            if tree:
                tree.restart(options, cutoff - tree.base)
                tree.grow(TIE_NATS, deadline, until_found=cutoff == math.inf and not problem.extras)
                choice = tree.choice() if len(tree.root.best) else None
                lower = max(lower, tree.base + tree.root.lower)
            else:
                with suppress(SolverError):
                    choice = round_off(problem, z, options)
        if choice is None:
            unsearched.append(lower)
        else:
            energy, number = problem.energy(corner(choice, z.shape[1])), len(waiting) + len(listed)
            heapq.heappush(waiting, _Region(energy, number, min(lower, energy), options, choice))

    add(problem.options, relaxed)
    while waiting and len(listed) < k:
        listed.append(best := heapq.heappop(waiting))
        for options in _others(best.options, best.choice, z) if len(listed) < k else ():
            add(options, best.lower)
    if not listed:
        if min(unsearched) == math.inf:
            raise exact.unsatisfiable(problem)
        raise SolverError(f"no parse that satisfies {problem.requirements} was found; allow more seconds")
    rest = min([*unsearched, *(region.lower for region in waiting)])
    if len(listed) == k:  # the last region has not been partitioned
        rest = min(rest, listed[-1].lower)
    energies = np.sort([region.energy for region in listed])
    return np.array([region.choice for region in sorted(listed)]), energies, np.minimum(energies, rest)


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
