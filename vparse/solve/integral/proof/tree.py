"""Branch and bound that splits a subproblem whenever its hypotheses fall into components.

A node is a leaf, or is split into `parts` whose energies add up, or into two branches of which the better
counts. Its bounds hold at all times, so the search may stop after any step.
"""

import time
from typing import TYPE_CHECKING

import numpy as np

from vparse.solve.integral.proof.ascent import Ascent, ascend
from vparse.solve.integral.proof.polish import polished
from vparse.solve.integral.proof.pruning import binding, labels, undominated
from vparse.solve.integral.proof.subproblem import Subproblem, energy, narrow
from vparse.solve.problem.rows import Rows, no_rows
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.integral.proof.extras import Planes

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
        self.sub: Subproblem | None = None
        self.rows: Rows
        self.free: Array  # the parent's columns that are in the subproblem
        self.decided = np.empty(0, np.int64)  # options that are the last of their group
        self.offset = 0.0  # their energy
        self.open_bound = lower  # a bound on the parses that are left
        self.pruned_bound = np.inf  # a bound on those that were ruled out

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
    """The search. Extras that need `planes` may tie any hypotheses, so with them nothing is split."""

    def __init__(self, sub: Subproblem, rows: Rows, planes: "Planes | None" = None) -> None:
        self._planes, self._bytes = planes, 0
        self._top = Node(np.empty(0, bool))
        self._top.sub, self._top.rows = sub, rows
        self.root = Node(np.ones(len(sub.cost), bool))

    def restart(self, keep: Array, cutoff: float = np.inf) -> None:
        """Forget the search, and begin one for a parse of the columns `keep` that beats `cutoff`."""
        self.root, self._bytes = Node(keep.copy()), 0
        self.root.upper = cutoff

    def choice(self) -> Array:
        """(H,): the best parse so far."""
        assert self._top.sub is not None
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
        built = max(depth for depth, node in enumerate(path) if node.sub is not None)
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
                node.sub, node.rows = None, no_rows(0)

    def _build(self, parent: Node, node: Node) -> None:
        assert parent.sub is not None
        node.offset, node.decided, node.free = 0.0, np.empty(0, np.int64), np.arange(len(node.keep))
        node.sub, node.rows = parent.sub, parent.rows
        if parent.parts and len(parent.rows.limit):
            own = np.zeros(len(parent.rows.limit), bool)
            own[parent.rows.row[node.keep[parent.rows.column]]] = True
            node.rows = parent.rows.where(own)
        self._narrow(node, node.keep.copy())
        self._bytes += 2 * node.sub.cover.nbytes + 4 * node.sub.on.nbytes

    def _narrow(self, node: Node, keep: Array) -> None:
        """Keep some columns of a node's subproblem, and drop the rows that no choice among them can break."""
        assert node.sub is not None
        sub, decided, fixed = narrow(node.sub, keep)
        free = keep & ~decided
        limit, multipliers = -node.rows.excess(decided), node.rows.multipliers.copy()
        rows = node.rows.on_columns(free)._replace(limit=limit, multipliers=multipliers)
        if len(rows.limit):
            rows, feasible = binding(sub, rows)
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
        assert node.sub is not None
        sub, before = node.sub, node.open_bound
        if self._planes:
            node.rows = self._planes.tighten(node.rows, _taken(path), sub.options, sub.z)
        found = ascend(sub, node.rows, ASCENT_STEPS)
        bounds = node.offset + found.bounds
        node.raise_bound(np.minimum.reduceat(bounds, sub.first[:-1]).max())
        if node.open_bound < cutoff:
            self._offer(path, polished(sub, node.rows, found.mean))
        cutoff = min(cutoff, node.upper)
        if node.open_bound >= cutoff:
            node.sub = None
            return
        keep = bounds < cutoff
        if np.count_nonzero(~keep) >= MIN_PRUNED_SHARE * len(keep):
            node.pruned_bound = min(node.pruned_bound, bounds[~keep].min())
            self._narrow(node, keep)
            self._simplify(path)
        elif not new and not node.open_bound - before > MIN_PROGRESS_SHARE * (cutoff - before):
            self._branch(node, found, bounds, keep)

    def _simplify(self, path: list[Node]) -> bool:
        """Prune a leaf, and split it into its components. True if it is now solved or split."""
        node = path[-1]
        assert node.sub is not None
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
        node.children, node.parts = [Node(owner == each) for each in np.unique(label)], True
        return True

    def _offer(self, path: list[Node], columns: Array) -> None:
        node = path[-1]
        assert node.sub is not None
        value, rows, options = energy(node.sub, columns), node.rows, node.sub.options[columns]
        if len(rows.limit) and rows.breach(np.bincount(columns, minlength=len(node.sub.cost))) > 0:
            return
        if self._planes:
            value += self._planes.cost(np.append(_taken(path), options))
        node.offer(value, options)
        node.raise_bound(-np.inf)

    def _branch(self, node: Node, found: Ascent, bounds: Array, keep: Array) -> None:
        """One branch takes a column, and the other does not. Whether a hypothesis is on comes first."""
        assert node.sub is not None
        sub, group = node.sub, node.sub.group
        score = (found.mean * (1 - found.mean) + 1e-4 * found.mean) * (sub.max_group_gain[group] + 1e-9)
        score[sub.options % sub.width != sub.width - 1] *= PROTOTYPE_WEIGHT
        column = int(score.argmax())
        node.pruned_bound = min(node.pruned_bound, bounds[~keep].min(initial=np.inf))
        own, chosen = group == group[column], np.arange(len(keep)) == column
        for side in (chosen, own & ~chosen):
            if (side & keep).any():
                lower = max(node.open_bound, bounds[side].min()) - node.offset
                node.children.append(Node(keep & (side | ~own), lower))


def _taken(path: list[Node]) -> Array:
    return np.concatenate([node.decided for node in path])
