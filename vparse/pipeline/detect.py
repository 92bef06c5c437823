"""`detect` and `stream`: scoring footage with a scene, into a result folder or frame by frame."""

import copy
import io
import itertools
import json
import logging
import os
import secrets
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError, ModelError
from vparse.io.arrays import digest
from vparse.io.video.clip import Clip, Span, read_start
from vparse.io.video.finding import Source, Sources, find_clips, find_tracks
from vparse.io.video.pictures import Region
from vparse.pipeline import intake
from vparse.pipeline.analysis import Analysis, Request, Solved, TrackAnalysis, Zone, analysis_of, sources_of
from vparse.pipeline.cache import Cache
from vparse.pipeline.contents import flatten
from vparse.pipeline.declaring import ModelLike, require_code
from vparse.pipeline.intake import Classes, Detecting
from vparse.pipeline.overlay import write_annotated
from vparse.pipeline.parsing import painters
from vparse.pipeline.presenter import present
from vparse.pipeline.scene import Scene
from vparse.pipeline.tracks import TrackView, refuse_with_tracks
from vparse.pipeline.workers import PARSING, made_on_one_thread, open_pool
from vparse.results.folder import RunFolder
from vparse.results.reader import Run, read_run
from vparse.results.writer import ClipWriter
from vparse.scoring.events import FrameResult
from vparse.scoring.parsed import Parsed
from vparse.settings import Value
from vparse.solve import Backend
from vparse.types import PathLike, Progress, silent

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
    tracks: bool = False,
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
    force: bool = False,
    progress: Progress = silent,
) -> Run:
    """Score clips, and write the results to a folder.

    Clips that are finished there, with the same scene and options, are skipped.

    Parameters
    ----------
    scene : Scene or path
        What `fit` returned, or its file.
    clips : path, ndarray, iterable or mapping
        One clip or several, as for `fit`. They may have another resolution and frame rate than the scene.
    directory : path
        The result folder. It gets `run.json`, and a folder of tables for each clip.
    model : Model, str, path or callable, optional
        The model of the fit, which a scene file needs again if it had code of your own. Its read-outs may
        have changed, as for `Scene.revised`.
    settings : mapping, optional
        Other values for the settings of read-outs and steps, `score.*`, `*.emphasis` and `parse.tol`.
    pixels : bool, optional
        Write each frame's map of abnormality to `pixels.npz`.
    video : bool, optional
        Write an annotated `video.mp4`. It reads the frames twice, so they cannot come from an iterator.
    save_problems : bool, optional
        Write each window's `Problem` to `problems/`.
    prove : bool, optional
        Score parses from `Problem.prove`, and record the worst of their distances from the best parse.
    frames : (int, int or None), optional
        The first and the last frame to score of each clip, counted from 1. None is the clip's end.
    fps : float, optional
        Frames a second, in place of what the footage states. Arrays and folders of frames state none.
    tracks : bool, optional
        The clips are files of a tracker's boxes, for a scene that was fitted on such.
    join : bool, optional
        Read the clips as segments of one recording, by their stated times or else by their names.
    start : datetime or str, optional
        The time of the clip's first frame, for one clip with a frame rate. A text is ISO 8601, and local time
        if it has no offset. By default it is the file's creation time, if it states one.
    detections : path, optional
        A detector's boxes for this footage, as for `fit`. Only for a scene that was fitted with boxes.
    detector : str or path, optional
        The pretrained detector of the fit, if it had one. A scene never loads it by itself.
    classes : str or iterable of str, optional
        The labels of the boxes to use; by default those of the fit.
    zone : iterable of regions, optional
        Boxes `(x, y, width, height)` in pixels of the clip, or masks of its proportions, as arrays or image
        files, that are bright where it is watched. An object is listed with the score 0 if the middle of
        its box's lower edge is outside all of them. By default the whole view counts.
    backend : str or callable, optional
        The solver, as for `fit`.
    verify : {"sample", "all", "none"}, optional
        Which windows' answers are checked against CVXPY. A sample is up to three.
    jobs : int or None, optional
        Cores in all; None for every core. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then parse the windows.
    cache : path, optional
        A folder in which evidence and parses are kept for the next run, and looked for.
    force : bool, optional
        Write over files in `directory` that are not results, and over results that cannot be made again.
    progress : callable, optional
        Called with a stage's name, the work done, and the work in all or None.

    Returns
    -------
    Run
        The result folder, as `read_run` gives it.

    Raises
    ------
    InputError
        If an argument is wrong, or the results would replace something else. Also if a clip cannot be read;
        the other clips are finished first.
    ModelError
        If the scene lacks your model's code, or `model` or `settings` would change its training parses.
    SolverError
        If the backend fails, or CVXPY contradicts it.

    Examples
    --------
    >>> import vparse
    >>> run = vparse.detect("camera.vparse", "today.mp4", "out", frames=(51, 80), verify="none")
    >>> [(event.first, event.last) for event in run.clips["today"].events()]
    [(..., 80)]
    """
    scene = prepare(scene, model, settings, pixels, detections, detector, tracks)
    store = Cache.at(cache)
    footage = clips_for(scene, clips, fps, join, detections, classes)
    if start is not None:
        footage = [_begun_at(footage, read_start(start))]
    request = Request(
        frames=frames,
        pixels=pixels,
        video=video,
        save_problems=save_problems,
        backend=backend,
        verify=verify,
        cache=store,
        directory=Path(directory),
        prove=prove,
        zone=Zone.of(zone),
        detector=Detecting.of(detector, classes_for(scene, classes), scene.state.stages, jobs, store),
        start=None if start is None else footage[0].began,
    )
    if video and not all(clip.repeatable for clip in footage):
        raise InputError("a video needs frames that can be read twice; give a file, a list or an array")
    with open_pool(jobs, scheduler, preload=PARSING) as pool:
        analysis = analysis_of(scene, request, pool)
        with open_folder(directory, scene, request.identity(), force) as folder:
            folder.expect(footage, [*sources_of(footage), *map(Path, filter(None, [scene.state.path]))])
            failures = _score_into(folder, analysis, footage, progress)
            folder.verified(analysis.checker.conclude())
    if failures:
        many = f"{len(failures)} of {len(footage)} clips failed, and the others are finished. The first: "
        raise InputError(f"{many if len(footage) > 1 else ''}{failures[0]}")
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
    tracks: bool = False,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    zone: Iterable[Region] = (),
    backend: str | Backend = "auto",
    verify: str = "sample",
) -> Iterator[FrameResult]:
    """Score one clip, or any iterator of frames, and yield each frame's result as soon as it is known.

    Results lag by the reach of the smoothing, a second or so. Memory does not grow with the clip.

    Parameters
    ----------
    scene : Scene or path
        What `fit` returned, or its file. If its model has code of your own, give
        `Scene.load(path, model)`; for other settings, give `Scene.revised`.
    frames : path, ndarray or iterable
        A video file, a folder of frames, an array with time as its first axis, or frames one by one. A frame
        is grey `(height, width)` or RGB `(height, width, 3)`, of `uint8`, `uint16`, or floats from 0 to 1;
        None stands for one that was lost. OpenCV's frames are BGR: give `frame[..., ::-1]`.
    pixels : bool, optional
        Give each result its map of abnormality, `FrameResult.pixels`.
    fps : float, optional
        Frames a second, in place of what the footage states. Arrays and folders of frames state none.
    tracks : bool, optional
        `frames` is a file of a tracker's boxes, for a scene that was fitted on such.
    detections : path, optional
        A detector's boxes for this footage, as for `fit`. Only for a scene that was fitted with boxes.
    detector : str or path, optional
        The pretrained detector of the fit, if it had one. A scene never loads it by itself.
    classes : str or iterable of str, optional
        The labels of the boxes to use; by default those of the fit.
    zone : iterable of regions, optional
        Boxes or masks outside which objects score 0, as for `detect`. By default the whole view counts.
    backend : str or callable, optional
        The solver, as for `fit`.
    verify : {"sample", "all", "none"}, optional
        Which windows' answers are checked against CVXPY. A sample is up to three.

    Yields
    ------
    FrameResult
        One for each frame, in order.

    Raises
    ------
    InputError
        If an argument is wrong, `frames` holds several clips, or they cannot be read.
    SolverError
        If the backend fails, or CVXPY contradicts it.

    Examples
    --------
    >>> import vparse
    >>> results = vparse.stream("camera.vparse", "today.mp4", verify="none")
    >>> first = next(results)
    >>> first.frame, first.alarm
    (1, False)
    >>> any(result.alarm for result in results)  # it reads on until the cyclist comes
    True
    """
    scene = prepare(scene, None, None, pixels, detections, detector, tracks)
    network = Detecting.of(detector, classes_for(scene, classes), scene.state.stages)
    request = Request(pixels=pixels, backend=backend, verify=verify, zone=Zone.of(zone), detector=network)
    analysis = analysis_of(scene, request, live=True)
    clips = clips_for(scene, frames, fps, False, detections, classes)
    if len(clips) > 1:
        raise InputError(f"stream takes one clip, and was given {len(clips)}; use detect for several")

    def results() -> Iterator[FrameResult]:
        for clip, parses in analysis.parses(clips):
            yield from present(analysis.scene, clip, parses, pixels, request.zone)
        analysis.checker.conclude()

    return made_on_one_thread(results())


