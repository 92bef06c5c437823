"""The command that would call an event normal."""

import os
import shlex
import subprocess

from vparse.graph.describe import is_shipped
from vparse.report.series import Stretch
from vparse.results import Run
from vparse.results.writer import DETECTIONS
from vparse.scene.scene import Scene


def update_command(run: Run, scene: Scene | None, event: Stretch) -> str | None:
    """A line for the shell. None if the footage or the scene has no file, or the view should be empty."""
    clip, path = event.series.clip, scene.state.path if scene and scene.state.path else run.scene.get("path")
    if not (clip.source and path) or (scene and scene.state.empty):
        return None
    recipe = clip.recipe
    words = ["vparse", "update", path, *recipe.get("join", [clip.source]), *["--join"] * ("join" in recipe)]
    words += ["--frames", f"{event.first}:{event.last}"]
    words += ["--fps", recipe["fps"]] if "fps" in recipe else []
    words += ["--detections", recipe["detections"][0]] if "detections" in recipe else []
    words += ["--detections", kept.absolute()] if (kept := clip.folder / DETECTIONS).is_file() else []
    if scene and not all(map(is_shipped, scene.model.terms.values())):
        words += ["--model", "YOUR_MODEL.py"]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)([*map(str, words), "-o", str(path)])
