"""Placing a graph in columns, after Sugiyama: no edge passes through a node, and few edges cross."""

import random
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

Slot = Hashable  # a node's name, or (parent, child, column) where an edge passes through a column
Extent = tuple[float, float]  # the room that a slot needs above and below its anchor
PASSAGE = (7.0, 7.0)


@dataclass(frozen=True)
class Layout:
    """Columns of slots, from the top down, and each edge's slots from its parent to its child."""

    columns: list[list[Slot]]
    column: dict[Slot, int]
    y: dict[Slot, float]  # grows downwards
    routes: list[list[Slot]]


def lay_out(graph: nx.DiGraph, plates: Iterable[str], extents: Mapping[Slot, Extent]) -> Layout:
    """Each plate takes a run of columns, and a node stands right of its parents on the same plate."""
    column: dict[Slot, int] = {}
    for plate in plates:
        inside = graph.subgraph(name for name in graph if graph.nodes[name]["plate"] == plate)
        generations = enumerate(nx.topological_generations(inside), max(column.values(), default=-1) + 1)
        column |= {name: n for n, names in generations for name in sorted(names)}
    routes: list[list[Slot]] = []
    for parent, child in graph.edges:
        step = 1 if column[child] > column[parent] else -1
        passages = {(parent, child, n): n for n in range(column[parent] + step, column[child], step)}
        column |= passages.items()
        routes.append([parent, *passages, child])
    links = nx.Graph(link for route in routes for link in pairwise(route))
    links.add_nodes_from(column)
    columns = [[slot for slot in column if column[slot] == n] for n in range(max(column.values()) + 1)]
    rng = random.Random(0)
    columns = min((_untangled(columns, links, rng) for _ in range(40)), key=lambda c: _crossings(c, links))
    return Layout(columns, column, _heights(columns, links, extents), routes)


def _untangled(columns: list[list[Slot]], links: nx.Graph, rng: random.Random) -> list[list[Slot]]:
    """From a shuffle, sort each column by the mean place of its neighbours in the last, to and fro."""
    columns = [rng.sample(slots, len(slots)) for slots in columns]
    for sweep in (columns, columns[::-1]) * 2:
        for fixed, free in pairwise(sweep):
            places = {slot: [n for n, other in enumerate(fixed) if other in links[slot]] for slot in free}
            means = {slot: np.mean(places[slot] or n) for n, slot in enumerate(free)}
            free.sort(key=means.__getitem__)
    return columns


def _crossings(columns: list[list[Slot]], links: nx.Graph) -> int:
    total = 0
    for left, right in pairwise(columns):
        ends = [(i, j) for i, a in enumerate(left) for j, b in enumerate(right) if b in links[a]]
        total += sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in combinations(ends, 2))
    return total


def _heights(columns: list[list[Slot]], links: nx.Graph, extents: Mapping[Slot, Extent]) -> dict[Slot, float]:
    """Draw each slot towards its neighbours, as far as its column's order and spacing allow."""
    y = dict.fromkeys(links, 0.0)
    for slots in (columns + columns[::-1]) * 15:
        above, below = np.array([extents.get(slot, PASSAGE) for slot in slots]).T
        packed = np.cumsum(above + below) - below
        wanted = [np.mean([y[other] for other in links[slot]] or np.mean([*y.values()])) for slot in slots]
        y |= zip(slots, packed + isotonic_regression(wanted - packed).x, strict=True)
    return y
