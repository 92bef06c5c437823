"""`update`: adding normal footage to a scene, without the footage that it was fitted on."""

import logging
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from vparse.detection.analysis import Analysis
from vparse.detection.detect import classes_for, prepare
from vparse.detection.request import Request
from vparse.errors import InputError
from vparse.evidence.frames import USUAL_RATE
from vparse.evidence.objects import Objects
from vparse.parallel.pool import PARSING, open_pool
from vparse.scene.detecting import Classes, Detecting
from vparse.scene.file import require_loadable
from vparse.scene.model_source import ModelLike
from vparse.scene.scene import Scene
from vparse.scoring.calibration import Calibration, scored, sources
from vparse.scoring.following import followed
from vparse.scoring.normal import ACCEPTED, Normal, calibrate
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import spread
from vparse.scoring.timeline import moments
from vparse.settings import Value
from vparse.types import Array, PathLike, Progress, silent
from vparse.video import Clip, Sources, find_clips
from vparse.video.extent import Span

log = logging.getLogger("vparse")

LEAD_SECONDS = 30.0  # that are read before the first frame, so that what stays there has a history
NEAR_ALARM = 0.75  # of the threshold, from which a track becomes an example
MAX_WINDOWS = 1500  # of training footage that a scene grows to, and as many of examples
PIECE_WINDOWS = 40  # that are kept or dropped together


def update(
    scene: Scene | PathLike,
    clips: Sources,
    *,
    model: ModelLike | None = None,
    settings: Mapping[str, Value] | None = None,
    frames: Span = (1, None),
    fps: float | None = None,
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
    fps : float, optional
        Frames a second, in place of what the footage states. Arrays and folders of frames state none.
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
        If a clip cannot be read or ends before `frames`, or the scene is of an empty view.

    Examples
    --------
    >>> import vparse
    >>> scene = vparse.update("camera.vparse", "today.mp4")  # the cyclist is welcome
    >>> any(result.alarm for result in vparse.stream(scene, "today.mp4", verify="none"))
    False
    """
    scene = prepare(scene, model, settings, False, detections, detector)
    if scene.state.empty:
        raise InputError(
            "the scene is of an empty view, in which no object is normal; fit it again with this footage "
            "too, or leave a place out with --zone"
        )
    wanted = classes_for(scene, classes)
    network = Detecting.of(detector, wanted, scene.state.stages, jobs)
    found = find_clips(clips, fps, join, detections, wanted)
    normal = scene.state.normal
    like = max(normal.parses, key=lambda each: len(each.objects))
    added = []
    with open_pool(jobs, None, PARSING) as pool:
        for done, clip in enumerate(found):
            progress("parsing clips", done, len(found))
            request = Request(_with_lead(scene, clip, frames), verify="sample", detector=network)
            analysis = Analysis(scene, request, pool)
            parses = [_storable(each, like) for _, own in analysis.parses([clip]) for each in own]
            analysis.checker.conclude()
            if parses[-1].owned[-1, 0] < frames[0]:
                raise InputError(f"clip {clip.name} ends before frame {frames[0]}; check --frames")
            added.append((clip, parses))
            normal = _extended(normal, scene, parses, frames[0])
        progress("parsing clips", len(found), len(found))
        progress("calibrating", 0, 1)
        normal = _without_lost_columns(_bounded(normal), [each for _, parses in added for each in parses])
        learned = calibrate(scene.model, normal, scene.state.stages)
        state = replace(scene.state, normal=normal, calibration=learned.calibration, sample=learned.sample)
        updated = replace(scene, model=learned.model, state=replace(state, path=None))
        for clip, parses in added:
            _warn_of_alarms(updated, clip, parses, frames[0])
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


def _storable(parsed: Parsed, like: Parsed) -> Parsed:
    """With no more than the scene keeps of a training window `like` it."""
    objects = _only(parsed.objects, like.objects.columns)
    strays = None if like.strays is None else parsed.strays
    # A scene file does not keep `Parsed.rate`, so frames without a time get theirs now.
    numbers, times, flags = parsed.owned.T
    owned = np.column_stack([numbers, np.where(np.isnan(times), (numbers - 1) / parsed.rate, times), flags])
    return Parsed(objects, parsed.numbers, parsed.times, owned, strays=strays)


def _without_lost_columns(normal: Normal, parses: Sequence[Parsed]) -> Normal:
    """An earlier release kept columns that are no longer measured."""
    if not any(len(parsed.objects) for parsed in parses):
        return normal
    known = {name for parsed in parses for name in parsed.objects.columns}
    kept = [replace(each, objects=_only(each.objects, known)) for each in normal.parses]
    return replace(normal, parses=kept)


def _only(objects: Objects, names: Container[str]) -> Objects:
    return replace(objects, columns={name: each for name, each in objects.columns.items() if name in names})


def _followed(scene: Scene, parses: Sequence[Parsed], calibration: Calibration) -> Iterator[Parsed]:
    windows = (scored(sources(scene.model), parsed) for parsed in parses)
    return followed(windows, scene.model, calibration, scene.state.stages)


def _extended(normal: Normal, scene: Scene, parses: Sequence[Parsed], first: int) -> Normal:
    """With one clip's windows from frame `first` on, and with the whole of their odd tracks as examples."""
    calibration, threshold = scene.state.calibration, scene.threshold
    windows = list(_followed(scene, parses, replace(calibration, accepted=None)))
    within = np.array([window.owned[-1, 0] >= first for window in windows])

    def over(limit: float, these: Iterable[Parsed]) -> Array:
        return np.concatenate(
            [each.ids[calibration.scores(each) > limit] for each in compress(these, within)]
        )

    # What `fit` would set aside must not set the scales here either, even if an example excuses it.
    gross = over(max(scene.state.stages.learning.suspect, threshold), windows)
    ordinary = within & [not np.isin(window.ids, gross).any() for window in windows]
    odd = over(NEAR_ALARM * threshold, map(calibration.excused, windows))
    examples = [
        replace(parsed, objects=parsed.objects.where(np.isin(window.ids, odd)))
        for parsed, window in zip(parses, windows, strict=True)
    ]
    alive = np.array([np.isin(window.alive, odd).any() for window in windows])
    added = Normal.run_of(parses, (normal.runs.max() + 1) % (normal.folds.max() + 1)).where(ordinary)
    return normal + added + Normal.run_of(examples, ACCEPTED).where(alive)


def _bounded(normal: Normal) -> Normal:
    """Evenly spread pieces of the training footage, and the latest examples."""
    accepted, kept = normal.folds == ACCEPTED, np.zeros(len(normal.folds), bool)
    rows = np.flatnonzero(~accepted)
    pieces = np.split(rows, range(PIECE_WINDOWS, len(rows), PIECE_WINDOWS))
    kept[np.concatenate(spread(pieces, MAX_WINDOWS // PIECE_WINDOWS))] = True
    kept[np.flatnonzero(accepted)[-MAX_WINDOWS:]] = True
    if (accepted & ~kept).any():
        log.warning("the scene is full, and forgets the oldest alarms that were called normal; fit it again")
    return normal.where(kept)


def _warn_of_alarms(scene: Scene, clip: Clip, parses: Sequence[Parsed], first: int) -> None:
    calibration, threshold = scene.state.calibration, scene.threshold
    timeline = moments(_followed(scene, parses, calibration), calibration, scene.state.stages.score)
    if left := [moment.number for moment, score in timeline if score > threshold and moment.number >= first]:
        log.warning(
            "%s: %d frames from frame %d on still raise an alarm; run the same update on the new scene",
            *(clip.name, len(left), left[0]),
        )
