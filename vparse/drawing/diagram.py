"""A plate diagram: placing a graph in columns, and drawing it."""

import io
import random
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any
from unicodedata import east_asian_width

import networkx as nx
import numpy as np
from matplotlib import patches, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from scipy.optimize import isotonic_regression

from vparse.types import Array

# Placing a graph in columns, after Sugiyama: no edge passes through a node, and few edges cross.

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


def _lay_out(graph: nx.DiGraph, plates: Iterable[str], extents: Mapping[Slot, Extent]) -> Layout:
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


# A plate diagram. Lengths are points at the natural size.

RADIUS, GAP, MARGIN, LINE = 19.0, 40.0, 13.0, 13.0
NAME = FontProperties(family="serif", style="italic", size=14)
TERM = FontProperties(size=9)
INK, FAINT, TERM_INK = "#1c2430", "#5d6775", "#005a8f"
ROUNDED = patches.BoxStyle.Round(0, 8)

_STYLES: dict[str, dict[str, Any]] = {
    "observed": {"facecolor": "#d3d8df"},
    "inferred": {"facecolor": "white"},
    "read-out": {"facecolor": "white", "linestyle": (0, (3, 2))},
}


def _width(text: str, font: FontProperties) -> float:
    """The font has no East Asian script, which a browser sets in squares."""
    narrow = "".join(letter for letter in text if east_asian_width(letter) not in ("W", "F"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        width = text_to_path.get_text_width_height_descent(narrow, font, ismath=False)[0]
    return width + font.get_size() * (len(text) - len(narrow))


@dataclass(frozen=True)
class Card:
    """A node's disc, which a long name stretches, and the lines under it."""

    name: str
    role: str  # observed, inferred or read-out
    lines: Sequence[str] = ()

    @property
    def reach(self) -> float:
        return max(RADIUS, _width(self.name, NAME) / 2 + 9)

    @property
    def width(self) -> float:
        return max([2 * self.reach, *(_width(line, TERM) for line in self.lines)])

    @property
    def extent(self) -> tuple[float, float]:
        return RADIUS + 7, RADIUS + 7 + LINE * len(self.lines)


class Diagram:
    """Plates side by side. Edges run level within a column, and bend between columns.

    The graph's nodes have the attribute `plate`, and its edges may have a `width`. `captions` are those of
    the plates, from the left, and `key` says what the cards' lines are.
    """

    def __init__(
        self,
        graph: nx.DiGraph,
        cards: Sequence[Card],
        captions: Mapping[str, str],
        key: str = "",
        gap: float = GAP,
    ) -> None:
        self.graph, self.captions, self.key = graph, captions, key
        self.cards: dict[Slot, Card] = {card.name: card for card in cards}
        extents = {name: card.extent for name, card in self.cards.items()}
        self.layout = layout = _lay_out(graph, captions, extents)
        self.spans: list[tuple[float, float]] = []
        self.plates: dict[str, tuple[float, float]] = {}
        edge = -gap
        for slots in layout.columns:
            stacked = [card for card in cards if card.name in slots]
            plate, width = graph.nodes[stacked[0].name]["plate"], max(card.width for card in stacked)
            if plate not in self.plates:
                edge, width = edge + MARGIN, max(width, _width(captions[plate], TERM))
            left = edge + gap
            edge = left + width
            self.spans.append((left, edge))
            self.plates[plate] = self.plates.get(plate, self.spans[-1])[0], edge
        self.top = min(y - extents.get(slot, PASSAGE)[0] for slot, y in layout.y.items()) - MARGIN / 2
        self.bottom = max(y + extents.get(slot, PASSAGE)[1] for slot, y in layout.y.items()) + 2 * LINE
        self.size = max(edge + 2 * MARGIN, 330), self.bottom - self.top + 3.5 * MARGIN
        self.inches = self.size[0] / 72, self.size[1] / 72

    def image(self, kind: str) -> bytes:
        """A file of this format, at the natural size and without pyplot. Equal graphs give equal bytes."""
        figure, file = Figure(self.inches), io.BytesIO()
        self.draw(figure.add_axes((0, 0, 1, 1)))
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "vparse"}), warnings.catch_warnings():
            if kind == "svg":  # its text is set in the viewer's fonts
                warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure.savefig(file, format=kind, dpi=200, metadata=undated)
        return file.getvalue()

    def draw(self, ax: Axes) -> None:
        ax.set(xlim=(-MARGIN / 2, self.size[0] - MARGIN / 2), aspect="equal")
        ax.set_ylim(self.top - MARGIN / 2 + self.size[1], self.top - MARGIN / 2)
        ax.set_axis_off()
        room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
        scale = float(np.min(room / self.size))

        def write(x: float, y: float, text: str, font: FontProperties, ink: str, ha: str = "center") -> None:
            label = ax.text(x, y, text, font=font, color=ink, ha=ha, va="center_baseline", parse_math=False)
            label.set_fontsize(font.get_size() * scale)

        def disc(x: float, y: float, reach: float, radius: float, role: str, gid: str | None = None) -> None:
            outline = _stadium(x, y, reach, radius)
            ax.add_patch(patches.PathPatch(outline, edgecolor=INK, lw=1.2 * scale, gid=gid, **_STYLES[role]))

        for plate, (left, right) in self.plates.items():
            size = right - left + 2 * MARGIN, self.bottom - self.top
            style: dict[str, Any] = {"facecolor": "#f6f7f9", "edgecolor": "#9aa3af", "gid": f"plate {plate}"}
            ax.add_patch(patches.FancyBboxPatch((left - MARGIN, self.top), *size, ROUNDED, lw=scale, **style))
            write(right + MARGIN / 2, self.bottom - 10, self.captions[plate], TERM, FAINT, "right")
        for route in self.layout.routes:
            line, gid = self._path(route), f"edge {route[0]} to {route[-1]}"
            width = scale * self.graph.edges[route[0], route[-1]].get("width", 1)
            ax.add_patch(patches.PathPatch(line, fill=False, edgecolor=INK, lw=width, gid=gid))
            ax.add_patch(patches.Polygon(_arrowhead(line), facecolor=INK, lw=0))
        for name, card in self.cards.items():
            x, y = self._centre(name)
            disc(x, y, card.reach, RADIUS, card.role, f"node {name}")
            write(x, y, card.name, NAME, INK)
            for n, term in enumerate(card.lines):
                write(x, y + RADIUS + 9 + n * LINE, term, TERM, TERM_INK)
        x, y = MARGIN / 2, self.bottom + 1.5 * MARGIN
        used = {card.role for card in self.cards.values()}
        for role in (role for role in _STYLES if role in used):
            disc(x, y, 6, 6, role)
            write(x + 10, y, role, TERM, FAINT, "left")
            x += _width(role, TERM) + 32
        write(x - 6, y, self.key, TERM, TERM_INK, "left")

    def _centre(self, slot: Slot) -> tuple[float, float]:
        return sum(self.spans[self.layout.column[slot]]) / 2, self.layout.y[slot]

    def _port(self, route: list[Slot], end: int) -> tuple[float, float]:
        """Where a route meets its parent (`end` 0) or its child (-1). Edges on one side of a disc fan out."""
        node, beyond = route[end], route[1 if end == 0 else -2]
        column = self.layout.column[beyond]
        sharing = [slot for slot in self.layout.columns[column] if slot in set(self._neighbours(node))]
        rise = (sharing.index(beyond) - (len(sharing) - 1) / 2) * min(10, 1.7 * RADIUS / len(sharing))
        reach = self.cards[node].reach - RADIUS + np.sqrt(RADIUS**2 - rise**2)
        x, y = self._centre(node)
        return x + np.sign(column - self.layout.column[node]) * reach, y + rise

    def _neighbours(self, node: Slot) -> Iterator[Slot]:
        for route in self.layout.routes:
            yield from (near for end, near in (route[:2], route[:-3:-1]) if end == node)

    def _path(self, route: list[Slot]) -> Path:
        start, finish = self._port(route, 0), self._port(route, -1)
        heights = [start[1], *(self.layout.y[slot] for slot in route[1:-1]), finish[1]]
        ahead = int(finish[0] > start[0])
        points, codes = [start], [Path.MOVETO]
        for (a, y0), (b, y1) in pairwise(zip(route, heights, strict=True)):
            x0, x1 = self.spans[self.layout.column[a]][ahead], self.spans[self.layout.column[b]][1 - ahead]
            if b == route[-1]:
                x1 += 8 * np.sign(x0 - x1)  # a straight run for the arrowhead
            points += [(x0, y0), ((x0 + x1) / 2, y0), ((x0 + x1) / 2, y1), (x1, y1)]
            codes += [Path.LINETO, *[Path.CURVE4] * 3]
        return Path([*points, finish], [*codes, Path.LINETO])


def _stadium(x: float, y: float, reach: float, radius: float) -> Path:
    """Two half circles, joined by straight lines."""
    half = Path.arc(-90, 90)
    right = np.asarray(half.vertices) * radius + (reach - radius, 0)
    codes = [*half.codes, Path.LINETO, *half.codes[1:], Path.CLOSEPOLY]  # type: ignore[misc, index]
    return Path(np.vstack([right, -right, right[:1]]) + np.array([x, y]), codes)


def _arrowhead(line: Path) -> Array:
    """The corners of a head for a line that ends level."""
    before, tip = np.asarray(line.vertices)[-2:]
    return tip - np.sign(tip[0] - before[0]) * np.array([(-1, 0), (7, 3), (7, -3)])
