"""The files in which benchmarks draw their plots."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from vparse.errors import InputError
from vparse.files.writing import atomic, require_replaceable
from vparse.types import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = ".png", ".svg", ".pdf"


def require_plot(path: PathLike, force: bool, inputs: Iterable[object] = ()) -> None:
    """Refuse a file that cannot take a plot. Commands ask before their long work."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write the plot {path}; name a {' or '.join(SUFFIXES)} file")
    require_replaceable(path, "picture", inputs=inputs, force=force)


def write_plot(path: PathLike, figure: "Figure", dpi: int, force: bool) -> None:
    """In the format that the file's name asks for."""
    require_plot(path, force)
    with atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)
