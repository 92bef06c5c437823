"""Pieces of HTML with which an object shows itself in a notebook. All text is escaped."""

import base64
from html import escape

from vparse.drawing.tables import Rows

_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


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
