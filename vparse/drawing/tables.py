"""Text in columns."""

import html
import math
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


class Tabular:
    """A result whose `repr` is a table, which a notebook should show as it is."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def decimal(value: float | None) -> str:
    """A cell with one decimal place; empty for a figure that is not defined."""
    return "" if value is None or math.isnan(value) else f"{value:.1f}"


def counted(count: int, noun: str) -> str:
    """As in "1 clip" and "1,200 frames"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aligned(rows: Rows, right: Sequence[int] = (), indent: int = 0) -> str:
    """A line for each row. The columns numbered in `right` are set right, and the others left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        ((str.rjust if n in right else str.ljust)(cell, widths[n]) for n, cell in enumerate(row))
        for row in rows
    )
    return "\n".join(" " * indent + "  ".join(row).rstrip() for row in cells)


def table(header: Sequence[str], rows: Rows, texts: int = 1) -> str:
    """A table that pastes into Markdown. The first `texts` columns are set left; empty ones are left out."""
    columns = []
    for n, (title, *cells) in enumerate(zip(header, *rows, strict=True)):
        if any(cells):
            width = max(3, *map(len, (title, *cells)))
            rule = "-" * width if n < texts else "-" * (width - 1) + ":"
            columns.append(
                [(str.ljust if n < texts else str.rjust)(cell, width) for cell in (title, rule, *cells)]
            )
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