def prepare(
    scene: Scene | PathLike,
    model: ModelLike | None,
    settings: Mapping[str, Value] | None,
    pixels: bool,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    tracks: bool = False,
) -> Scene:
    """The scene, ready to score."""
    scene = scene if isinstance(scene, Scene) else Scene.load(scene)
    if model is not None or settings:
        scene = scene.revised(model, settings)
    require_code(scene.model)
    intake.require_one_source(detections, detector)
    fitted_with = scene.state.detector
    if not tracks:
        has_boxes = (detections, detector) != (None, None)
        intake.require_boxes(scene.model, scene.state.camera, has_boxes, fitted_with)
    elif isinstance(scene.state.view, TrackView):
        refuse_with_tracks(pixels=pixels, detections=detections, detector=detector)
    else:
        raise InputError("the scene was fitted on video, and cannot score tracks; fit one with --tracks")
    if detector is not None and fitted_with not in (None, os.fspath(detector)):
        log.warning("the scene was fitted with the detector %s; if this is another, fit again", fitted_with)
    if pixels and not painters(scene.model):
        raise ModelError(
            f"model {scene.model.name!r} paints no pixel maps; give it a PixelReadout, or ask for none"
        )
    return scene


def clips_for(
    scene: Scene, clips: Sources, fps: float | None, join: bool, detections: PathLike | None, classes: Classes
) -> list[Clip]:
    """The clips, of the kind that the scene was fitted on."""
    if not isinstance(scene.state.view, TrackView):
        return find_clips(clips, fps, join, detections, classes_for(scene, classes))
    refuse_with_tracks(join=join)
    return find_tracks(clips, scene.rate if fps is None else fps, classes_for(scene, classes), scene.size)


