"""`vparse watch`."""

import json
import os
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from vparse.cli import options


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
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="Keep results here, and a picture and a video of each event.",
        ),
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
    from vparse.parallel.threads import one_thread
    from vparse.video.live.connection import is_reading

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
