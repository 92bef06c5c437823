"""`update`: adding normal footage to a scene, without the footage that it was fitted on."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from vparse.errors import InputError
from vparse.io.video.clip import Clip, Span
from vparse.io.video.finding import Sources
from vparse.io.video.pictures import Region, read_regions
from vparse.pipeline.analysis import Request, analysis_of
from vparse.pipeline.contents import require_loadable, with_scorer
from vparse.pipeline.declaring import ModelLike
from vparse.pipeline.detect import classes_for, clips_for, prepare
from vparse.pipeline.intake import Classes, Detecting
from vparse.pipeline.presenter import results_of
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import PARSING, open_pool
from vparse.scoring.corrections import Corrections
from vparse.scoring.events import find_things
from vparse.scoring.parsed import CORRECTED, Normal, Parsed
from vparse.scoring.step import FrameScore
from vparse.settings import Value
from vparse.types import PathLike, Progress, silent
from vparse.vision.frames import USUAL_RATE
from vparse.vision.geometry import centred, overlap

log = logging.getLogger("vparse")

LEAD_SECONDS = 30.0  # that are read before the first frame, so that what stays there has a history
NEAR_ALARM = 0.75  # of the threshold, from which a track becomes an example
MAX_WINDOWS = 1500  # of training footage that a scene grows to, and as many of examples


def update(
    scene: Scene | PathLike,
    clips: Sources,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    frames: Span = (1, None),
    box: Region | None = None,
    fps: float | None = None,
    tracks: bool = False,
    join: bool = False,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    jobs: int | None = 1,
    progress: Progress = silent,
) -> Scene:
    """Make a new scene, for which some more footage is normal too.

    Ordinary objects join the training objects, from which the read-outs and the threshold are learned again.
    Tracks that raise an alarm, or nearly, become examples, which excuse what looks like them in their place.
    The background and the terms of the energy stay as they are.
    Footage that the scene knows changes nothing.

    Parameters
    ----------
    scene : Scene or path
        What `fit` returned, or its file. It is left as it is.
    clips : path, ndarray, iterable or mapping
        One clip or several, as for `fit`.
    model : Model, str, path or callable, optional
        The model of the fit, which a scene file needs again if it had code of your own. Its read-outs may
        have changed, as for `Scene.revised`.
    settings : mapping, optional
        Values for the read-outs and the score, as for `detect`. The new scene keeps them.
    frames : (int, int or None), optional
        The first and the last frame of each clip that is normal, counted from 1. None is the clip's end. The
        30 seconds before the first are read too, to follow what was there already.
    box : (x, y, width, height), optional
        Only one event of those frames is normal: the one with this `box` in `events.jsonl`, or nearest to it.
    fps : float, optional
        Frames a second, in place of what the footage states. Arrays and folders of frames state none.
    tracks : bool, optional
        The clips are files of a tracker's boxes, for a scene that was fitted on such.
    join : bool, optional
        Read the clips as segments of one recording, by their stated times or else by their names.
    detections : path, optional
        A detector's boxes for this footage, as for `fit`. Only for a scene that was fitted with boxes.
    detector : str or path, optional
        The pretrained detector of the fit, if it had one. A scene never loads it by itself.
    classes : str or iterable of str, optional
        The labels of the boxes to use; by default those of the fit.
    jobs : int or None, optional
        Cores in all; None for every core. The result does not depend on it.
    progress : callable, optional
        Called with a stage's name, the work done, and the work in all or None.

    Returns
    -------
    Scene
        The new scene, which `Scene.save` writes. It keeps up to 1,500 windows of training footage, evenly
        spread, and the latest 1,500 of examples.

    Raises
    ------
    InputError
        If a clip cannot be read or ends before `frames`, no object is at `box`, or the view is an empty one.

    Examples
    --------
    >>> import vparse
    >>> scene = vparse.update("camera.vparse", "today.mp4")  # the cyclist is welcome
    >>> any(result.alarm for result in vparse.stream(scene, "today.mp4", verify="none"))
    False
    """
    scene = prepare(scene, model, settings, False, detections, detector, tracks)
    if scene.state.empty:
        raise InputError(
            "the scene is of an empty view, in which no object is normal; fit it again with this footage "
            "too, or leave a place out with --zone"
        )
    network = Detecting.of(detector, classes_for(scene, classes), scene.state.stages, jobs)
    footage = clips_for(scene, clips, fps, join, detections, classes)
    normal, added = scene.state.normal, []
    most = max(MAX_WINDOWS, int(np.sum(normal.folds >= 0)))
    with open_pool(jobs, None, PARSING) as pool:
        for done, clip in enumerate(footage):
            progress("parsing clips", done, len(footage))
            request = Request(_with_lead(scene, clip, frames), verify="sample", detector=network, reused=True)
            analysis = analysis_of(scene, request, pool)
            parses = [parsed for _, windows in analysis.parses([clip]) for parsed in windows]
            analysis.checker.conclude()
            if parses[-1].owned[-1, 0] < frames[0]:
                raise InputError(f"clip {clip.name} ends before frame {frames[0]}; check --frames")
            normal, examples = _extended(normal, scene, clip, parses, frames[0], box)
            added.append((clip, parses, examples))
        progress("parsing clips", len(footage), len(footage))
        progress("calibrating", 0, 1)
        updated = with_scorer(scene, scene.model, _bounded(normal, most))
        updated = replace(updated, state=replace(updated.state, path=None))  # no file holds it yet
        for clip, parses, examples in added:
            _warn_of_alarms(updated, clip, parses, frames[0], examples)
        progress("calibrating", 1, 1)
    require_loadable(updated)
    return updated


def _with_lead(scene: Scene, clip: Clip, frames: Span) -> Span:
    """The frames to read. They begin where a window of the whole clip does."""
    if frames[0] < 1 or (frames[1] or frames[0]) < frames[0]:
        return frames  # which the clip refuses
    lead = round(LEAD_SECONDS * (clip.rate or scene.rate or USUAL_RATE))
    step = scene.state.stages.window.step
    return 1 + max(0, frames[0] - 1 - lead) // step * step, frames[1]


def _extended(
    normal: Normal, scene: Scene, clip: Clip, parses: Sequence[Parsed], first: int, box: Region | None
) -> tuple[Normal, list[int]]:
    """With one clip's windows from frame `first` on, and with its odd tracks as examples; and their ids."""
    scorer, limit = scene.state.scorer, NEAR_ALARM * scene.threshold
    frames = list(scorer.score(scene.model, parses))
    windows = list(dict.fromkeys(frame.window for frame in frames))
    if box is not None:
        odd = _tracks_at(box, scene, clip, [frame for frame in frames if frame.number >= first])
    else:
        odd = [track for track, peak in _peaks(frames, first).items() if peak > limit]

    # Footage that was chosen for its alarm is a biased sample. So it adds high-scoring tracks to the training
    # set only at the rate at which that has them, the lowest first. They are judged without the corrections.
    plain = scene.model.without(*(step.name for step in scene.model.steps if isinstance(step, Corrections)))
    peaks = _peaks(scorer.score(plain, parses), first)
    expected = int(len(peaks) * np.mean(scorer.sample.peaks > limit))
    excess = sorted((track for track in peaks if peaks[track] > limit), key=peaks.__getitem__)[expected:]
    known = _tubes(normal.parses)
    is_new = np.array([known.isdisjoint(_tubes([parsed])) for parsed in parses])
    ordinary = is_new & [w.owned[-1, 0] >= first and not np.isin(w.ids, excess).any() for w in windows]

    if box is None and any(len(window.ids) for window in compress(windows, ordinary)):
        fold = (normal.runs.max() + 1) % (normal.folds.max() + 1)  # the folds take new runs in turn
        normal += Normal.run_of(parses, fold).where(ordinary)
    examples = [parsed.where(np.isin(w.ids, odd)) for parsed, w in zip(parses, windows, strict=True)]
    if not _tubes(examples) <= _tubes(compress(normal.parses, normal.folds == CORRECTED)):
        alive = np.array([np.isin([*window.alive, *window.ids], odd).any() for window in windows])
        normal += Normal.run_of(examples, CORRECTED).where(alive)
    return normal, odd


