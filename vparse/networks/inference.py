"""Exact inference by message passing in a junction tree (Lauritzen and Spiegelhalter, 1988).

NetworkX finds the order of elimination and the tree, and NumPy contracts the tables. They hold logarithms,
so that no evidence underflows. An einsum library cannot do that, nor maximise where it would sum.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vparse.errors import InputError
from vparse.networks.tables import Table
from vparse.types import Array

MAX_ENTRIES = 2**25  # of one table, at 8 bytes each; all together may have four times as many
MAX_NODES = 2000  # the search for an order takes more than their square
THOROUGH_NODES = 500  # up to which the slower of two searches runs too


class Clique(NamedTuple):
    """Nodes that share a table. They are numbered as the network's tables, and sorted."""

    nodes: list[int]
    parent: int  # an earlier clique, or -1 for the first
    shared: list[int]  # with the parent


class JunctionTree:
    """The cliques of the nodes that are not `fixed` to a state. It builds no table until it is asked.

    It raises `InputError` if a table would have over `most` entries.
    """

    def __init__(self, tables: Sequence[Table], fixed: Mapping[int, int], most: int = MAX_ENTRIES) -> None:
        import networkx as nx

        if len(tables) > MAX_NODES:
            raise InputError(f"it has {len(tables):,} nodes, past the limit of {MAX_NODES:,}; give fewer")
        number = {table.variable: n for n, table in enumerate(tables)}
        self.tables, self.fixed, self.sizes = tables, fixed, [len(table.states) for table in tables]
        self.families = [[number[name] for name in (*table.parents, table.variable)] for table in tables]
        self._require_room(self.families, most)
        scopes = [{node for node in family if node not in fixed} for family in self.families]
        moral = nx.Graph(pair for scope in scopes for pair in combinations(scope, 2))
        moral.add_nodes_from(node for node in number.values() if node not in fixed)
        searches = [nx.approximation.treewidth_min_degree]
        searches += [nx.approximation.treewidth_min_fill_in] * (len(moral) <= THOROUGH_NODES)
        tree = min((search(moral)[1] for search in searches), key=lambda bags: sum(map(self._size, bags)))
        self._require_room(tree, most)
        root = next(iter(tree))
        places, self.cliques = {root: 0}, [Clique(sorted(root), -1, [])]
        for above, bag in nx.bfs_edges(tree, root):
            places[bag] = len(places)
            self.cliques.append(Clique(sorted(bag), places[above], sorted(bag & above)))
        self.homes = [next(n for bag, n in places.items() if scope <= bag) for scope in scopes]

    def marginals(self) -> tuple[float, dict[int, Array]]:
        """The log evidence, and each free node's posterior. Impossible evidence has -inf."""
        beliefs, messages = self._collect(np.logaddexp)
        found = {}
        for (nodes, parent, shared), belief, message in zip(self.cliques, beliefs, messages, strict=True):
            # Less its own message, a belief is P(nodes | shared, evidence), which cannot overflow.
            belief -= np.where(message > -np.inf, message, 0)
            np.exp(belief, out=belief)
            if parent >= 0:
                above = beliefs[parent].sum(axis=_other_axes(self.cliques[parent].nodes, shared))
                belief *= above.reshape(message.shape)
            for node in {*nodes} - {*shared}:
                found[node] = belief.sum(axis=_other_axes(nodes, [node]))
        return messages[0].item(), found

    def best(self) -> dict[int, int]:
        """Each free node's state in the most probable explanation (Dawid, 1992)."""
        states: dict[int, int] = {}
        for (nodes, _, shared), belief in zip(self.cliques, self._collect(np.maximum)[0], strict=True):
            rest = belief[tuple(states.get(node, slice(None)) for node in nodes)]
            chosen = map(int, np.unravel_index(rest.argmax(), rest.shape))
            states |= zip((node for node in nodes if node not in shared), chosen, strict=True)
        return states

    def _collect(self, add: np.ufunc) -> tuple[list[Array], list[Array]]:
        """Each clique's product of its tables and its children's messages, and its message to its parent."""
        beliefs = [np.zeros(self._shape(clique.nodes, clique.nodes)) for clique in self.cliques]
        for table, family, home in zip(self.tables, self.families, self.homes, strict=True):
            free = [node for node in family if node not in self.fixed]
            values = table.array[tuple(self.fixed.get(node, slice(None)) for node in family)]
            with np.errstate(divide="ignore"):
                logs = np.log(values).transpose(np.argsort(free))
            beliefs[home] += logs.reshape(self._shape(self.cliques[home].nodes, free))
        messages = []
        for (nodes, parent, shared), belief in zip(self.cliques[::-1], beliefs[::-1], strict=True):
            messages.append(add.reduce(belief, axis=_other_axes(nodes, shared), keepdims=True))
            if parent >= 0:
                beliefs[parent] += messages[-1].reshape(self._shape(self.cliques[parent].nodes, shared))
        return beliefs, messages[::-1]

    def _shape(self, nodes: list[int], among: list[int]) -> list[int]:
        """That in which a table of the nodes `among` lines up with one of `nodes`."""
        return [self.sizes[node] if node in among else 1 for node in nodes]

    def _size(self, nodes: Iterable[int]) -> int:
        return math.prod(self.sizes[node] for node in nodes)

    def _require_room(self, scopes: Iterable[Iterable[int]], most: int) -> None:
        sizes = [*map(self._size, scopes)]
        for what, size, limit in ("largest table", max(sizes), most), ("tables", sum(sizes), 4 * most):
            if size > limit:
                entries = f"{size:,}" if size < 10**18 else f"about 10^{math.log10(size):.0f}"
                raise InputError(
                    f"the network is too large for exact inference: its {what} would have {entries} entries, "
                    f"past the limit of {limit:,}; remove nodes, arrows or states"
                )


def _other_axes(nodes: list[int], kept: list[int]) -> tuple[int, ...]:
    return tuple(axis for axis, node in enumerate(nodes) if node not in kept)
