"""`vparse bench soak`."""

import json
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def soak(
    frames: Annotated[
        int, typer.Option(metavar="N", help="The rendered frames to watch: 10,000 or more.")
    ] = 1_000_000,
    keep: Annotated[
        str, typer.Option(metavar="7d|10GB", help="The age or size that watch gets as --keep.")
    ] = "20MB",
    as_json: options.Json = False,
) -> None:
    """Run watch for long, and show its memory, time, open files, threads and disk. Linux only."""
    from vparse.bench.soak import bench_soak

    with progress_bars() as progress:
        result = bench_soak(frames, keep, progress)
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
