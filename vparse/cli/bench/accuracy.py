"""`vparse bench accuracy`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import err, out, progress_bars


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
    sweep: Annotated[
        str | None, typer.Option(metavar="KEY=A,B,C", help="Measure each model at these values of a setting.")
    ] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE.png", help="Where a sweep is drawn.")] = Path(
        "sweep.png"
    ),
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
    from vparse.bench.accuracy.sweep import require_plot

    listed = options.read_settings([sweep] if sweep else [], "--sweep")
    if sweep:
        require_plot(plot)
    with progress_bars() as progress:
        result = vparse.bench_accuracy(
            sets,
            model or ["default"],
            ablate=ablate,
            sweep={key: [each.strip() for each in text.split(",")] for key, text in listed.items()},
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
    if sweep:
        result.plot(plot)
        err.print(f"the sweep is drawn in {plot}")
