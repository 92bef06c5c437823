"""`detect` and `stream`: scoring footage with a scene."""

import copy
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from vparse.detection.analysis import Analysis
from vparse.detection.presenter import present
from vparse.detection.recording import record_run
from vparse.detection.request import Request
from vparse.detection.zone import Zone
from vparse.errors import InputError, ModelError
from vparse.evidence.proposals.given import GivenBoxes
from vparse.parallel.pool import PARSING, open_pool
from vparse.results import Run, read_run
from vparse.results.records import FrameResult
from vparse.scene.detecting import Classes, Detecting, class_names
from vparse.scene.intake import CLASSES_WITHOUT_BOXES, require_boxes, require_one_source
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.scene.stand_ins import require_code
from vparse.scoring.cache import Cache
from vparse.scoring.parsing import painters
from vparse.settings import Value
from vparse.solve import Backend
from vparse.types import PathLike, Progress, silent
from vparse.video import Clip, Source, Sources, find_clips
from vparse.video.clock import read_start
from vparse.video.extent import Span
from vparse.video.regions import Region

log = logging.getLogger("vparse")


def detect(
    scene: Scene | PathLike,
    clips: Sources,
    directory: PathLike,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    pixels: bool = False,
    video: bool = False,
    save_problems: bool = False,
    prove: bool = False,
    frames: Span = (1, None),
    fps: float | None = None,
    join: bool = False,
    start: datetime | str | None = None,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    backend: str | Backend = "auto",
    verify: str = "sample",
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Progress = silent,
) -> Run:
    """Score clips, and write the results to `directory`. Clips that are finished there are skipped.

    A clip that cannot be read does not stop the others; `InputError` is raised once they are done.
    Arguments that `fit` has too mean the same here.

    Args:
        scene: a `Scene`, or its file.
        model: the user's model, if the scene was fitted with one. Its read-outs may have changed.
        settings: values for the read-outs, the `score` stage and `parse.tol`.
        pixels: write `pixels.npz` too.
        video: write an annotated `video.mp4` too.
        save_problems: write each window's problem to `problems/`.
        prove: score parses from `Problem.prove`, and record the worst of their distances.
        join: read the clips, in natural order, as one recording.
        start: the time of the clip's first frame, in ISO 8601; by default the file's own, if it has one.
        classes: by default those of the fit.
        zone: boxes (x, y, width, height) in pixels of the clip, or masks that are white where it is watched.
            An object that stands outside all of them is listed with the score 0.
    """
    scene, store = prepare(scene, model, settings, pixels, detections, detector), Cache.at(cache)
    wanted = classes_for(scene, classes)
    found, files = find_clips(clips, fps, join, detections, wanted), (store, Path(directory))
    request = Request(
        frames, pixels, video, save_problems, backend, verify, *files, progress, prove, Zone.of(zone)
    )
    request = replace(request, detector=Detecting.of(detector, wanted, scene.state.stages, jobs, store))
    if start is not None:
        found = [_begun_at(found, read_start(start))]
        request = replace(request, start=found[0].began)
    with open_pool(jobs, scheduler, preload=PARSING) as pool:
        record_run(Analysis(scene, request, pool), found, directory)
    return read_run(directory)


def _begun_at(clips: Sequence[Clip], start: datetime) -> Clip:
    if len(clips) > 1:
        raise InputError(f"--start is the time of one clip, and there are {len(clips)}; give one, or --join")
    if not clips[0].rate:
        raise InputError(f"clip {clips[0].name} has no frame rate, so --start cannot time it; give --fps too")
    clip = copy.copy(clips[0])
    clip.began = start
    return clip


def stream(
    scene: Scene | PathLike,
    frames: Source,
    *,
    pixels: bool = False,
    fps: float | None = None,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    backend: str | Backend = "auto",
    verify: str = "sample",
) -> Iterator[FrameResult]:
    """Score one clip, or any iterator of frames, and yield each frame's result as soon as it is known.

    Results lag by the reach of the smoothing, about 30 frames. Memory does not grow with the clip.
    """
    scene = prepare(scene, None, None, pixels, detections, detector)
    network = Detecting.of(detector, wanted := classes_for(scene, classes), scene.state.stages)
    request = Request(pixels=pixels, backend=backend, verify=verify, zone=Zone.of(zone), detector=network)
    analysis = Analysis(scene, request, live=True)
    clips = find_clips(frames, fps, detections=detections, classes=wanted)
    if len(clips) > 1:
        raise InputError(f"stream takes one clip, and was given {len(clips)}; use detect for several")

    def results() -> Iterator[FrameResult]:
        for clip, parses in analysis.parses(clips):
            yield from present(analysis.scene, clip, parses, pixels, request.zone)
        analysis.checker.conclude()

    return results()


def prepare(
    scene: Scene | PathLike,
    model: ModelLike | None,
    settings: Mapping[str, Value] | None,
    pixels: bool,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
) -> Scene:
    """The scene, ready to score."""
    scene = scene if isinstance(scene, Scene) else Scene.load(scene)
    if model is not None or settings:
        scene = scene.revised(model, settings)
    require_code(scene.model)
    require_one_source(detections, detector)
    fitted_with = scene.state.detector
    require_boxes(scene.model, scene.state.camera, (detections, detector) != (None, None), fitted_with)
    if detector is not None and fitted_with not in (None, os.fspath(detector)):
        log.warning("the scene was fitted with the detector %s; if this is another, fit again", fitted_with)
    if pixels and not painters(scene.model):
        raise ModelError(
            f"model {scene.model.name!r} paints no pixel maps; give it a PixelReadout, or ask for none"
        )
    return scene


def classes_for(scene: Scene, classes: Classes) -> Sequence[str] | None:
    """The classes of boxes that are used: by default, those of the fit."""
    if classes is not None and not isinstance(scene.state.camera.proposals, GivenBoxes):
        raise InputError(CLASSES_WITHOUT_BOXES)
    return class_names(classes) or scene.state.classes
