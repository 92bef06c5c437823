"""What all benchmarks give: progress, tables, JSON and plots."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from vparse.drawing.tables import html_text
from vparse.errors import InputError
from vparse.io.writing import atomic, require_replaceable
from vparse.types import PathLike, Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")


def tracked(items: Iterable[T], progress: Progress, stage: str, total: int | None) -> Iterator[T]:
    """The items. Each counts as done when the next is asked for."""
    progress(stage, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        progress(stage, done, total)


@dataclass(frozen=True)
class Bench:
    """A benchmark's result. Its fields and properties are its figures, and it prints as its `sections`."""

    def sections(self) -> Iterable[str]:
        """Its tables and sentences. Empty ones are passed over."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON: arrays are left out, and what is infinite is None."""

        def plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
            return {name: None if v == math.inf else v for name, v in fields if not isinstance(v, np.ndarray)}

        derived = [name for name, member in vars(type(self)).items() if isinstance(member, property)]
        return asdict(self, dict_factory=plain) | {name: getattr(self, name) for name in derived}

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, self.sections()))

    def _repr_html_(self) -> str:
        return html_text(repr(self))


def table(formats: Mapping[str, str], rows: Iterable[Iterable[object]]) -> str:
    """A table that pastes into Markdown. `formats` has each column's title, and the format of its values.

    A column with a format is set right. None makes an empty cell, and an empty column is left out.
    """
    columns = []
    for (title, form), *values in zip(formats.items(), *rows, strict=True):
        if any(cells := ["" if value is None else format(value, form) for value in values]):
            width = max(3, *map(len, (title, *cells)))
            pad, end = (str.rjust, ":") if form else (str.ljust, "-")
            columns.append([pad(cell, width) for cell in (title, end.rjust(width, "-"), *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def require_plot(path: PathLike, force: bool, inputs: Iterable[object] = ()) -> str:
    """Refuse a file that cannot take a plot, and return the format that its name asks for."""
    require_replaceable(path, "picture", inputs=inputs, force=force)
    if (kind := Path(path).suffix[1:].lower()) not in ("svg", "png", "pdf"):
        raise InputError(f"cannot tell which format {path} is to have; end it in .svg, .png or .pdf")
    return kind


def write_plot(path: PathLike, figure: "Figure", dpi: int, force: bool) -> None:
    kind = require_plot(path, force)
    with atomic(path) as file:
        figure.savefig(file, format=kind, dpi=dpi)
