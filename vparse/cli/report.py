"""`vparse report`."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def report(
    directory: options.Results,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Labels, as for evaluate; they add the ROC curves and the false detections."
        ),
    ] = None,
    frame: Annotated[
        int | None,
        typer.Option(metavar="N", help="Show the stages of this frame, besides those of the highest events."),
    ] = None,
    clip: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The clip of --frame, if the run has several. Alone, it picks its most abnormal frame.",
        ),
    ] = None,
    scene: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The run's scene, if it is no longer in the file that the run names."
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE.py", help="Your model file, if detect had one.")
    ] = None,
    effort: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR",
            help="The sampler's work on the shown frames' posteriors: 0.25 by default, and 0 for none.",
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a page that shows a run: its videos, its events, and how they were found."""
    from vparse.report.page import write_report
    from vparse.report.rivals import EFFORT

    effort = EFFORT if effort is None else effort
    with progress_bars() as progress:
        page = write_report(
            directory,
            truth,
            clip=clip,
            frame=frame,
            scene=scene,
            model=model,
            effort=effort,
            force=force,
            progress=progress,
        )
    out.print(str(page.absolute()))
