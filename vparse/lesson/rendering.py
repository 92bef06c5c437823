"""Putting a page's numbers, text, style and scripts into one file."""

from typing import Any

import jinja2
import numpy as np

from vparse import __version__


def render(template: str, numbers: dict[str, Any], **content: object) -> bytes:
    """The template and its scripts both get `numbers`. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vparse.lesson", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    numbers = _plain(numbers)
    page = environment.get_template(template).render(numbers | content, numbers=numbers, version=__version__)
    return page.encode(errors="replace")


def _plain(value: Any) -> Any:
    """Fit for JSON, and without the last digits, which are noise."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value
