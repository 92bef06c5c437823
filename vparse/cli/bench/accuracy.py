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
            metavar="SET...",
            help="Folders that hold Train and a labelled Test, .toml lists of sets, or the word generated "
            "for four rendered sets.",
        ),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py",
            help="A model to measure: default, stvp, svp, paper, or a model file. May be repeated.",
            show_default="default",
        ),
    ] = None,
    ablate: Annotated[
        bool,
        typer.Option(
            "--ablate", help="Also measure the first model without each term in turn, and without parsing."
        ),
    ] = False,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Measure each model at these values of one setting. Not with --ablate."
        ),
    ] = None,
    plot: Annotated[
        Path, typer.Option(metavar="FILE.png", help="Where --sweep is drawn, as PNG, SVG or PDF.")
    ] = Path("sweep.png"),
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="Fit with this many seeds; a figure is their mean.")
    ] = 1,
    root: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the paths in a .toml list start; by default, at its folder."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Measure only this set, or this group of sets. May be repeated."),
    ] = None,
    detector: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL",
            help="Also measure each model with this pretrained detector and, on true boxes, the detector "
            "alone. Give its name on the Hugging Face hub, or its folder.",
        ),
    ] = None,
    settings: options.Sets = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Compare models on labelled footage, with bootstrap intervals over clips."""
    import vparse
    from vparse.bench.plots import require_plot

    listed = options.read_settings([sweep] if sweep else [], "--sweep")
    if sweep:
        folders = [Path(name, part) for name in sets for part in ("Train", "Test")]
        require_plot(plot, force, (path for folder in folders for path in folder.rglob(f"*{plot.suffix}")))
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
        result.plot(plot, force=force)
        err.print(f"the sweep is drawn in {plot}")
