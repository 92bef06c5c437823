"""`vparse evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vparse.cli import options
from vparse.cli.console import out, progress_bars

_LINES = (
    ("frame", "AUC", "frame_auc", "EER", "frame_eer"),
    ("pixel", "AUC", "pixel_auc", "RD", "pixel_rd"),
    ("guarded pixel", "AUC", "guarded_pixel_auc", "RD", "guarded_pixel_rd"),
)


def evaluate(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that detect wrote.")],
    truth: Annotated[
        Path,
        typer.Option(
            metavar="PATH",
            help="A CSV with the columns clip,first,last, or a Test folder with labels and masks.",
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Measure detections against labels: frame AUC and EER, pixel AUC and RD."""
    from vparse.evaluate import evaluate_run

    with progress_bars() as progress:
        figures = evaluate_run(directory, truth, progress=progress).figures()
    out.print(json.dumps(figures) if as_json else describe(figures))


def describe(figures: dict[str, float]) -> str:
    """The figures as lines for people."""
    clips = "1 clip" if figures["clips"] == 1 else f"{figures['clips']} clips"
    lines = [f"{clips}, {figures['frames']:,} frames, {figures['abnormal_frames']:,} of them abnormal"]
    some = figures["pixel_clips"] < figures["clips"]
    for title, area, area_key, rate, rate_key in _LINES:
        if area_key in figures:
            note = f"  (clips with masks: {figures['pixel_clips']})" if some and title != "frame" else ""
            lines.append(
                f"{title:<14} {area} {figures[area_key]:5.1f}%  {rate:<3} {figures[rate_key]:5.1f}%{note}"
            )
    lines.append(
        f"{'alarms':<14} on {figures['alarm_hit_rate']:.1f}% of abnormal frames "
        f"and {figures['false_alarm_rate']:.1f}% of normal ones"
    )
    return "\n".join(lines)
