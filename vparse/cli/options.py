"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from vparse.errors import InputError

Clips = Annotated[
    list[Path], typer.Argument(metavar="CLIP...", help="Videos, folders of frames, or folders of clips.")
]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; `show --settings` lists them."),
]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="X,Y,W,H|MASK.png", help="A part of the frame to ignore.")
]
Zone = Annotated[
    list[str] | None,
    typer.Option(
        metavar="X,Y,W,H|MASK.png", help="Raise alarms only for objects that stand here, or on white."
    ),
]
OwnModel = Annotated[str | None, typer.Option(metavar="FILE.py", help="Your model, if fit had one.")]
Join = Annotated[bool, typer.Option("--join", help="Read the clips, in natural order, as one recording.")]
Frames = Annotated[
    str, typer.Option(metavar="FIRST:[LAST]", help="The frames to use of each clip, counted from 1.")
]
Fps = Annotated[
    float | None, typer.Option(metavar="RATE", help="Frames a second, in place of what the footage states.")
]
Detections = Annotated[
    Path | None,
    typer.Option(
        metavar="PATH", help="Your detector's boxes: a table, COCO results, or a folder, as YOLO's."
    ),
]
Detector = Annotated[
    str | None,
    typer.Option(metavar="MODEL", help="An object detector on the Hugging Face hub, or its folder."),
]
Classes = Annotated[
    str | None, typer.Option(metavar="NAME,...", help="The labels of the detector's boxes that are used.")
]
Backend = Annotated[
    str,
    typer.Option(
        metavar="NAME|FILE.py:FUNCTION", help="The solver: auto, fast, cvxpy, exact, plain, or your own."
    ),
]
Verify = Annotated[str, typer.Option(metavar="sample|all|none", help="What to check against CVXPY.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Cores in all.", show_default="every core")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
CacheFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep evidence here, and use what is here.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def read_settings(pairs: list[str] | None, option: str = "--set") -> dict[str, str]:
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{option} {pair} has no value; write KEY=VALUE, as in noisy_or.leak=0.1")
        settings[key.strip()] = value.strip()
    return settings
