"""The commands of `vparse bench`."""

from pathlib import Path
from typing import Annotated, TypedDict, Unpack

import vparse
from vparse.cli import options
from vparse.cli.options import Force, Json, SceneFile, argument, err, option, show_bench, with_bars


class Accuracy(options.Cluster, total=False):
    models: Annotated[
        list[str],
        option(
            "--model NAME|FILE.py",
            "A model to measure: default, stvp, svp, paper, or a model file. May be repeated.",
            show_default="default",
        ),
    ]
    ablate: Annotated[bool, "Also measure the first model without each term in turn, and without parsing."]
    seeds: Annotated[int, option("N", "Fit with this many seeds; a figure is their mean.", 1, min=1)]
    root: Annotated[Path, "DIR", "Where the paths in a .toml list start; by default, at its folder."]
    only: Annotated[list[str], "NAME", "Measure only this set, or this group of sets."]
    detector: Annotated[
        str,
        "MODEL",
        "Also measure each model with this pretrained detector and, on true boxes, the detector alone. "
        "Give its name on the Hugging Face hub, or its folder.",
    ]
    settings: options.Sets
    jobs: options.Jobs


def accuracy(
    sets: Annotated[
        list[str],
        argument(
            "SET...",
            "Folders that hold Train and a labelled Test, .toml lists of sets, or the word generated for "
            "four rendered sets.",
        ),
    ],
    sweep: Annotated[
        str | None, "KEY=A,B,C", "Measure each model at these values of one setting. Not with --ablate."
    ],
    plot: Annotated[Path, "FILE.png", "Where --sweep is drawn, as PNG, SVG or PDF.", "sweep.png"],
    force: Force,
    as_json: Json,
    **given: Unpack[Accuracy],
) -> None:
    """Compare models on labelled footage, with bootstrap intervals over clips."""
    from vparse.evaluate.bench.output import require_plot

    listed = options.read_settings([sweep] if sweep else [], "--sweep")
    if sweep:
        folders = [Path(name, part) for name in sets for part in ("Train", "Test")]
        require_plot(plot, force, (path for folder in folders for path in folder.rglob(f"*{plot.suffix}")))
    values = {key: [value.strip() for value in text.split(",")] for key, text in listed.items()}
    show_bench(result := with_bars(vparse.bench_accuracy, sets, sweep=values, **given), as_json)
    if sweep:
        result.plot(plot, force=force)
        err.print(f"the sweep is drawn in {plot}")


class Disturbances(options.FittedScene, options.Reading, total=False):
    normal: Annotated[list[Path], argument("CLIP...", "Normal clips that the fit has not seen.")]
    abnormal: Annotated[list[Path], "CLIP", "A clip whose alarms should survive each disturbance."]
    kinds: Annotated[list[str], "--kind NAME", "Try only this disturbance, such as blurred, shaking or dusk."]


def disturbances(scene: SceneFile, as_json: Json, **given: Unpack[Disturbances]) -> None:
    """Count a scene's alarms on clips that are blurred, shaken, relit and otherwise disturbed."""
    show_bench(with_bars(vparse.bench_disturbances, scene, **given), as_json)


class FalseAlarms(options.NewScene, options.Reading, total=False):
    clips: options.Clips


def false_alarms(as_json: Json, **given: Unpack[FalseAlarms]) -> None:
    """Hold each quarter of some normal clips out of a fit, and compare its alarms with the rate asked for."""
    show_bench(with_bars(vparse.bench_false_alarms, **given), as_json)


_PROBLEMS = "Files that detect --save-problems wrote, or folders of them. Without any,"


class Solver(TypedDict, total=False):
    problems: Annotated[list[Path], argument("[PROBLEMS]...", f"{_PROBLEMS} a made-up crowd.", None)]
    backends: Annotated[
        list[str],
        "--backend NAME|FILE.py:FUNCTION",
        "Time only this: fast, plain, exact, cvxpy, baseline, prove, highs, backward, diffcp, or your own.",
    ]
    tol: options.Tol
    repeats: Annotated[
        int, option("N", "Take the median of this many runs, or of as many as fit in a second.", 9, min=1)
    ]
    within: Annotated[float, "NATS", "How close to the best prove and highs must prove a parse.", 1.0]
    seconds: Annotated[float, "S", "The longest that one proof may search.", 10.0]
    scaling: Annotated[
        bool,
        "--scaling/--no-scaling",
        "Also measure time and memory on made-up crowds of 150 and 1,500 hypotheses.",
        True,
    ]


def solver(
    output: Annotated[
        Path | None, "-o --output PLOT.png", "Plot the gap against time here, as PNG, SVG or PDF."
    ],
    profile: Annotated[
        Path | None, "PICTURE", "Draw the performance profile here: by default over the bank, without proofs."
    ],
    force: Force,
    as_json: Json,
    **given: Unpack[Solver],
) -> None:
    """Time backends and proofs. The baseline is plain CVXPY with Clarabel; highs is an integer solver."""
    from vparse.evaluate.bench.output import require_plot

    for picture in filter(None, (output, profile)):
        require_plot(picture, force, [*given.get("problems", ()), *[output] * (picture is profile)])
    if profile:
        given = Solver(problems=[Path("bank:")], backends=["fast", "cvxpy", "baseline"]) | given
        given["scaling"] = False
    show_bench(result := with_bars(vparse.bench_solver, **given), as_json)
    if output:
        result.save_plot(output, force=force)
    if profile:
        result.save_profile(profile, force=force)


def posterior(
    problems: Annotated[
        list[Path] | None, argument("[PROBLEMS]...", f"{_PROBLEMS} random networks of 40 causes.", None)
    ],
    most: Annotated[int, option("N", "Try at most this many problems, evenly spaced.", 6, min=1)],
    as_json: Json,
) -> None:
    """Compare sampled posteriors with exact ones, and with each other."""
    from vparse.evaluate.bench.posterior import bench_posterior

    show_bench(with_bars(bench_posterior, problems or (), most), as_json)


class Speed(TypedDict, total=False):
    footage: Annotated[
        Path,
        argument("[FOOTAGE]", "A folder that holds Train and Test. Without one, the demo's footage.", None),
    ]
    model: options.Model
    scaling: Annotated[bool, "Also time detect, watch and tracks on ten times the frames, and 1080p."]
    colour: Annotated[
        Path, "CLIP", "Time detect at 1080p on an enlargement of this clip, not of the footage."
    ]
    clips: Annotated[list[Path], "--clip CLIP", "Also fit and time a clip of another camera."]
    only: Annotated[list[str], "PART", "Measure only basics, length, 1080p, clips, commands, or one command."]


def speed(as_json: Json, **given: Unpack[Speed]) -> None:
    """Time each command, and detect's stages beside Farneback's optical flow. It takes half an hour."""
    show_bench(with_bars(vparse.bench_speed, **given), as_json)


def soak(
    frames: Annotated[int, "N", "The rendered frames to watch: 10,000 or more.", 1_000_000],
    keep: Annotated[str, "7d|10GB", "The age or size that watch gets as --keep.", "20MB"],
    as_json: Json,
) -> None:
    """Run watch for long, and show its memory, time, open files, threads and disk. Linux only."""
    from vparse.evaluate.bench.soak import bench_soak

    show_bench(with_bars(bench_soak, frames, keep), as_json)
