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
        typer.Argument(help="Problem files, or folders of them. Without any, random networks of 40 causes."),
    ] = None,
    most: Annotated[int, typer.Option(min=1, help="Try so many problems, evenly spaced.")] = 6,
    as_json: options.Json = False,
) -> None:
    """Compare sampled posteriors with exact ones, and with each other."""
    from vparse.bench.posterior import bench_posterior

    with progress_bars() as progress:
        result = bench_posterior(problems or (), most, progress)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        out.print(repr(result))
