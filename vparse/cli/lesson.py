"""`vparse lesson`."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def lesson(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write lesson.html in.")
    ] = Path("lesson"),
    network: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the page of your own noisy-OR network: a TOML, UAI or BIF file."
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write an interactive page that teaches explaining away, and print its path."""
    import vparse

    with progress_bars() as progress:
        page = vparse.write_lesson(output, network, force=force, progress=progress)
    out.print(str(page))
