"""The files in which benchmarks draw their plots."""

from pathlib import Path
from typing import TYPE_CHECKING

from vparse.errors import InputError
from vparse.files.writing import atomic
from vparse.types import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = ".png", ".svg", ".pdf"


def require_plot(path: PathLike) -> None:
    """Refuse a file that cannot take a plot. Commands ask before their long work."""
    if Path(path).suffix.lower() not in SUFFIXES or not Path(path).parent.is_dir():
        raise InputError(
            f"cannot write the plot {path}; name a {' or '.join(SUFFIXES)} file in a folder that exists"
        )


def write_plot(path: PathLike, figure: "Figure", dpi: int) -> None:
    """In the format that the file's name asks for."""
    require_plot(path)
    with atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)
