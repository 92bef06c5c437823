"""`update`: adding normal footage to a scene, without the footage that it was fitted on."""

import logging
from collections.abc import Container, Iterable, Iterator, Sequence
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
    frames: Span = (1, None),
    fps: float | None = None,
    join: bool = False,
    detections: PathLike | None = None,
    detector: PathLike | None = None,
    classes: Classes = None,
    jobs: int | None = 1,
    progress: Progress = silent,
) -> Scene:
    """A new scene, for which this footage is normal too. `Scene.save` writes it.

    Ordinary objects join the training objects. Those that would raise an alarm become examples, which excuse
    what looks like them in their place. The other arguments are those of `detect`.

    Args:
        scene: a `Scene`, or its file. It is left as it is.
        clips: paths of videos or folders, or arrays with time as their first axis.
        frames: the first and last frame of each clip that is normal, counted from 1; None for its end.
    """
    scene = prepare(scene, model, None, False, detections, detector)
    if scene.state.empty:
        raise InputError(
            "the scene is of an empty view, in which no object is normal; fit it again with this footage "
            "too, or leave a place out with --zone"
        )
    network = Detecting.of(detector, wanted := classes_for(scene, classes), scene.state.stages, jobs)
    found, normal, added = find_clips(clips, fps, join, detections, wanted), scene.state.normal, []
    like = max(normal.parses, key=lambda each: len(each.objects))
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
            normal = _without_lost_columns(normal, parses)
            normal = _extended(normal, scene, parses, frames[0])
        progress("parsing clips", len(found), len(found))
        progress("calibrating", 0, 1)
        learned = calibrate(scene.model, normal := _bounded(normal), scene.state.stages)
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
    lead, step = round(LEAD_SECONDS * (clip.rate or scene.rate or USUAL_RATE)), scene.state.stages.window.step
    return 1 + max(0, frames[0] - 1 - lead) // step * step, frames[1]


def _storable(parsed: Parsed, like: Parsed) -> Parsed:
    """With no more than the scene keeps of a training window `like` it."""
    objects, strays = (
        _only(parsed.objects, like.objects.columns),
        None if like.strays is None else parsed.strays,
    )
    numbers, times, flags = parsed.owned.T
    owned = np.column_stack([numbers, np.where(np.isnan(times), (numbers - 1) / parsed.rate, times), flags])
    return Parsed(objects, parsed.numbers, parsed.times, owned, strays=strays)


def _without_lost_columns(normal: Normal, parses: Sequence[Parsed]) -> Normal:
    """An earlier release kept columns that are no longer measured."""
    known = {name for parsed in parses for name in parsed.objects.columns}
    if not any(len(parsed.objects) for parsed in parses):
        return normal
    return replace(
        normal, parses=[replace(each, objects=_only(each.objects, known)) for each in normal.parses]
    )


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
