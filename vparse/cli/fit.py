"""`vparse fit`."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def fit(
    clips: options.Clips,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="SCENE", help="The scene file to write.")],
    model: Annotated[
        str, typer.Option(metavar="NAME|FILE.py", help="default, stvp, svp, or a model file.")
    ] = "default",
    settings: options.Sets = None,
    ignore: options.Ignore = None,
    frames: options.Frames = "1:",
    backend: options.Backend = "auto",
    verify: options.Verify = "sample",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
) -> None:
    """Learn what is normal from clips of one fixed camera."""
    import vparse
    from vparse.learning.sampling import read_span
    from vparse.scene.file import require_writable

    require_writable(output)
    with progress_bars() as progress:
        scene = vparse.fit(
            clips,
            model,
            settings=options.read_settings(settings),
            ignore=ignore or (),
            frames=read_span(frames),
            backend=backend,
            verify=verify,
            jobs=jobs,
            scheduler=scheduler,
            cache=cache,
            progress=progress,
        )
    scene.save(output)
    out.print(f"{output}: {repr(scene)[1:-1]}")
