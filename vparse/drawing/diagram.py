"""A plate diagram: placing a graph in columns, and drawing it."""

import io
import random
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, pairwise
from statistics import fmean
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

Slot = Hashable  # a node's name, or (parent, child, column) where an edge passes through a column
Extent = tuple[float, float]  # the room that a slot needs above and below its anchor
PASSAGE = (7.0, 7.0)
SHUFFLES = 40  # from which the columns are sorted


class Layout:
    """A graph in columns, after Sugiyama, Tagawa and Toda (1981). No edge meets a node, and few edges cross.

    Each plate takes a run of columns, and a node stands right of its parents on the same plate.
    """

    def __init__(self, graph: nx.DiGraph, plates: Iterable[str], extents: Mapping[Slot, Extent]) -> None:
        column: dict[Slot, int] = {}
        for plate in plates:
            inside = graph.subgraph(name for name in graph if graph.nodes[name]["plate"] == plate)
            generations = enumerate(nx.topological_generations(inside), max(column.values(), default=-1) + 1)
            column |= {name: n for n, names in generations for name in sorted(names)}
        self.routes: list[list[Slot]] = []  # each edge's slots, from its parent to its child
        for parent, child in graph.edges:
            step = 1 if column[child] > column[parent] else -1
            passages = {(parent, child, n): n for n in range(column[parent] + step, column[child], step)}
            column |= passages.items()
            self.routes.append([parent, *passages, child])
        self.column, self.links = column, nx.Graph(link for route in self.routes for link in pairwise(route))
        self.links.add_nodes_from(column)
        columns = [[slot for slot in column if column[slot] == n] for n in range(max(column.values()) + 1)]
        rng = random.Random(0)
        shuffled = ([rng.sample(slots, len(slots)) for slots in columns] for _ in range(SHUFFLES))
        self.columns = min(map(self._untangled, shuffled), key=self._crossings)  # each from the top down
        self.y = self._heights(extents)  # grows downwards

    def _untangled(self, columns: list[list[Slot]]) -> list[list[Slot]]:
        """Sort each column by the mean place of its neighbours in the last, to and fro."""
        for fixed, free in chain(*map(pairwise, (columns, columns[::-1]) * 2)):
            places = {
                slot: [n for n, other in enumerate(fixed) if other in self.links[slot]] for slot in free
            }
            free.sort(key={slot: fmean(places[slot] or [n]) for n, slot in enumerate(free)}.__getitem__)
        return columns

    def _crossings(self, columns: list[list[Slot]]) -> int:
        total = 0
        for left, right in pairwise(columns):
            ends = [(i, j) for i, a in enumerate(left) for j, b in enumerate(right) if b in self.links[a]]
            total += sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in combinations(ends, 2))
        return total

    def _heights(self, extents: Mapping[Slot, Extent]) -> dict[Slot, float]:
        """Draw each slot towards its neighbours, as far as its column's order and spacing allow.

        That is a least-squares fit under an order, and so an isotonic regression.
        """
        y = dict.fromkeys(self.links, 0.0)
        for slots in (self.columns + self.columns[::-1]) * 15:
            above, below = np.array([extents.get(slot, PASSAGE) for slot in slots]).T
            packed = np.cumsum(above + below) - below
            wanted = [fmean(y[other] for other in self.links[slot] or y) for slot in slots]
            y |= zip(slots, packed + isotonic_regression(wanted - packed).x, strict=True)
        return y


# A plate diagram. Lengths are points at the natural size.

RADIUS, GAP, MARGIN, LINE = 19.0, 40.0, 13.0, 13.0
NAME = FontProperties(family="serif", style="italic", size=14)
TERM = FontProperties(size=9)
INK, FAINT, TERM_INK = "#1c2430", "#5d6775", "#005a8f"
ROUNDED = patches.BoxStyle.Round(0, 8)
_ARROWHEAD = np.array([(-1, 0), (7, 3), (7, -3)])  # its corners, behind the tip of a line that ends level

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
        self, graph: nx.DiGraph, cards: Sequence[Card], captions: Mapping[str, str], key: str, gap: float
    ) -> None:
        self.graph, self.captions, self.key = graph, captions, key
        self.cards: dict[Slot, Card] = {card.name: card for card in cards}
        extents = {name: card.extent for name, card in self.cards.items()}
        self.layout = layout = Layout(graph, captions, extents)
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
            before, tip = np.asarray(line.vertices)[-2:]
            ax.add_patch(patches.Polygon(tip - np.sign(tip[0] - before[0]) * _ARROWHEAD, facecolor=INK, lw=0))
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
        sharing = [slot for slot in self.layout.columns[column] if slot in self.layout.links[node]]
        rise = (sharing.index(beyond) - (len(sharing) - 1) / 2) * min(10, 1.7 * RADIUS / len(sharing))
        reach = self.cards[node].reach - RADIUS + np.sqrt(RADIUS**2 - rise**2)
        x, y = self._centre(node)
        return x + np.sign(column - self.layout.column[node]) * reach, y + rise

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