def _tubes(parses: Iterable[Parsed]) -> set[bytes]:
    """The objects' boxes, by which footage is recognised when it comes again."""
    return {tube.tobytes() for parsed in parses for tube in parsed.objects.tubes}


def _peaks(frames: Iterable[FrameScore], first: int) -> dict[int, float]:
    """Each track's highest score from frame `first` on."""
    peaks: dict[int, float] = {}
    for frame in frames:
        for track, score in zip(frame.window.ids.tolist(), frame.shares.sum(axis=1), strict=True):
            if frame.number >= first:
                peaks[track] = max(peaks.get(track, 0), score)
    return peaks


def _tracks_at(box: Region, scene: Scene, clip: Clip, frames: Sequence[FrameScore]) -> list[int]:
    """The tracks of the event whose object overlaps the box most, in any of its frames."""
    if len(given := read_regions([box], "excuse")[0]) != 1:
        raise InputError(f"the box is {box!r}; give four numbers X,Y,W,H")
    results = list(results_of(scene, clip, frames, pixels=False))
    objects = [obj for result in results for obj in result.objects]
    boxes = centred(np.array([*given, *((obj.x, obj.y, obj.width, obj.height) for obj in objects)]))
    if (close := overlap(boxes[:1], boxes[1:])[0]).max(initial=0) < 0.5:
        raise InputError(
            f"no object of clip {clip.name} has that box in these frames; take it from events.jsonl"
        )
    track = objects[close.argmax()].id
    events = [thing for thing in find_things(results, scene.threshold) if track in thing.tracks]
    return [*{track}.union(*(thing.tracks for thing in events))]


def _bounded(normal: Normal, most: int) -> Normal:
    """At most so many windows of training footage, and the latest examples."""
    examples = np.flatnonzero(normal.folds == CORRECTED)
    if len(examples) > MAX_WINDOWS:
        log.warning("the scene is full, and forgets the oldest alarms that were called normal; fit it again")
    return normal.where(~np.isin(np.arange(len(normal.folds)), examples[:-MAX_WINDOWS])).thinned(most)


def _warn_of_alarms(
    scene: Scene, clip: Clip, parses: Sequence[Parsed], first: int, tracks: list[int]
) -> None:
    """Say so if the tracks that were called normal still raise an alarm."""
    threshold, left = scene.threshold, []
    for frame in scene.state.scorer.score(scene.model, parses):
        worst = frame.shares[np.isin(frame.window.ids, tracks)].sum(axis=1).max(initial=0)
        if frame.number >= first and min(frame.score, worst) > threshold:
            left.append(frame.number)
    if left:
        log.warning(
            "%s: %d frames from frame %d on still raise an alarm; fit the scene again, with this footage too",
            *(clip.name, len(left), left[0]),
        )
