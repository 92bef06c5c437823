"""What all commands share: their options, how those reach the library, and how they print."""

import inspect
import json
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.console import Console

from vparse.errors import NO_ROOM, InputError

if TYPE_CHECKING:
    from vparse.types import Progress


T = TypeVar("T")

SceneFile = Annotated[Path, typer.Argument(metavar="SCENE", help="The scene file that fit or update wrote.")]
Results = Annotated[Path, typer.Argument(metavar="DIR", help="The result folder that detect or watch wrote.")]
Clips = Annotated[
    list[Path], typer.Argument(metavar="CLIP...", help="Videos, folders of frames, or folders of clips.")
]
Model = Annotated[
    str, typer.Option(metavar="NAME|FILE.py", help="The model: default, stvp, svp, paper, or a model file.")
]
OwnModel = Annotated[
    str | None,
    typer.Option(metavar="FILE.py", help="Your model file, if fit had one: a scene holds none of its code."),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting; show --settings lists them. May be repeated."
    ),
]
AFTER_FIT = "After the fit, only those of read-outs and steps, score.*, *.emphasis and parse.tol can change."
LaterSets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help=f"Change a setting. {AFTER_FIT} May be repeated."),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option(
        metavar="X,Y,W,H|MASK.png",
        help="Never take this part of the frame for foreground: a box in pixels, or a mask's white "
        "pixels. May be repeated.",
    ),
]
Zone = Annotated[
    list[str] | None,
    typer.Option(
        metavar="X,Y,W,H|MASK.png",
        help="Raise alarms only for objects that stand here: in a box in pixels, or on a mask's white. "
        "May be repeated.",
    ),
]
Join = Annotated[
    bool, typer.Option("--join", help="Read the clips as segments of one recording, by time or else by name.")
]
Frames = Annotated[
    str,
    typer.Option(
        metavar="FIRST:[LAST]",
        help="The frames of each clip to use, counted from 1, with both ends included.",
    ),
]
Fps = Annotated[
    float | None,
    typer.Option(
        metavar="RATE", help="The true frames a second, if the footage states none or a wrong rate."
    ),
]
Tracks = Annotated[
    bool,
    typer.Option(
        "--tracks", help="The clips are files of a tracker's boxes with ids, and there is no video."
    ),
]
Detections = Annotated[
    Path | None,
    typer.Option(
        metavar="PATH",
        help="Your detector's boxes: MOTChallenge text, a table, COCO results, a folder with one of those "
        "for each clip, or a YOLO folder. A scene that was fitted with boxes always needs them.",
    ),
]
Detector = Annotated[
    str | None,
    typer.Option(
        metavar="MODEL",
        help="Take boxes from a pretrained object detector: its name on the Hugging Face hub, or its folder. "
        "A scene that was fitted with boxes always needs them.",
    ),
]
Classes = Annotated[
    str | None,
    typer.Option(
        metavar="NAME,...",
        help="Use only the detector's boxes with these labels. After the fit, the default is the fit's.",
    ),
]
Backend = Annotated[
    str,
    typer.Option(
        metavar="NAME|FILE.py:FUNCTION",
        help="The solver: auto, fast, cvxpy, exact, plain, or your own function. "
        "auto is fast, or cvxpy where a term needs it.",
    ),
]
Tol = Annotated[
    float, typer.Option(metavar="GAP", help="The certified gap to reach, relative to the energy.")
]
Verify = Annotated[
    str,
    typer.Option(
        metavar="sample|all|none",
        help="What CVXPY solves too, as a check: a piece of up to three windows, every window, or nothing.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="The cores to use. Results do not depend on it.", show_default="every core"
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
CacheFolder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Keep the video stages' results and the parses here, for later runs. It may be deleted.",
    ),
]
Force = Annotated[
    bool,
    typer.Option("--force", help="Write over a file of another kind too. An input is never written over."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def output(metavar: str, help: str) -> Any:
    """The option `-o`, which each command describes in its own words."""
    return typer.Option("-o", "--output", metavar=metavar, help=help)


def forward(function: Callable[..., T], command_locals: Mapping[str, Any], **renamed: Any) -> T:
    """Call a function of the library with a command's options, and show its progress.

    Each parameter of the function gets the option of its name from `command_locals`, which is the command's
    `locals()`, or else its value in `renamed`. An option that was not given leaves the function's default.
    """
    from vparse.io.video.clip import read_span

    parameters = inspect.signature(function).parameters
    given = {name: value for name, value in command_locals.items() if name in parameters} | renamed
    if "settings" in given:
        given["settings"] = read_settings(given["settings"])
    if isinstance(given.get("frames"), str):  # a range; the soak's is a count
        given["frames"] = read_span(given["frames"])
    # For `jobs`, None is a value: every core, where the library's default is one.
    arguments = {name: value for name, value in given.items() if name == "jobs" or value not in (None, [])}
    with _progress_bars() as progress:
        return function(**arguments, progress=progress)


def code_files(*names: str | None) -> list[str]:
    """The files in options such as `--model FILE.py` and `--backend FILE.py:FUNCTION`."""
    return [match[1] for name in names if (match := re.fullmatch(r"(.+\.py)(:\w+)?", name or "", re.I))]


def footage_files(clips: list[Path], detections: Path | None, tracks: bool) -> Iterator[Path]:
    """The files that are read for these clips, with the frames and the boxes in folders."""
    from vparse.io.video.finding import find_clips, find_tracks
    from vparse.io.video.pictures import picture_series
    from vparse.pipeline.analysis import sources_of

    for source in sources_of(find_tracks(clips, None) if tracks else find_clips(clips)):
        yield source
        with suppress(InputError):  # it is no folder of frames
            yield from picture_series(source)[0]
    if detections:
        yield detections
        yield from (path for path in detections.rglob("*") if path.suffix in (".txt", ".csv", ".json"))


def read_settings(pairs: list[str] | None, option: str = "--set") -> dict[str, str]:
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{option} {pair} has no value; write KEY=VALUE, as in noisy_or.leak=0.1")
        settings[key.strip()] = value.strip()
    return settings


# Printing: results on standard output; progress, notes and errors on standard error.

# Markup is off because messages quote users' file names.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the log may be on a disk that is full
            if record.levelno >= logging.WARNING:
                err.print(f"{record.levelname.lower()}: {record.getMessage()}", style="yellow")
            else:
                err.print(record.getMessage())


def show_log() -> None:
    """Print what the library logs."""
    log = logging.getLogger("vparse")
    log.setLevel(logging.INFO)
    log.handlers = [_Notes()]


def show_bench(result: Any, as_json: bool) -> None:
    """Print a benchmark's tables, or its figures as JSON."""
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))


def show_error(error: Exception) -> None:
    """Print an error as one line."""
    text = str(error)
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        text = f"cannot write {error.filename or 'a file'}: {error.strerror}; make room, or write elsewhere"
    err.print(f"error: {text}", style="red")


@contextmanager
def _progress_bars() -> Iterator["Progress"]:
    """A bar per stage on a terminal; elsewhere a line as each stage starts."""
    from rich import progress as rich

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
    )
    tasks: dict[str, rich.TaskID] = {}
    with rich.Progress(*columns, console=err, disable=not err.is_terminal, redirect_stdout=False) as bars:

        def update(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
                if not err.is_terminal:
                    err.print(f"{stage} ...")
            bars.update(tasks[stage], completed=done, total=total)

        yield update
