"""`vparse fit`."""

import json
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
    fps: options.Fps = None,
    backend: options.Backend = "auto",
    verify: options.Verify = "sample",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    as_json: options.Json = False,
) -> None:
    """Learn what is normal from clips of one fixed camera."""
    import vparse
    from vparse.scene.file import require_writable
    from vparse.video.extent import read_span

    require_writable(output)
    with progress_bars() as progress:
        scene = vparse.fit(
            clips,
            model,
            settings=options.read_settings(settings),
            ignore=ignore or (),
            frames=read_span(frames),
            fps=fps,
            backend=backend,
            verify=verify,
            jobs=jobs,
            scheduler=scheduler,
            cache=cache,
            progress=progress,
        )
    scene.save(output)
    facts: dict[str, object] = {
        "scene": str(output),
        "model": scene.model.name,
        "size": scene.size,
        "rate": scene.rate,
    }
    facts |= {"frames": len(scene.state.scores), "threshold": scene.threshold, "verified": scene.verified}
    out.print(json.dumps(facts) if as_json else f"{output}: {repr(scene)[1:-1]}")