def classes_for(scene: Scene, classes: Classes) -> Sequence[str] | None:
    """The classes of boxes that are used: by default, those of the fit."""
    view = scene.state.view
    if classes is not None and not (isinstance(view, TrackView) or view.confidence):
        raise InputError(intake.CLASSES_WITHOUT_BOXES)
    return intake.class_names(classes) or scene.state.classes


# Writing the result folder.


def scene_record(scene: Scene) -> dict[str, Any]:
    """The scene, for `run.json`."""
    header, arrays = flatten(scene)
    # Code without a file cannot be recognised, so it never counts as the same.
    unknown = secrets.token_hex(4) if None in scene.state.stamps.values() else ""
    facts = {"model": scene.model.name, "threshold": scene.threshold, "settings": scene.settings}
    facts["reasons"] = {term.name: term.reason for term in scene.model.reasons}
    facts |= {"choices": further} if (further := scene.model.structure.further) else {}
    return {"path": scene.state.path, "fingerprint": digest([header, unknown], arrays), **facts}


def open_folder(directory: PathLike, scene: Scene, settings: Mapping[str, Any], force: bool) -> RunFolder:
    """The result folder, which keeps the scene for its report."""
    header, arrays = flatten(scene)
    members: dict[str, Any] = arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    np.savez(file := io.BytesIO(), **members)  # packing would save a third, and take ten times as long
    folder = RunFolder(directory, scene_record(scene), settings, force)
    folder.scene_file = file.getvalue()
    return folder


def _score_into(
    folder: RunFolder, analysis: Analysis | TrackAnalysis, clips: list[Clip], progress: Progress
) -> list[InputError]:
    """Score the clips that are not finished yet. Those that cannot be read stop no other, and give errors."""
    scene, request, failures = analysis.scene, analysis.request, []
    pending = [clip for clip in clips if not folder.finished(clip)]
    if len(pending) < len(clips):
        log.info("skipping %d of %d clips, which are finished", len(clips) - len(pending), len(clips))
    total, numbers = _frame_count(pending, request.frames), itertools.count(1)

    def write(writer: ClipWriter, result: FrameResult) -> FrameResult:
        progress("scoring frames", done := next(numbers), total and max(total, done))
        writer.add(result)
        return result

    for clip, parses in analysis.parses(pending):
        try:
            with folder.writing(clip, [term.name for term in scene.model.reasons], request.pixels) as writer:
                saved = _saving(parses, writer, clip, request)
                results = present(scene, clip, saved, request.pixels, request.zone)
                results = map(partial(write, writer), results)
                if request.video:
                    path, first = writer.folder / "video.mp4", request.frames[0]
                    write_annotated(path, clip, first, results, scene.threshold, request.zone)
                else:
                    deque(results, maxlen=0)
                if clip is pending[-1]:
                    analysis.checker.wait()
        except ModelError:
            raise
        except InputError as error:
            failures.append(error)
            folder.failed(clip, str(error))
            if len(clips) > 1:
                log.warning("%s; going on with the other clips", error)
    return failures


def _saving(parses: Iterator[Parsed], writer: ClipWriter, clip: Clip, request: Request) -> Iterator[Parsed]:
    """Pass parses on, and write what they hold for the result folder: boxes, proofs and problems."""
    write_boxes = writer.box_table() if request.detector else None
    for parsed in parses:
        if isinstance(parsed, Solved):
            for frame in parsed.detected:
                if write_boxes and frame.boxes is not None and frame.labels is not None:
                    write_boxes(frame.number, frame.boxes * (*clip.size, *clip.size, 1), frame.labels)
            if parsed.distance is not None:
                writer.parse_distance = max(writer.parse_distance or 0.0, parsed.distance)
            if parsed.problem is not None:
                (writer.folder / "problems").mkdir(exist_ok=True)
                parsed.problem.save(writer.folder / "problems" / f"frame{parsed.numbers[0]:06d}.npz")
        yield parsed


def _frame_count(clips: list[Clip], span: Span) -> int | None:
    """Of the frames that are to be scored, if every clip states its own. A clip may have more."""
    counts = [max(0, min(n, span[1] or n) - span[0] + 1) for clip in clips if (n := clip.count) is not None]
    return sum(counts) if len(counts) == len(clips) else None
