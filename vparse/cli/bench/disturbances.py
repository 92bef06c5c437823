"""`vparse bench disturbances`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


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
    from vparse.video.extent import read_span

    with progress_bars() as progress:
        result = vparse.bench_disturbances(
            scene,
            normal,
            abnormal or None,
            kinds=kind,
            model=model,
            settings=options.read_settings(settings),
            frames=read_span(frames),
            fps=fps,
            jobs=jobs,
            progress=progress,
        )
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
