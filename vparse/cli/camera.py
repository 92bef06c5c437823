"""The commands for a camera: `demo`, `fit`, `detect`, `watch`, `update`, `evaluate` and `report`."""

import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, TypedDict, Unpack

import typer

import vparse
from vparse.cli import options
from vparse.cli.options import Clips, Force, Json, Results, SceneFile, argument, out, show_result, with_bars
from vparse.drawing.tables import aligned, counted

Join = Annotated[bool, "Read the clips as segments of one recording, by time or else by name."]
Zone = Annotated[
    list[str],
    "X,Y,W,H|MASK.png",
    "Raise alarms only for objects that stand here: in a box in pixels, or on a mask's white.",
]


class Detector(TypedDict, total=False):
    detector: Annotated[
        str,
        "MODEL",
        "Take boxes from a pretrained object detector: its name on the Hugging Face hub, or its folder. "
        "A scene that was fitted with boxes always needs them.",
    ]
    classes: Annotated[
        str,
        "NAME,...",
        "Use only the detector's boxes with these labels. After the fit, the default is the fit's.",
    ]


class Footage(options.Reading, Detector, total=False):
    tracks: Annotated[bool, "The clips are files of a tracker's boxes with ids, and there is no video."]
    detections: Annotated[
        Path,
        "PATH",
        "Your detector's boxes: MOTChallenge text, a table, COCO results, a folder with one of those "
        "for each clip, or a YOLO folder. A scene that was fitted with boxes always needs them.",
    ]


class Solving(options.Cluster, total=False):
    backend: options.Backend
    verify: Annotated[
        str,
        "sample|all|none",
        "What CVXPY solves too, as a check: a piece of up to three windows, every window, or nothing.",
        "sample",
    ]


def demo(
    output: Annotated[
        Path, "-o --output DIR", "The folder for the clips, the scene and the results.", "vparse-demo"
    ],
    jobs: options.Jobs,
    force: Force,
) -> None:
    """Render a walkway, learn it, and find what does not belong there, such as a cyclist and a left bag."""
    result = with_bars(vparse.run_demo, output, jobs=jobs, force=force)
    for name, clip in result.run.clips.items():
        for event in clip.events():
            out.print(
                f"{name}, frames {event.first} to {event.last}: {event.reason}, score {event.score:.1f}"
            )
    evaluation = result.evaluation
    out.print(f"frame AUC {evaluation.frame_auc:.1f}, pixel AUC {evaluation.pixel_auc:.1f}. The report:")
    out.print(str(result.report.resolve()))


class Fit(options.NewScene, Footage, Solving, total=False):
    size: Annotated[float, "PIXELS", "A normal object's height in the clip, if the fit's own guess is wrong."]


def fit(
    clips: Clips,
    output: Annotated[Path, "-o --output SCENE", "The scene file to write.", ...],
    preview: Annotated[
        Path | None, "FILE.png", "Draw sample frames with their foreground and parse, as PNG or JPEG."
    ],
    force: Force,
    as_json: Json,
    **given: Unpack[Fit],
) -> None:
    """Learn what is normal from clips of one fixed camera."""
    from vparse.io.writing import require_replaceable

    require_replaceable(output, "scene", inputs=_inputs(clips, given), force=force)
    if preview:
        if preview.suffix.lower() not in (".png", ".jpg", ".jpeg") or preview.resolve() == output.resolve():
            raise vparse.InputError(f"cannot write the preview {preview}; name a .png file of its own")
        if given["tracks"]:
            raise vparse.InputError("tracks have no pictures to preview; drop --preview")
        require_replaceable(preview, "picture", inputs=_inputs(clips, given), force=force)
    scene = with_bars(vparse.fit, clips, **given)
    scene.save(output, force=force)
    vparse.Scene.load(output)  # a file that would not open is an error now, not at detect
    if preview:
        scene.save_preview(preview, force=force)
    facts = {"scene": str(output), "model": scene.model.name, "empty": scene.state.empty}
    facts |= {name: getattr(scene, name) for name in ("size", "rate", "object_size", "explained", "verified")}
    text = f"{output}: {repr(scene)[1:-1]}\n{_check_sentence(scene)}\n{_alarm_sentence(scene)}"
    show_result(as_json, facts | _alarm_facts(scene) | {"suspects": [*map(asdict, scene.suspects)]}, text)


