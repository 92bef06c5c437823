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
    size: Annotated[
        float | None, typer.Option(metavar="PIXELS", help="A normal object's height, if the guess is wrong.")
    ] = None,
    preview: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw sample frames with their foreground and parse."),
    ] = None,
    detections: options.Detections = None,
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
    if preview and (
        preview.suffix.lower() not in (".png", ".jpg", ".jpeg")
        or preview.is_dir()
        or not preview.parent.is_dir()
    ):
        raise vparse.InputError(
            f"cannot write the preview {preview}; name a .png file in a folder that exists"
        )
    with progress_bars() as progress:
        scene = vparse.fit(
            clips,
            model,
            settings=options.read_settings(settings),
            ignore=ignore or (),
            frames=read_span(frames),
            fps=fps,
            size=size,
            detections=detections,
            backend=backend,
            verify=verify,
            jobs=jobs,
            scheduler=scheduler,
            cache=cache,
            progress=progress,
        )
    scene.save(output)
    if output.is_file():
        vparse.Scene.load(output)
    if preview:
        scene.save_preview(preview)
    facts: dict[str, object] = {
        "scene": str(output),
        "model": scene.model.name,
        "size": scene.size,
        "rate": scene.rate,
    }
    facts |= {"frames": len(scene.state.scores), "threshold": scene.threshold, "verified": scene.verified}
    facts |= {"object_size": scene.object_size, "explained": scene.explained}
    check = f"Objects are about {scene.object_size:.0f} pixels tall; "
    check += f"the parses explain {scene.explained:.0%} of the moving foreground."
    out.print(json.dumps(facts) if as_json else f"{output}: {repr(scene)[1:-1]}\n{check}")
