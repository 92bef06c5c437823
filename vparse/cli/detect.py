"""`vparse detect`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars
from vparse.drawing.tables import counted


def detect(
    scene: options.SceneFile,
    clips: options.Clips,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")
    ],
    pixels: Annotated[
        bool, typer.Option("--pixels", help="Write each frame's map of pixel scores, in pixels.npz.")
    ] = False,
    video: Annotated[bool, typer.Option("--video", help="Write each clip, annotated, as video.mp4.")] = False,
    save_problems: Annotated[
        bool,
        typer.Option("--save-problems", help="Write each window's problem into problems/, for vparse solve."),
    ] = False,
    prove: Annotated[
        bool,
        typer.Option(
            "--prove",
            help="Score parses that are proved within 1 nat of the best, or as close as 10 s a window allow.",
        ),
    ] = False,
    model: options.OwnModel = None,
    settings: options.LaterSets = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    tracks: options.Tracks = False,
    join: options.Join = False,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When the first frame was taken, in ISO 8601, if the file states no time or a wrong one. "
            "For one clip, or with --join.",
        ),
    ] = None,
    detections: options.Detections = None,
    detector: options.Detector = None,
    classes: options.Classes = None,
    zone: options.Zone = None,
    backend: options.Backend = "auto",
    verify: options.Verify = "sample",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Score clips with a scene, and find their abnormal events."""
    import vparse
    from vparse.parallel.pool import PARSING, open_pool

    with open_pool(1 if scheduler else jobs, None, PARSING), progress_bars() as progress:
        from vparse.video.extent import read_span

        run = vparse.detect(
            scene,
            clips,
            output,
            model=model,
            settings=options.read_settings(settings),
            pixels=pixels,
            video=video,
            save_problems=save_problems,
            prove=prove,
            frames=read_span(frames),
            fps=fps,
            tracks=tracks,
            join=join,
            start=start,
            detections=detections,
            detector=detector,
            classes=classes,
            zone=zone or (),
            backend=backend,
            verify=verify,
            jobs=jobs,
            scheduler=scheduler,
            cache=cache,
            force=force,
            progress=progress,
        )
    found: dict[str, dict[str, Any]] = {
        name: {"first": clip.first, "last": clip.last, "events": [*map(asdict, clip.events())]}
        for name, clip in run.clips.items()
        if clip.state == "finished" and not clip.earlier
    }
    if as_json:
        facts = {"directory": str(output), "threshold": run.scene["threshold"], "clips": found}
        out.print(json.dumps(facts | ({"parse_distance": run.parse_distance} if prove else {})))
        return
    for name, each in found.items():
        out.print(
            f"{name}: frames {each['first']} to {each['last']}, {counted(len(each['events']), 'event')}"
        )
    if run.parse_distance is not None:
        out.print(f"every parse is proved within {run.parse_distance:.3g} nats of the best")
