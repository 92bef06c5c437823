"""Tables for a notebook."""

from collections.abc import Mapping
from html import escape


def html_facts(title: str, rows: Mapping[str, object]) -> str:
    """Names and values under a caption, all escaped."""
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td>{escape(_text(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f"<table><caption>{escape(title)}</caption>{cells}</table>"


def _text(value: object) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)
