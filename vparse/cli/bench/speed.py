"""`vparse bench speed`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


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

    with progress_bars() as progress:
        result = vparse.bench_speed(
            footage,
            model,
            scaling=scaling,
            colour=colour,
            clips=clips or (),
            only=only or (),
            progress=progress,
        )
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
