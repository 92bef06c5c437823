"""Putting the lesson's numbers, text, style and scripts into one file."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from vparse import __version__
from vparse.errors import InputError
from vparse.figures.diagram import write_diagram
from vparse.files import atomic
from vparse.lesson import curves, networks
from vparse.lesson.crowd import crowd
from vparse.lesson.descent import descent
from vparse.models import stvp
from vparse.types import PathLike, Progress, silent

PAGE = "lesson.html"


def write_lesson(directory: PathLike, *, progress: Progress = silent) -> Path:
    """Write the lesson on explaining away as one page that needs no network, and return its path."""
    path = Path(directory, PAGE)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {directory}: {error.strerror}; choose a writable folder") from error
    with atomic(path) as file:
        file.write(_render(_numbers(progress)).encode())
    return path


def _numbers(progress: Progress) -> dict[str, Any]:
    parts = networks.alarm, networks.overlap, networks.separation, curves.fractional, curves.phi, curves.cones
    numbers = {}
    for done, part in enumerate((*parts, descent)):
        progress("solving the small networks", done, len(parts) + 1)
        numbers[part.__name__] = part()
    progress("solving the small networks", len(numbers), len(numbers))
    return _plain(numbers | {"crowd": crowd(progress)})


def _plain(value: Any) -> Any:
    """Fit for JSON, with no more digits than the page could show."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return round(value, 8) if isinstance(value, float) else value


def _render(numbers: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vparse.lesson", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    write_diagram(stvp(), drawing := io.BytesIO(), "svg")
    diagram = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    template = environment.get_template("lesson.html")
    return template.render(numbers, numbers=numbers, diagram=diagram, version=__version__)
