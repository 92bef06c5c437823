"""What all commands share: their options, how those reach the library, and how they print.

A command names the options that it handles itself as parameters. Those that it only passes on are the keys of
a `TypedDict`, which it takes as `**given`. So an option is declared once, and mypy checks it against the
keyword of the Python call.
"""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from inspect import Parameter, Signature
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, ParamSpec, TypedDict, TypeVar, get_args, get_origin, get_type_hints

import typer
from rich.console import Console

from vparse.errors import NO_ROOM, InputError

P = ParamSpec("P")
T = TypeVar("T")

Span = tuple[int, int | None]
Values = dict[str, str]


def option(usage: str, help: str, default: object = None, **more: Any) -> Any:
    """An option by its `usage`, such as "-o --output DIR", or "DIR" for one named after its parameter.

    One without a word for its value, such as "--json", is a switch. The default `...` makes it required.
    """
    *names, last = usage.split()
    if last.startswith("-"):
        return typer.Option(bool(default), last, help=help, **more)
    return typer.Option(default, *names, metavar=last, help=help, **more)


def argument(metavar: str, help: str, default: object = ..., **more: Any) -> Any:
    return typer.Argument(default, metavar=metavar, help=help, **more)


def read_settings(pairs: list[str], name: str = "--set") -> Values:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"{name} {pair} has no value; write KEY=VALUE, as in noisy_or.leak=0.1")
    return {key.strip(): value.strip() for key, value in (pair.split("=", 1) for pair in pairs)}


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The function as Typer needs it, with a parameter for each key of its `**given`.

    Each is annotated with an `argument` or an `option`, and `Annotated[int, usage, help]` is short for
    `Annotated[int, option(usage, help)]`. With only its help, it is a switch of its own name. An option that
    the user has not given is left out, so that the library's default applies, unless its type admits None.
    """
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    if given := hints.pop("given", None):
        hints |= get_type_hints(get_args(given)[0], include_extras=True)
    hints |= {name: hints.pop(name) for name in ("force", "as_json") if name in hints}  # last in the help
    kinds = {name: get_args(hint)[0] for name, hint in hints.items()}

    @wraps(function)
    def run(**values: Any) -> None:
        for name, kind in kinds.items():
            if kind == Values:
                values[name] = read_settings(values[name] or [])
            elif values[name] in (None, []) and NoneType not in get_args(kind):
                del values[name]
            elif kind == Span:
                from vparse.io.video.clip import read_span

                values[name] = read_span(values[name])
        function(**values)

    spelled = {Span: str, Values: list[str]}  # on a command line
    run.__annotations__ = {name: spelled.get(kind, kind) for name, kind in kinds.items()}
    parameters = [_parameter(name, run.__annotations__[name], get_args(hints[name])[1:]) for name in hints]
    vars(run)["__signature__"] = Signature(parameters)
    return run


def _parameter(name: str, kind: object, notes: Sequence[Any]) -> Parameter:
    """`notes` are what follows the type in its `Annotated`."""
    declared = notes[0]
    if isinstance(declared, str):
        usage, help, *default = notes if len(notes) > 1 else (f"--{name.replace('_', '-')}", *notes)
        declared = option(usage, f"{help} May be repeated." if get_origin(kind) is list else help, *default)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=declared)


# The options of several commands.

SceneFile = Annotated[Path, argument("SCENE", "The scene file that fit or update wrote.")]
Results = Annotated[Path, argument("DIR", "The result folder that detect or watch wrote.")]
Clips = Annotated[list[Path], argument("CLIP...", "Videos, folders of frames, or folders of clips.")]
Model = Annotated[str, "NAME|FILE.py", "The model: default, stvp, svp, paper, or a model file.", "default"]
OwnModel = Annotated[str, "FILE.py", "Your model file, if fit had one: a scene holds none of its code."]
Sets = Annotated[Values, "--set KEY=VALUE", "Change a setting; show --settings lists them."]
Fps = Annotated[float, "RATE", "The true frames a second, if the footage states none or a wrong rate."]
Backend = Annotated[
    str,
    "NAME|FILE.py:FUNCTION",
    "The solver: fast, cvxpy, exact, plain, your own function, or auto: fast unless a term needs cvxpy.",
    "auto",
]
Tol = Annotated[float, "GAP", "The certified gap to reach, relative to the energy.", 1e-6]
Jobs = Annotated[
    int | None,
    option("N", "The cores to use. Results do not depend on it.", min=1, show_default="every core"),
]
Force = Annotated[bool, "Write over a file of another kind too. An input is never written over."]
Json = Annotated[bool, "--json", "Print the result as one JSON object."]


class NewScene(TypedDict, total=False):
    """What a scene is fitted with."""

    model: Model
    settings: Sets
    ignore: Annotated[
        list[str],
        "X,Y,W,H|MASK.png",
        "Never take this part of the frame for foreground: a box in pixels, or a mask's white pixels.",
    ]


class FittedScene(TypedDict, total=False):
    """What a scene file is opened with."""

    model: OwnModel
    settings: Annotated[
        Values,
        "--set KEY=VALUE",
        "Change a setting. After the fit, only those of read-outs and steps, score.*, *.emphasis and "
        "parse.tol can change.",
    ]


class Reading(TypedDict, total=False):
    """How clips are read."""

    frames: Annotated[
        Span, "FIRST:[LAST]", "The frames of each clip to use, counted from 1, with both ends included."
    ]
    fps: Fps
    jobs: Jobs


class Cluster(TypedDict, total=False):
    """Where long work is done, and kept."""

    scheduler: Annotated[str, "ADDRESS", "Use the workers of this Dask scheduler."]
    cache: Annotated[
        Path, "DIR", "Keep the video stages' results and the parses here, for later runs. It may be deleted."
    ]


def code_files(*names: str | None) -> Iterator[str]:
    """The files in options such as `--model FILE.py` and `--backend FILE.py:FUNCTION`."""
    return (match[1] for name in names if (match := re.fullmatch(r"(.+\.py)(:\w+)?", name or "", re.I)))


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


def show_result(as_json: bool, facts: object, text: str) -> None:
    """Print a result for programs, or else for people."""
    out.print(json.dumps(facts) if as_json else text)


def show_bench(result: Any, as_json: bool) -> None:
    show_result(as_json, result.to_dict(), repr(result))


def show_error(error: Exception) -> None:
    """Print an error as one line."""
    text = str(error)
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        text = f"cannot write {error.filename or 'a file'}: {error.strerror}; make room, or write elsewhere"
    err.print(f"error: {text}", style="red")


def with_bars(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    """Call the library, and show its progress: a bar per stage on a terminal, and elsewhere a line."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    title = TextColumn("{task.description}", markup=False)
    columns = title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}

    def progress(stage: str, done: int, total: int | None) -> None:
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, total=total)
            if not err.is_terminal:
                err.print(f"{stage} ...")
        bars.update(tasks[stage], completed=done, total=total)

    with Progress(*columns, console=err, disable=not err.is_terminal, redirect_stdout=False) as bars:
        keywords["progress"] = progress
        return function(*arguments, **keywords)
