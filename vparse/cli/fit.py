"""`vparse fit`."""

import json
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars

if TYPE_CHECKING:
    from vparse import Scene

_PREVIEWS = ".png", ".jpg", ".jpeg"


def fit(
    clips: options.Clips,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="SCENE", help="The scene file to write.")],
    model: options.Model = "default",
    settings: options.Sets = None,
    ignore: options.Ignore = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    tracks: options.Tracks = False,
    size: Annotated[
        float | None,
        typer.Option(
            metavar="PIXELS", help="A normal object's height in the clip, if the fit's own guess is wrong."
        ),
    ] = None,
    preview: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Draw sample frames with their foreground and parse, as PNG or JPEG."
        ),
    ] = None,
    detections: options.Detections = None,
    detector: options.Detector = None,
    classes: options.Classes = None,
    backend: options.Backend = "auto",
    verify: options.Verify = "sample",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Learn what is normal from clips of one fixed camera."""
    import vparse
    from vparse.files.writing import require_replaceable
    from vparse.video.extent import read_span

    if preview and (preview.suffix.lower() not in _PREVIEWS or preview.resolve() == output.resolve()):
        raise vparse.InputError(f"cannot write the preview {preview}; name a .png file of its own")
    if preview and tracks:
        raise vparse.InputError("tracks have no pictures to preview; drop --preview")
    others = [*(ignore or ()), *options.code_files(model, backend)]
    for path, kind in (output, "scene"), (preview, "picture"):
        if path:
            inputs = chain(others, options.footage_files(clips, detections, tracks))
            require_replaceable(path, kind, inputs=inputs, force=force)
    with progress_bars() as progress:
        scene = vparse.fit(
            clips,
            model,
            settings=options.read_settings(settings),
            ignore=ignore or (),
            frames=read_span(frames),
            fps=fps,
            tracks=tracks,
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
    scene.save(output, force=force)
    vparse.Scene.load(output)  # a file that would not open is an error now, not at detect
    if preview:
        scene.save_preview(preview, force=force)
    if as_json:
        facts = {
            "scene": str(output),
            "model": scene.model.name,
            "size": scene.size,
            "rate": scene.rate,
            "object_size": scene.object_size,
            "explained": scene.explained,
            **alarm_facts(scene),
            "verified": scene.verified,
            "empty": scene.state.empty,
            "suspects": [*map(asdict, scene.suspects)],
        }
        out.print(json.dumps(facts))
    else:
        out.print(f"{output}: {repr(scene)[1:-1]}\n{_check_sentence(scene)}\n{alarm_sentence(scene)}")


def _check_sentence(scene: "Scene") -> str:
    if scene.state.empty:
        return (
            "Nothing moves through this view, so whatever enters it is an event. "
            f"Objects are taken to be about {scene.object_size:.0f} pixels tall; --size changes that."
        )
    size = f"Objects are about {scene.object_size:.0f} pixels tall"
    if scene.explained is None:
        return f"{size}. They are judged by {', '.join(term.name for term in scene.model.reasons)}."
    return f"{size}; the parses explain {scene.explained:.0%} of the moving foreground."


def alarm_facts(scene: "Scene") -> dict[str, object]:
    """What `--json` says of the alarm."""
    return {
        "frames": len(scene.state.scorer.sample.scores),
        "threshold": scene.threshold,
        "false_events_per_hour": scene.false_events[0],
        "false_events_interval": scene.false_events[1:],
    }


def alarm_sentence(scene: "Scene") -> str:
    """What the training footage can say of false events."""
    rate, low, high = (f"{each:,.0f}" if each >= 10 else f"{each:.2g}" for each in scene.false_events)
    clock = "" if scene.rate else ", if a second is 25 frames"
    seen = f"Held out, the footage has {rate} false events an hour{clock}"
    return f"{seen}. It vouches for {low} to {high} (95%)."
