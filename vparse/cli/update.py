"""`vparse update`."""

import json
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars
from vparse.cli.fit import alarm_facts, alarm_sentence


def update(
    scene: options.SceneFile,
    clips: options.Clips,
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="SCENE", help="The scene file to write. It may be the old one."
        ),
    ],
    frames: options.Frames = "1:",
    box: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,W,H", help="Only the event with this box is normal, as events.jsonl gives it."
        ),
    ] = None,
    model: options.OwnModel = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help=f"Change a setting first; the new scene keeps it. {options.AFTER_FIT} May be repeated.",
        ),
    ] = None,
    fps: options.Fps = None,
    tracks: options.Tracks = False,
    join: options.Join = False,
    detections: options.Detections = None,
    detector: options.Detector = None,
    classes: options.Classes = None,
    jobs: options.Jobs = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Add footage that is normal to a scene, as after a false alarm."""
    import vparse
    from vparse.files.writing import require_replaceable
    from vparse.video.extent import read_span

    inputs = chain(options.code_files(model), options.footage_files(clips, detections, tracks))
    require_replaceable(output, "scene", inputs=inputs, force=force)
    with progress_bars() as progress:
        updated = vparse.update(
            scene,
            clips,
            model=model,
            settings=options.read_settings(settings),
            frames=read_span(frames),
            box=box,
            fps=fps,
            tracks=tracks,
            join=join,
            detections=detections,
            detector=detector,
            classes=classes,
            jobs=jobs,
            progress=progress,
        )
    updated.save(output, force=force)
    if as_json:
        out.print(json.dumps({"scene": str(output), **alarm_facts(updated)}))
    else:
        out.print(f"{output}: {repr(updated)[1:-1]}\n{alarm_sentence(updated)}")
