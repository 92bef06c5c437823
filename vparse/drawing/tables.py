"""Tables, as text in columns and as HTML for a notebook or a page. All text in HTML is escaped."""

import base64
import math
from collections.abc import Mapping, Sequence
from html import escape

Rows = Sequence[Sequence[str]]

_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


class Tabular:
    """A result whose `repr` is a table, which a notebook should show as it is."""

    def _repr_html_(self) -> str:
        return html_text(repr(self))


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


def address(image: bytes, kind: str) -> str:
    """An SVG or PNG file as a URL that holds it."""
    return f"data:{_TYPES[kind]};base64,{base64.b64encode(image).decode()}"


def html_picture(image: bytes, kind: str, description: str) -> str:
    return f'<p><img src="{address(image, kind)}" alt="{escape(description)}" style="max-width:100%"></p>'


def html_text(content: str) -> str:
    return f"<pre>{escape(content)}</pre>"


def html_table(rows: Rows, caption: str = "") -> str:
    """The first row is the header."""
    lines = (
        "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in row)
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"


def html_facts(title: str, rows: Mapping[str, object]) -> str:
    """Names and values under a caption, all escaped."""
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td>{escape(_text(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f"<table><caption>{escape(title)}</caption>{cells}</table>"


def _text(value: object) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)