def _inputs(clips: list[Path], given: "Fit | Update") -> Iterator[object]:
    """The files that a command reads, with the frames and the boxes in folders."""
    from vparse.io.video.finding import find_clips, find_tracks
    from vparse.io.video.pictures import picture_series
    from vparse.pipeline.analysis import sources_of

    named: dict[str, Any] = {**given}
    yield from named.get("ignore", ())
    yield from options.code_files(named.get("model"), named.get("backend"))
    for source in sources_of(find_tracks(clips, None) if given["tracks"] else find_clips(clips)):
        yield source
        with suppress(vparse.InputError):  # it is no folder of frames
            yield from picture_series(source)[0]
    if detections := given.get("detections"):
        yield detections
        yield from (path for path in detections.rglob("*") if path.suffix in (".txt", ".csv", ".json"))


def _check_sentence(scene: "vparse.Scene") -> str:
    if scene.state.empty:
        return (
            "Nothing moves through this view, so whatever enters it is an event. "
            f"Objects are taken to be about {scene.object_size:.0f} pixels tall; --size changes that."
        )
    size = f"Objects are about {scene.object_size:.0f} pixels tall"
    if scene.explained is None:
        return f"{size}. They are judged by {', '.join(term.name for term in scene.model.reasons)}."
    return f"{size}; the parses explain {scene.explained:.0%} of the moving foreground."


def _alarm_facts(scene: "vparse.Scene") -> dict[str, object]:
    """What `--json` says of the alarm."""
    return {
        "frames": len(scene.state.scorer.sample.scores),
        "threshold": scene.threshold,
        "false_events_per_hour": scene.false_events[0],
        "false_events_interval": scene.false_events[1:],
    }


def _alarm_sentence(scene: "vparse.Scene") -> str:
    """What the training footage can say of false events."""
    rate, low, high = (f"{number:,.0f}" if number >= 10 else f"{number:.2g}" for number in scene.false_events)
    clock = "" if scene.rate else ", if a second is 25 frames"
    seen = f"Held out, the footage has {rate} false events an hour{clock}"
    return f"{seen}. It vouches for {low} to {high} (95%)."


class Detect(options.FittedScene, Footage, Solving, total=False):
    pixels: Annotated[bool, "Write each frame's map of pixel scores, in pixels.npz."]
    video: Annotated[bool, "Write each clip, annotated, as video.mp4."]
    save_problems: Annotated[bool, "Write each window's problem into problems/, for vparse solve."]
    prove: Annotated[
        bool, "Score parses that are proved within 1 nat of the best, or as close as 10 s a window allow."
    ]
    join: Join
    start: Annotated[
        str,
        "TIME",
        "When the first frame was taken, in ISO 8601, if the file states no time or a wrong one. "
        "For one clip, or with --join.",
    ]
    zone: Zone
    force: Force


def detect(
    scene: SceneFile,
    clips: Clips,
    output: Annotated[Path, "-o --output DIR", "The folder for the results.", ...],
    as_json: Json,
    **given: Unpack[Detect],
) -> None:
    """Score clips with a scene, and find their abnormal events."""
    from vparse.pipeline.workers import PARSING, open_pool

    # The workers start first, so that they import the library while this process does.
    with open_pool(1 if given.get("scheduler") else given["jobs"], None, PARSING):
        run = with_bars(vparse.detect, scene, clips, output, **given)
    scored: dict[str, dict[str, Any]] = {
        name: {"first": clip.first, "last": clip.last, "events": [*map(asdict, clip.events())]}
        for name, clip in run.clips.items()
        if clip.state == "finished" and not clip.earlier
    }
    if as_json:
        facts = {"directory": str(output), "threshold": run.scene["threshold"], "clips": scored}
        out.print(json.dumps(facts | ({"parse_distance": run.parse_distance} if given["prove"] else {})))
        return
    for name, row in scored.items():
        events = counted(len(row["events"]), "event")
        out.print(f"{name}: frames {row['first']} to {row['last']}, {events}")
    if run.parse_distance is not None:
        out.print(f"every parse is proved within {run.parse_distance:.3g} nats of the best")


