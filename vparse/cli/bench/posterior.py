"""`vparse bench posterior`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def posterior(
    problems: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Files that detect --save-problems wrote, or folders of them. "
            "Without any, random networks of 40 causes."
        ),
    ] = None,
    most: Annotated[
        int, typer.Option(metavar="N", min=1, help="Try at most this many problems, evenly spaced.")
    ] = 6,
    as_json: options.Json = False,
) -> None:
    """Compare sampled posteriors with exact ones, and with each other."""
    from vparse.bench.posterior import bench_posterior

    with progress_bars() as progress:
        result = bench_posterior(problems or (), most, progress)
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
