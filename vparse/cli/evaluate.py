"""`vparse evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars
from vparse.drawing.tables import aligned, counted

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
    from vparse.evaluate import evaluate_run
    from vparse.video.extent import read_span

    with progress_bars() as progress:
        found = evaluate_run(directory, truth, boxes=boxes, frames=read_span(frames), progress=progress)
    out.print(json.dumps(found.figures()) if as_json else describe(found.figures()))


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
