"""`vparse demo`."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def demo(
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="DIR", help="The folder for the clips, the scene and the results."
        ),
    ] = Path("vparse-demo"),
    jobs: options.Jobs = None,
    force: options.Force = False,
) -> None:
    """Render a walkway, learn it, and find what does not belong there, such as a cyclist and a left bag."""
    import vparse

    with progress_bars() as progress:
        result = vparse.run_demo(output, jobs=jobs, force=force, progress=progress)
    for name, clip in result.run.clips.items():
        for event in clip.events():
            out.print(
                f"{name}, frames {event.first} to {event.last}: {event.reason}, score {event.score:.1f}"
            )
    found = result.evaluation
    out.print(f"frame AUC {found.frame_auc:.1f}, pixel AUC {found.pixel_auc:.1f}. The report:")
    out.print(str(result.report.resolve()))
