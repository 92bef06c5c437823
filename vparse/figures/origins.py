"""Finding again what a run was made from. Each function raises `InputError` with words fit for the page."""

import math
from pathlib import Path

from vparse.box_files import BoxFile
from vparse.errors import InputError
from vparse.results import ClipResult, Run
from vparse.results.writer import DETECTIONS
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.settings import Value, suggest
from vparse.types import PathLike
from vparse.video import Clip
from vparse.video.finding import reopen


def choose_clip(run: Run, name: str | None) -> ClipResult:
    """The clip of that name, which may be left out where the run has only one."""
    if name is None and len(run.clips) > 1:
        first = next(iter(run.clips))
        raise InputError(f"the run has {len(run.clips)} clips; name the one that you mean, such as {first}")
    name = next(iter(run.clips), "") if name is None else name
    if name not in run.clips:
        raise InputError(f"the run has no clip {name!r}; {suggest(name, run.clips)}")
    return run.clips[name]


def open_source(result: ClipResult) -> Clip:
    """The footage that a clip's results were drawn from."""
    if result.source is None:
        raise InputError(
            f"clip {result.name} was handed over in memory or watched live, so it cannot be read again"
        )
    if not Path(result.source).exists():
        raise InputError(f"the source of clip {result.name} is no longer at {result.source}")
    clip = reopen(result.source, result.recipe)
    if clip.fingerprint() != result.fingerprint:
        raise InputError(f"the source of clip {result.name}, {result.source}, has changed since the run")
    if not clip.detections and (kept := result.folder / DETECTIONS).is_file():
        clip.detections = BoxFile(kept)  # those of the run's pretrained detector
    return clip


def changed_settings(run: Run, scene: Scene) -> dict[str, Value]:
    """The settings of the run that are not the scene's."""
    used, own = run.scene.get("settings", {}), scene.settings
    return {key: value for key, value in used.items() if own.get(key) != value and "code" in run.settings}


def open_scene(run: Run, given: Scene | PathLike | None, model: ModelLike | None) -> Scene:
    """The scene as `detect` used it: `given` or the file that the run names, with the run's settings."""
    source = run.scene.get("path") if given is None else given
    if source is None:
        raise InputError("the run does not name a scene file; give the scene with --scene")
    if given is None and not Path(str(source)).exists():
        raise InputError(f"the scene file is no longer at {source}; give its new place with --scene")
    scene = source if isinstance(source, Scene) else Scene.load(source)
    if "code" not in run.settings:  # an earlier release scored it, so no threshold could match
        return scene if model is None else scene.revised(model)
    differing = changed_settings(run, scene)
    changed = InputError(
        f"the scene {scene.state.path or 'given'} is not the one of the run: it has changed since, or "
        "detect was given a model; pass the same --model, or run vparse detect again"
    )
    if model is not None:
        scene = scene.revised(model, differing)
    elif differing:
        try:
            scene = scene.revised(settings=differing)
        except InputError as error:
            raise changed from error
    # The threshold depends on all that was learned and, unlike the run's fingerprint, on nothing else.
    if not math.isclose(scene.threshold, run.scene["threshold"], rel_tol=1e-9):
        raise changed
    return scene
