"""The commands for a camera: `demo`, `fit`, `detect`, `watch`, `update`, `evaluate` and `report`."""

import json
import os
import signal
import sys
import threading
from contextlib import closing
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vparse.cli import options
from vparse.cli.options import forward, out
from vparse.drawing.tables import aligned, counted

if TYPE_CHECKING:
    from vparse import Scene


def demo(
    output: Annotated[
        Path, options.output("DIR", "The folder for the clips, the scene and the results.")
    ] = Path("vparse-demo"),
    jobs: options.Jobs = None,
    force: options.Force = False,
) -> None:
    """Render a walkway, learn it, and find what does not belong there, such as a cyclist and a left bag."""
    import vparse

    result = forward(vparse.run_demo, locals(), directory=output)
    for name, clip in result.run.clips.items():
        for event in clip.events():
            out.print(
                f"{name}, frames {event.first} to {event.last}: {event.reason}, score {event.score:.1f}"
            )
    evaluation = result.evaluation
    out.print(f"frame AUC {evaluation.frame_auc:.1f}, pixel AUC {evaluation.pixel_auc:.1f}. The report:")
    out.print(str(result.report.resolve()))


_PREVIEWS = ".png", ".jpg", ".jpeg"


def fit(
    clips: options.Clips,
    output: Annotated[Path, options.output("SCENE", "The scene file to write.")],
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
    from vparse.io.writing import require_replaceable

    if preview and (preview.suffix.lower() not in _PREVIEWS or preview.resolve() == output.resolve()):
        raise vparse.InputError(f"cannot write the preview {preview}; name a .png file of its own")
    if preview and tracks:
        raise vparse.InputError("tracks have no pictures to preview; drop --preview")
    others = [*(ignore or ()), *options.code_files(model, backend)]
    for path, kind in (output, "scene"), (preview, "picture"):
        if path:
            inputs = chain(others, options.footage_files(clips, detections, tracks))
            require_replaceable(path, kind, inputs=inputs, force=force)
    scene = forward(vparse.fit, locals())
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
            **_alarm_facts(scene),
            "verified": scene.verified,
            "empty": scene.state.empty,
            "suspects": [*map(asdict, scene.suspects)],
        }
        out.print(json.dumps(facts))
    else:
        out.print(f"{output}: {repr(scene)[1:-1]}\n{_check_sentence(scene)}\n{_alarm_sentence(scene)}")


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


def _alarm_facts(scene: "Scene") -> dict[str, object]:
    """What `--json` says of the alarm."""
    return {
        "frames": len(scene.state.scorer.sample.scores),
        "threshold": scene.threshold,
        "false_events_per_hour": scene.false_events[0],
        "false_events_interval": scene.false_events[1:],
    }


def _alarm_sentence(scene: "Scene") -> str:
    """What the training footage can say of false events."""
    rate, low, high = (f"{number:,.0f}" if number >= 10 else f"{number:.2g}" for number in scene.false_events)
    clock = "" if scene.rate else ", if a second is 25 frames"
    seen = f"Held out, the footage has {rate} false events an hour{clock}"
    return f"{seen}. It vouches for {low} to {high} (95%)."


