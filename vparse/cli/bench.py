"""The commands of `vparse bench`."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.options import err, forward, show_bench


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
    from vparse.evaluate.bench.figures import require_plot

    listed = options.read_settings([sweep] if sweep else [], "--sweep")
    if sweep:
        folders = [Path(name, part) for name in sets for part in ("Train", "Test")]
        require_plot(plot, force, (path for folder in folders for path in folder.rglob(f"*{plot.suffix}")))
    values = {key: [value.strip() for value in text.split(",")] for key, text in listed.items()}
    result = forward(vparse.bench_accuracy, locals(), models=model, sweep=values)
    show_bench(result, as_json)
    if sweep:
        result.plot(plot, force=force)
        err.print(f"the sweep is drawn in {plot}")


def disturbances(
    scene: options.SceneFile,
    normal: Annotated[
        list[Path], typer.Argument(metavar="CLIP...", help="Normal clips that the fit has not seen.")
    ],
    abnormal: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="CLIP", help="A clip whose alarms should survive each disturbance. May be repeated."
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Try only this disturbance, such as blurred, shaking or dusk. May be repeated.",
            show_default="all",
        ),
    ] = None,
    model: options.OwnModel = None,
    settings: options.LaterSets = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Count a scene's alarms on clips that are blurred, shaken, relit and otherwise disturbed."""
    import vparse

    show_bench(forward(vparse.bench_disturbances, locals(), kinds=kind), as_json)


def false_alarms(
    clips: options.Clips,
    model: options.Model = "default",
    settings: options.Sets = None,
    ignore: options.Ignore = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Hold each quarter of some normal clips out of a fit, and compare its alarms with the rate asked for."""
    import vparse

    show_bench(forward(vparse.bench_false_alarms, locals()), as_json)


def solver(
    problems: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Files that detect --save-problems wrote, or folders of them. Without any, a made-up crowd."
        ),
    ] = None,
    backend: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py:FUNCTION",
            help="Time only this: fast, plain, exact, cvxpy, baseline, prove, highs, or your own function. "
            "May be repeated.",
        ),
    ] = None,
    tol: options.Tol = 1e-6,
    repeats: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, help="Take the median of this many runs, or of as many as fit in a second."
        ),
    ] = 9,
    within: Annotated[
        float, typer.Option(metavar="NATS", help="How close to the best prove and highs must prove a parse.")
    ] = 1.0,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="The longest that one proof may search.")
    ] = 10.0,
    scaling: Annotated[
        bool, typer.Option(help="Also measure time and memory on made-up crowds of 150 and 1,500 hypotheses.")
    ] = True,
    output: Annotated[
        Path | None, options.output("PLOT.png", "Plot the gap against time here, as PNG, SVG or PDF.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Time backends and proofs. The baseline is plain CVXPY with Clarabel; highs is an integer solver."""
    from vparse.evaluate.bench.figures import require_plot
    from vparse.evaluate.bench.solver import bench_solver

    if output:
        require_plot(output, force, problems or ())
    result = forward(bench_solver, locals(), backends=backend)
    show_bench(result, as_json)
    if output:
        result.save_plot(output, force=force)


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
    from vparse.evaluate.bench.posterior import bench_posterior

    show_bench(forward(bench_posterior, locals(), sources=problems or ()), as_json)


def speed(
    footage: Annotated[
        Path | None,
        typer.Argument(help="A folder that holds Train and Test. Without one, the demo's footage."),
    ] = None,
    model: options.Model = "default",
    scaling: Annotated[
        bool,
        typer.Option(
            "--scaling", help="Also time detect and watch on a clip ten times as long, and detect at 1080p."
        ),
    ] = False,
    colour: Annotated[
        Path | None,
        typer.Option(
            metavar="CLIP", help="Time detect at 1080p on an enlargement of this clip, not of the footage."
        ),
    ] = None,
    clips: Annotated[
        list[Path] | None,
        typer.Option(
            "--clip", metavar="CLIP", help="Also fit and time a clip of another camera. May be repeated."
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="basics|length|1080p|clips", help="Measure only this part. May be repeated."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Time fit, detect and its stages, beside decoding and Farneback's optical flow."""
    import vparse

    show_bench(forward(vparse.bench_speed, locals()), as_json)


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
    from vparse.evaluate.bench.soak import bench_soak

    show_bench(forward(bench_soak, locals()), as_json)
