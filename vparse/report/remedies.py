"""The command that would call an event normal."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Mapping

from vparse.errors import InputError
from vparse.figures.origins import changed_settings
from vparse.report.series import Stretch
from vparse.results import Run
from vparse.results.records import listed_box
from vparse.results.writer import DETECTIONS
from vparse.scene.scene import Scene
from vparse.settings import Value
from vparse.types import PathLike


def update_commands(run: Run, scene: Scene | None, events: Iterable[Stretch]) -> dict[Stretch, str]:
    """A line for the shell, for each event whose footage and scene have a file. An empty view gets none."""
    path = (scene and scene.state.path) or run.scene.get("path")
    if not path or (scene and scene.state.empty):
        return {}
    options = []
    if scene:
        if not all(part.is_shipped for part in scene.model.parts.values()):
            options += ["--model", "YOUR_MODEL.py"]
        for key, value in _overrides(run, path).items():
            options += ["--set", f"{key}={value}"]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return {
        event: join(["vparse", "update", str(path), *_footage(event), *options, "-o", str(path)])
        for event in events
        if event.series.clip.source
    }


def _overrides(run: Run, path: PathLike) -> Mapping[str, Value]:
    """The file's settings that the run changed. Without them, `update` might find no alarm to excuse."""
    try:
        stored = Scene.load(path)
    except InputError:
        return {}
    return {key: value for key, value in changed_settings(run, stored).items() if key in stored.settings}


def _footage(event: Stretch) -> list[str]:
    """The arguments that read the event's frames as the run did."""
    clip, recipe = event.series.clip, event.series.clip.recipe
    words = [*recipe["join"], "--join"] if "join" in recipe else [clip.source]
    words += ["--frames", f"{event.first}:{event.last}"]
    if event.thing and (box := listed_box(event.thing.worst)):
        words += ["--box", ",".join(map(str, box))]
    words += ["--tracks"] * ("tracks" in recipe)
    if "fps" in recipe:
        words += ["--fps", recipe["fps"]]
    if "detections" in recipe:
        words += ["--detections", recipe["detections"][0]]
    if (kept := clip.folder / DETECTIONS).is_file():
        words += ["--detections", kept.absolute()]
    return [str(word) for word in words]