def detect(
    scene: options.SceneFile,
    clips: options.Clips,
    output: Annotated[Path, options.output("DIR", "The folder for the results.")],
    pixels: Annotated[
        bool, typer.Option("--pixels", help="Write each frame's map of pixel scores, in pixels.npz.")
    ] = False,
    video: Annotated[bool, typer.Option("--video", help="Write each clip, annotated, as video.mp4.")] = False,
    save_problems: Annotated[
        bool,
        typer.Option("--save-problems", help="Write each window's problem into problems/, for vparse solve."),
    ] = False,
    prove: Annotated[
        bool,
        typer.Option(
            "--prove",
            help="Score parses that are proved within 1 nat of the best, or as close as 10 s a window allow.",
        ),
    ] = False,
    model: options.OwnModel = None,
    settings: options.LaterSets = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    tracks: options.Tracks = False,
    join: options.Join = False,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When the first frame was taken, in ISO 8601, if the file states no time or a wrong one. "
            "For one clip, or with --join.",
        ),
    ] = None,
    detections: options.Detections = None,
    detector: options.Detector = None,
    classes: options.Classes = None,
    zone: options.Zone = None,
    backend: options.Backend = "auto",
    verify: options.Verify = "sample",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.CacheFolder = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Score clips with a scene, and find their abnormal events."""
    import vparse
    from vparse.pipeline.workers import PARSING, open_pool

    # The workers start first, so that they import the library while this process does.
    with open_pool(1 if scheduler else jobs, None, PARSING):
        run = forward(vparse.detect, locals(), directory=output)
    scored: dict[str, dict[str, Any]] = {
        name: {"first": clip.first, "last": clip.last, "events": [*map(asdict, clip.events())]}
        for name, clip in run.clips.items()
        if clip.state == "finished" and not clip.earlier
    }
    if as_json:
        facts = {"directory": str(output), "threshold": run.scene["threshold"], "clips": scored}
        out.print(json.dumps(facts | ({"parse_distance": run.parse_distance} if prove else {})))
        return
    for name, row in scored.items():
        events = counted(len(row["events"]), "event")
        out.print(f"{name}: frames {row['first']} to {row['last']}, {events}")
    if run.parse_distance is not None:
        out.print(f"every parse is proved within {run.parse_distance:.3g} nats of the best")


def watch(
    context: typer.Context,
    scene: options.SceneFile,
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A camera's URL, a device, a file or pipe, or - for standard input. "
            "env:NAME takes it from that variable, which keeps a password out of the process list.",
        ),
    ],
    output: Annotated[
        Path | None, options.output("DIR", "Keep results here, and a picture and a video of each event.")
    ] = None,
    model: options.OwnModel = None,
    settings: options.LaterSets = None,
    fps: options.Fps = None,
    detector: options.Detector = None,
    classes: options.Classes = None,
    zone: options.Zone = None,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="7d|10GB", help="Delete the oldest results in the folder of -o past this age or size."
        ),
    ] = None,
    ca: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Trust the certificates in this PEM file, in place of the system's authorities.",
        ),
    ] = None,
    insecure: Annotated[
        bool,
        typer.Option(
            "--insecure", help="Accept any certificate, even that of a host that poses as the camera."
        ),
    ] = False,
    force: options.Force = False,
) -> None:
    """Score a live source, and print a line of JSON when an alarm or a state of the camera begins or ends."""
    stop = threading.Event()

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends it at once
        stop.set()

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, on_signal)

    import vparse
    from vparse.io.video.live import is_reading
    from vparse.pipeline.workers import one_thread

    source = (context.obj or {}).get(source, source)
    given: dict[str, Any] = {"model": model, "fps": fps, "detector": detector, "classes": classes}
    given |= {"settings": options.read_settings(settings), "keep": keep, "force": force}
    given |= {"ca": ca, "insecure": insecure}
    with (
        one_thread(),
        closing(vparse.watch(scene, source, output, zone=zone or (), stop=stop, **given)) as notices,
    ):
        for notice in notices:
            try:
                print(json.dumps(notice), flush=True)
            except BrokenPipeError:  # nobody listens any more
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                stop.set()
    if is_reading():  # all is written, and a read that hangs would hold the exit until its time-out
        sys.stderr.flush()
        os._exit(0)


def update(
    scene: options.SceneFile,
    clips: options.Clips,
    output: Annotated[Path, options.output("SCENE", "The scene file to write. It may be the old one.")],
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
    from vparse.io.writing import require_replaceable

    inputs = chain(options.code_files(model), options.footage_files(clips, detections, tracks))
    require_replaceable(output, "scene", inputs=inputs, force=force)
    updated = forward(vparse.update, locals())
    updated.save(output, force=force)
    if as_json:
        out.print(json.dumps({"scene": str(output), **_alarm_facts(updated)}))
    else:
        out.print(f"{output}: {repr(updated)[1:-1]}\n{_alarm_sentence(updated)}")


_AUC, _RD = "AUC {:5.1f}%", "RD  {:5.1f}%"
# Each line's title, and its figures with their formats.
_LINES = {
    "frame": {"frame_auc": _AUC, "frame_eer": "EER {:5.1f}%"},
    "pixel": {"pixel_auc": _AUC, "pixel_rd": _RD},
    "guarded pixel": {"guarded_pixel_auc": _AUC, "guarded_pixel_rd": _RD},
    "alarms": {"alarm_hit_rate": "{:.1f}% of abnormal frames", "false_alarm_rate": "{:.1f}% of normal ones"},
    "of the latter": {
        "early_alarm_rate": "{:.1f}% lead into an event",
        "lingering_alarm_rate": "{:.1f}% linger after one",
    },
    "events": {
        "event_recall": "{:.1f}% found",
        "event_delay": "after {:.2f} s",
        "false_events_per_hour": "{:.1f} false ones an hour",
    },
    "pointing": {"pointing": "{:.1f}% of the frames with a mask"},
    "objects": {
        "object_f1": "F1  {:5.1f}%",
        "object_precision": "precision {:.1f}%",
        "object_recall": "recall {:.1f}%",
    },
    "tracks": {"idf1": "IDF1 {:4.1f}%", "mota": "MOTA {:.1f}%", "id_switches": "id switches {}"},
}
_SEPARATORS = {"alarms": " and ", "of the latter": " and ", "events": ", "}  # elsewhere two spaces


def evaluate(
    directory: options.Results,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="The abnormal frames: a CSV with the columns clip,first,last, a research set's label file, "
            "or a folder with labels and masks.",
        ),
    ] = None,
    boxes: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="True boxes as MOTChallenge text: one clip's file, or a folder with CLIP.txt for each.",
        ),
    ] = None,
    frames: Annotated[
        str,
        typer.Option(
            metavar="FIRST:[LAST]",
            help="The labelled frames of each clip, counted from 1. Others are passed over.",
        ),
    ] = "1:",
    as_json: options.Json = False,
) -> None:
    """Measure detections against labels, masks and true boxes."""
    from vparse.evaluate.measures import evaluate_run

    figures = forward(evaluate_run, locals()).figures()
    out.print(json.dumps(figures) if as_json else describe(figures))


def describe(figures: dict[str, float]) -> str:
    """The figures as lines for people. One that the frames do not define is left out."""
    head = f"{counted(int(figures['clips']), 'clip')}, {figures['frames']:,} frames"
    if "abnormal_frames" in figures:
        head += f", {figures['abnormal_frames']:,} of them abnormal"
    rows = []
    for title, forms in _LINES.items():
        parts = [form.format(figures[key]) for key, form in forms.items() if key in figures]
        if text := _SEPARATORS.get(title, "  ").join(parts):
            some = "pixel" in title and figures["pixel_clips"] < figures["clips"]
            note = f"  (clips with masks: {figures['pixel_clips']})" if some else ""
            rows.append([f"{title:<13}", ("on " if title == "alarms" else "") + text + note])
    return f"{head}\n{aligned(rows)}".rstrip()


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
    from vparse.viz.report.page import write_report

    out.print(str(forward(write_report, locals()).absolute()))
