"""Tables as text in columns, and HTML for a notebook or a page. All text in HTML is escaped."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

Rows = Sequence[Sequence[str]]

_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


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


def address(image: bytes, kind: str) -> str:
    """An SVG or PNG file as a URL that holds it."""
    return f"data:{_TYPES[kind]};base64,{base64.b64encode(image).decode()}"


def html_picture(image: bytes, kind: str, description: str) -> str:
    return f'<p><img src="{address(image, kind)}" alt="{escape(description)}" style="max-width:100%"></p>'


def html_text(content: str) -> str:
    return f"<pre>{escape(content)}</pre>"


def html_table(rows: Rows, caption: str = "") -> str:
    """The first row is the header."""
    cells = ([_cell("td" if n else "th", cell) for cell in row] for n, row in enumerate(rows))
    return _html_rows(cells, caption)


def html_facts(title: str, rows: Mapping[str, object]) -> str:
    """Names and values under a caption."""
    return _html_rows(([_cell("th", name), _cell("td", value)] for name, value in rows.items()), title)


def _cell(tag: str, value: object) -> str:
    text = f"{value:.8g}" if isinstance(value, float) else str(value)
    return f'<{tag} style="text-align:left">{escape(text)}</{tag}>'


def _html_rows(rows: Iterable[list[str]], caption: str) -> str:
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"


def html_page(package: str, template: str, /, **content: object) -> bytes:
    """Fill in a template from the package's `assets`."""
    return _templates(package).get_template(template).render(content).encode(errors="replace")


@cache  # it keeps the templates that it has compiled, which takes longer than filling them in
def _templates(package: str) -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(loader=PackageLoader(package, "assets"), autoescape=True, undefined=StrictUndefined)
    pages.trim_blocks = pages.lstrip_blocks = True
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    pages.filters |= {"counted": counted, "sentence": lambda text: f"{text[:1].upper()}{text[1:]}."}
    return pages
