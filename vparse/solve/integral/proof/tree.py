"""Branch and bound that takes a piece apart whenever its hypotheses fall into components.

A node is a leaf, or is split into `parts` whose energies add up, or into two branches of which the better
counts. Its bounds hold at all times, so the search may stop after any step.
"""

import time
from typing import TYPE_CHECKING

import numpy as np

from vparse.solve.integral.proof.ascent import Ascent, ascend
from vparse.solve.integral.proof.piece import Piece, energy, narrow
from vparse.solve.integral.proof.polish import polished
from vparse.solve.integral.proof.pruning import labels, undominated
from vparse.solve.integral.proof.rows import Rows, no_rows, reach, restricted, selected
from vparse.types import Array

if TYPE_CHECKING:
    from vparse.solve.integral.proof.extras import Planes

STEPS = 30  # of the ascent between two looks at a leaf
PROGRESS = 0.1  # share of its gap that those steps must close, or the leaf is branched
SHRINK = 0.2  # share of the columns that must have gone to make copying the rest worth while
MEMORY = 2**28  # bytes of pieces, past which they are dropped and made again when needed
PROTOTYPE = 0.2  # how much doubt about a prototype counts, against doubt about being on


class Node:
    """The parses that keep to some columns of the parent's piece. Energies are in that piece's terms."""

    def __init__(self, keep: Array, lower: float = -np.inf) -> None:
        self.keep = keep
        self.lower, self.upper = lower, np.inf
        self.best = np.empty(0, np.int64)  # the options of the parse that has the energy `upper`
        self.children: list[Node] = []
        self.parts = False  # whether the children are components
        self.new = True  # until it is first worked on
        self.piece: Piece | None = None
        self.rows: Rows
        self.free: Array  # the parent's columns that are in the piece
        self.settled = np.empty(0, np.int64)  # options without a rival
        self.offset = 0.0  # their energy
        self.inner = lower  # a bound on the parses that are left
        self.dropped = np.inf  # a bound on those that were ruled out

    def offer(self, value: float, options: Array) -> None:
        """Keep a parse of the piece if it is the best so far."""
        if self.offset + value < self.upper:
            self.upper, self.best = self.offset + value, np.append(self.settled, options)

    def raise_to(self, inner: float) -> None:
        """Take note of a bound on the parses that are left."""
        self.inner = max(self.inner, inner)
        self.lower = max(self.lower, min(self.inner, self.dropped, self.upper))

    def gather(self) -> None:
        """Take up what the children have found."""
        if self.parts:
            lowers = [child.lower for child in self.children]
            self.raise_to(np.inf if np.inf in lowers else self.offset + sum(lowers))
            if self.offset + (value := sum(child.upper for child in self.children)) < self.upper:
                self.offer(value, np.concatenate([child.best for child in self.children]))
        else:
            for child in self.children:
                self.offer(child.upper, child.best)
            self.raise_to(self.offset + min(child.lower for child in self.children))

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
    """The search of one piece. Extras that need `planes` may tie any hypotheses, so then nothing splits."""

    def __init__(self, piece: Piece, rows: Rows, planes: "Planes | None" = None) -> None:
        self._planes, self._held = planes, 0
        self._top = Node(np.empty(0, bool))
        self._top.piece, self._top.rows = piece, rows
        self.root = Node(np.ones(len(piece.cost), bool))

    def grow(self, within: float, deadline: float) -> None:
        """Search until the root's bounds are that close or, once there is a bound, until the deadline."""
        root = self.root
        while root.lower < np.inf and not (root.upper < np.inf and root.upper - root.lower <= within):
            if (root.lower > -np.inf and time.perf_counter() >= deadline) or not self.step():
                break

    def step(self) -> bool:
        """Work on the most pressing leaf. False if only rounding errors keep the bounds apart."""
        path, cutoff = [self._top, self.root], self.root.upper
        while path[-1].children:
            child, cutoff = path[-1].next(cutoff)
            path.append(child)
        if path[-1].lower >= cutoff:
            return False
        if self._held > MEMORY:
            self._forget(path)
        held = max(depth for depth, node in enumerate(path) if node.piece is not None)
        for parent, node in zip(path[held:], path[held + 1 :], strict=False):
            self._build(parent, node)
        self._work(path, cutoff)
        for node in path[-2:0:-1]:
            node.gather()
        return True

    def _forget(self, path: list[Node]) -> None:
        waiting, self._held = [self.root], 0
        while waiting:
            node = waiting.pop()
            waiting += node.children
            if node not in (*path[:3], *path[-2:]):
                node.piece, node.rows = None, no_rows(0)

    def _build(self, parent: Node, node: Node) -> None:
        assert parent.piece is not None
        node.offset, node.settled, node.free = 0.0, np.empty(0, np.int64), np.arange(len(node.keep))
        node.piece, node.rows = parent.piece, parent.rows
        if parent.parts and len(parent.rows.level):
            own = np.zeros(len(parent.rows.level), bool)
            own[parent.rows.row[node.keep[parent.rows.column]]] = True
            node.rows = selected(parent.rows, own)
        self._narrow(node, node.keep.copy())
        self._held += 2 * node.piece.cover.nbytes + 4 * node.piece.on.nbytes

    def _narrow(self, node: Node, keep: Array) -> None:
        """Keep some columns of a node's piece, and drop the rows that no choice among them can break."""
        assert node.piece is not None
        piece, settled, certain = narrow(node.piece, keep)
        free = keep & ~settled
        rows = restricted(node.rows, free, settled)
        if len(rows.level):
            least, most = reach(rows, piece)
            if (least[rows.planes :] > 0).any():
                node.raise_to(np.inf)
            rows = selected(rows, (most > 0) | (np.arange(len(most)) < rows.planes))
        node.keep[node.free[~keep]] = False
        node.settled = np.append(node.settled, node.piece.options[settled])
        node.piece, node.rows, node.free, node.offset = piece, rows, node.free[free], node.offset + certain

    def _work(self, path: list[Node], cutoff: float) -> None:
        node = path[-1]
        new, node.new = node.new, False
        if new and self._simplify(path):
            return
        assert node.piece is not None
        piece, before = node.piece, node.inner
        if self._planes:
            node.rows = self._planes.tighten(node.rows, _taken(path), piece.options, piece.z)
        found = ascend(piece, node.rows, STEPS)
        bounds = node.offset + found.bounds
        node.raise_to(np.minimum.reduceat(bounds, piece.first[:-1]).max())
        if node.inner < cutoff:
            self._try(path, polished(piece, node.rows, found.mean))
        cutoff = min(cutoff, node.upper)
        if node.inner >= cutoff:
            node.piece = None
            return
        keep = bounds < cutoff
        if np.count_nonzero(~keep) >= SHRINK * len(keep):
            node.dropped = min(node.dropped, bounds[~keep].min())
            self._narrow(node, keep)
            self._simplify(path)
        elif not new and not node.inner - before > PROGRESS * (cutoff - before):
            self._branch(node, found, bounds, keep)

    def _simplify(self, path: list[Node]) -> bool:
        """Prune a leaf, and split it into its components. True if that leaves it nothing to ascend on."""
        node = path[-1]
        assert node.piece is not None
        while not self._planes and not (keep := undominated(node.piece, node.rows)).all():
            self._narrow(node, keep)
        if node.inner == np.inf:
            return True
        if not len(node.piece.cost):
            self._try(path, np.empty(0, np.int64))
            node.raise_to(np.inf)
            return True
        label = labels(node.piece, node.rows)
        if self._planes or not label.any():
            return False
        owner = label[node.piece.group]
        node.children, node.parts = [Node(owner == each) for each in np.unique(label)], True
        return True

    def _try(self, path: list[Node], columns: Array) -> None:
        node = path[-1]
        assert node.piece is not None
        value, rows, options = energy(node.piece, columns), node.rows, node.piece.options[columns]
        if (rows.values(np.bincount(columns, minlength=len(node.piece.cost)))[rows.planes :] > 0).any():
            return
        if self._planes:
            value += self._planes.cost(np.append(_taken(path), options))
        node.offer(value, options)
        node.raise_to(-np.inf)

    def _branch(self, node: Node, found: Ascent, bounds: Array, keep: Array) -> None:
        """One branch takes a column, and the other does not. Whether a hypothesis is on comes first."""
        assert node.piece is not None
        piece, group = node.piece, node.piece.group
        doubt = (found.mean * (1 - found.mean) + 1e-4 * found.mean) * (piece.mass[group] + 1e-9)
        doubt[piece.options % piece.width != piece.width - 1] *= PROTOTYPE
        column = int(doubt.argmax())
        node.dropped = min(node.dropped, bounds[~keep].min(initial=np.inf))
        own, chosen = group == group[column], np.arange(len(keep)) == column
        for side in (chosen, own & ~chosen):
            if (side & keep).any():
                node.children.append(
                    Node(keep & (side | ~own), max(node.inner, bounds[side].min()) - node.offset)
                )


def _taken(path: list[Node]) -> Array:
    return np.concatenate([node.settled for node in path])
