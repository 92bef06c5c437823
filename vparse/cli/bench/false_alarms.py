"""`vparse bench false-alarms`."""

import json

from vparse.cli import options
from vparse.cli.console import out, progress_bars


def false_alarms(
    clips: options.Clips,
    model: options.Model = "default",
    settings: options.Sets = None,
    ignore: options.Ignore = None,
    frames: options.Frames = "1:",
    fps: options.Fps = None,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Hold each quarter of some normal clips out of a fit, and compare its alarms with the rate asked for."""
    import vparse
    from vparse.video.extent import read_span

    with progress_bars() as progress:
        result = vparse.bench_false_alarms(
            clips,
            model,
            settings=options.read_settings(settings),
            ignore=ignore or (),
            frames=read_span(frames),
            fps=fps,
            jobs=jobs,
            progress=progress,
        )
    out.print(json.dumps(result.to_dict()) if as_json else repr(result))