class Watch(options.FittedScene, Detector, total=False):
    fps: options.Fps
    zone: Zone
    keep: Annotated[str, "7d|10GB", "Delete the oldest results in the folder of -o past this age or size."]
    ca: Annotated[
        Path, "FILE", "Trust the certificates in this PEM file, in place of the system's authorities."
    ]
    insecure: Annotated[bool, "Accept any certificate, even that of a host that poses as the camera."]
    force: Force


def _with_password(context: typer.Context, source: str) -> str:
    """The URL as it was typed. `main` has taken the password out of the arguments."""
    return (context.obj or {}).get(source, source)


def watch(
    scene: SceneFile,
    source: Annotated[
        str,
        argument(
            "SOURCE",
            "A camera's URL, a device, a file or pipe, or - for standard input. "
            "env:NAME takes it from that variable, which keeps a password out of the process list.",
            callback=_with_password,
        ),
    ],
    output: Annotated[
        Path | None, "-o --output DIR", "Keep results here, and a picture and a video of each event."
    ],
    **given: Unpack[Watch],
) -> None:
    """Score a live source, and print a line of JSON when an alarm or a state of the camera begins or ends."""
    stop = threading.Event()

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends it at once
        stop.set()

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, on_signal)

    from vparse.io.video.live import is_reading
    from vparse.pipeline.workers import one_thread

    with one_thread(), closing(vparse.watch(scene, source, output, stop=stop, **given)) as notices:
        for notice in notices:
            try:
                print(json.dumps(notice), flush=True)
            except BrokenPipeError:  # nobody listens any more
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                stop.set()
    if is_reading():  # all is written, and a read that hangs would hold the exit until its time-out
        sys.stderr.flush()
        os._exit(0)


class Update(options.FittedScene, Footage, total=False):
    join: Join
    box: Annotated[str, "X,Y,W,H", "Only the event with this box is normal, as events.jsonl gives it."]


def update(
    scene: SceneFile,
    clips: Clips,
    output: Annotated[Path, "-o --output SCENE", "The scene file to write. It may be the old one.", ...],
    force: Force,
    as_json: Json,
    **given: Unpack[Update],
) -> None:
    """Add footage that is normal to a scene, as after a false alarm. It keeps what --set changes."""
    from vparse.io.writing import require_replaceable

    require_replaceable(output, "scene", inputs=_inputs(clips, given), force=force)
    updated = with_bars(vparse.update, scene, clips, **given)
    updated.save(output, force=force)
    text = f"{output}: {repr(updated)[1:-1]}\n{_alarm_sentence(updated)}"
    show_result(as_json, {"scene": str(output), **_alarm_facts(updated)}, text)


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


class Evaluate(TypedDict, total=False):
    truth: Annotated[
        Path,
        "PATH",
        "The abnormal frames: a CSV with the columns clip,first,last, a research set's label file, "
        "or a folder with labels and masks.",
    ]
    boxes: Annotated[
        Path, "PATH", "True boxes, in any format of --detections: one clip's file, or a folder of them."
    ]
    frames: Annotated[
        options.Span,
        "FIRST:[LAST]",
        "The labelled frames of each clip, counted from 1. Others are passed over.",
    ]


def evaluate(directory: Results, as_json: Json, **given: Unpack[Evaluate]) -> None:
    """Measure detections against labels, masks and true boxes."""
    figures = with_bars(vparse.evaluate_run, directory, **given).figures()
    show_result(as_json, figures, describe(figures))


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


class Report(TypedDict, total=False):
    truth: Annotated[
        Path, "PATH", "Labels, as for evaluate; they add the ROC curves and the false detections."
    ]
    frame: Annotated[int, "N", "Show the stages of this frame, besides those of the highest events."]
    clip: Annotated[
        str, "NAME", "The clip of --frame, if the run has several. Alone, it picks its most abnormal frame."
    ]
    scene: Annotated[Path, "FILE", "The run's scene, if it is no longer in the file that the run names."]
    model: Annotated[str, "FILE.py", "Your model file, if detect had one."]
    effort: Annotated[
        float, "FACTOR", "The sampler's work on the shown frames' posteriors; 0 for none.", 0.25
    ]
    force: Force


def report(directory: Results, **given: Unpack[Report]) -> None:
    """Write a page that shows a run: its videos, its events, and how they were found."""
    out.print(str(with_bars(vparse.write_report, directory, **given).absolute()))
