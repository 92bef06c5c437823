"""`vparse fit`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars

if TYPE_CHECKING:
    from vparse import Scene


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
    detector: options.Detector = None,
    classes: options.Classes = None,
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
            detector=detector,
            classes=classes,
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
    facts: dict[str, object] = {"scene": str(output), "model": scene.model.name, "size": scene.size}
    facts |= {"rate": scene.rate, "object_size": scene.object_size, "explained": scene.explained}
    facts |= alarm_facts(scene) | {"verified": scene.verified, "empty": scene.state.empty}
    facts["suspects"] = [*map(asdict, scene.suspects)]
    if scene.state.empty:
        check = "Nothing moves through this view, so whatever enters it is an event. "
        check += f"Objects are taken to be about {scene.object_size:.0f} pixels tall; --size changes that."
    else:
        check = f"Objects are about {scene.object_size:.0f} pixels tall; "
        check += f"the parses explain {scene.explained:.0%} of the moving foreground."
    out.print(json.dumps(facts) if as_json else f"{output}: {repr(scene)[1:-1]}\n{check}\n{vouched(scene)}")


def alarm_facts(scene: "Scene") -> dict[str, object]:
    """What `--json` says of the alarm."""
    rate, *interval = scene.false_events or (None,)
    facts = {"frames": len(scene.state.sample.scores), "threshold": scene.threshold}
    return {**facts, "false_events_per_hour": rate, "false_events_interval": interval or None}


def vouched(scene: "Scene") -> str:
    """What the training footage can say of false events, as a sentence."""
    if not scene.false_events:
        return "The scene is of an earlier release, and does not count its false events."
    rate, low, high = (f"{each:,.0f}" if each >= 10 else f"{each:.2g}" for each in scene.false_events)
    clock = "" if scene.rate else ", if a second is 25 frames"
    seen = f"Held out, the footage has {rate} false events an hour{clock}"
    return f"{seen}. It vouches for {low} to {high} (95%)."
