"""`vparse bench accuracy`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def accuracy(
    sets: Annotated[
        list[str],
        typer.Argument(
            metavar="SET...", help="Folders that hold Train and Test, .toml lists of sets, or: generated."
        ),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py", help="A model to measure. May be repeated.", show_default="default"
        ),
    ] = None,
    ablate: Annotated[
        bool, typer.Option("--ablate", help="Also remove each term of the first model, and its parsing.")
    ] = False,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Fit with this many seeds.")] = 1,
    root: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the paths of a .toml list start.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A set or a group to measure. May be repeated.")
    ] = None,
    detector: options.Detector = None,
    settings: options.Sets = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    as_json: options.Json = False,
) -> None:
    """Compare models on labelled footage, with bootstrap intervals over clips."""
    import vparse

    with progress_bars() as progress:
        result = vparse.bench_accuracy(
            sets,
            model or ["default"],
            ablate=ablate,
            seeds=seeds,
            settings=options.read_settings(settings),
            root=root,
            only=only or (),
            detector=detector,
            jobs=jobs,
            scheduler=scheduler,
            cache=cache,
            progress=progress,
        )
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
