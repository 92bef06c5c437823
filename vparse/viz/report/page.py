"""`write_report`: from a result folder to a page that opens from disk."""

import logging
import math
from dataclasses import replace
from itertools import accumulate
from numbers import Real
from pathlib import Path

from vparse import __version__
from vparse.drawing.tables import html_page
from vparse.errors import InputError
from vparse.evaluate.measures import measure
from vparse.evaluate.runs import judge_run
from vparse.evaluate.truth import read_truth
from vparse.io.writing import atomic, require_replaceable
from vparse.pipeline.declaring import ModelLike
from vparse.pipeline.learning.review import MIN_EXPLAINED
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import open_pool
from vparse.results.reader import ClipResult, Run, read_run
from vparse.types import PathLike, Progress, silent
from vparse.viz.report import exhibits
from vparse.viz.report.events import STATES, Series, highest, update_commands
from vparse.viz.report.footage import Store, find_footage
from vparse.viz.stages import open_scene

log = logging.getLogger("vparse")

PAGE = "report.html"
MOST_EVENTS = 200  # on the page; the timelines show all
MOST_FALSE_ALARMS = 48
MOST_WATCHED_FRAMES = 200_000  # of a run of `watch`, whose further clips are left out
MOST_EXHIBITS = 4  # events whose stages are drawn, at a second or two each


def write_report(
    directory: PathLike,
    truth: PathLike | None = None,
    *,
    clip: str | None = None,
    frame: int | None = None,
    scene: Scene | PathLike | None = None,
    model: ModelLike | None = None,
    effort: float = exhibits.EFFORT,
    jobs: int | None = 1,
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write `report.html` into a result folder: a page that opens from disk, with no server or network.

    It shows the videos over their scores, the events with their probabilities and reasons, the stages and the
    solver's work for the four highest events, and what the scene has learned. Its pictures go into
    `report-files`, so share the whole folder. What cannot be shown, because a source is gone or has changed,
    gives way to a note and a warning.

    Parameters
    ----------
    directory : str or Path
        The folder that `detect` or `watch` wrote.
    truth : str or Path, optional
        Labels, as for `evaluate_run`. They add the ROC curves and the false detections.
    clip : str, optional
        The clip of `frame`, if the run has several. Alone, it chooses that clip's most abnormal frame.
    frame : int, optional
        A further frame whose stages are shown, counted from 1.
    scene : Scene, str or Path, optional
        The scene of the run, if its file has moved. The folder keeps a copy, which serves all but the
        commands for `update`; the results of releases up to 0.3.0 have none.
    model : Model, callable, str or Path, optional
        Your model, if `detect` had one.
    effort : float, optional
        The sampler's work on the posteriors of the frames that are shown, as in `Problem.posterior`. The
        default takes some two seconds for a crowded frame, and 0 leaves the posteriors out.
    jobs : int or None, optional
        The cores to use; None for all. Further ones find the rivals and posteriors while this process draws.
    force : bool, optional
        Replace a `report.html` that is no report too.
    progress : callable, optional
        Called as `progress(stage, done, total)` while the work advances.

    Returns
    -------
    Path
        The page.

    Raises
    ------
    InputError
        If no clip of the run is finished, if the chosen frame is missing or was not parsed, or if `scene` or
        `model` is not that of the run.

    Examples
    --------
    >>> import vparse
    >>> run = vparse.detect("camera.vparse", "today.mp4", "out", frames=(56, 65), verify="none")
    >>> vparse.write_report("out", effort=0).name
    'report.html'
    """
    if not (isinstance(effort, Real) and 0 <= effort < math.inf):
        raise InputError(f"the effort is {effort!r}; give a number such as 1, or 0 for no posteriors")
    whole = _open_run(directory)
    require_replaceable(whole.directory / PAGE, "report", inputs=[truth, scene, model], force=force)
    run = _abridged(whole, clip)
    labels = None if truth is None else read_truth(truth)
    clips = [Series(result, labels) for result in run.clips.values() if result.state == "finished"]
    is_chosen = clip is not None or frame is not None
    staged = [exhibits.choose(run, clips, clip, frame)] if is_chosen else []
    try:
        learned, scene_note = open_scene(run, scene, model), ""
    except InputError as error:
        if scene is not None or model is not None:  # a fault in what the user has just named is no mere note
            raise
        learned, scene_note = None, str(error)
    evaluation = None
    if labels and all(result.state != "pending" for result in run.clips.values()):
        evaluation = measure(judge_run(directory, labels, progress=progress))

    events = highest((card for series in clips for card in series.events), MOST_EVENTS)
    false_alarms = highest((card for series in clips for card in series.false_alarms), MOST_FALSE_ALARMS)
    for rank, card in enumerate(events[:MOST_EXHIBITS], 1):
        staged += [exhibits.Exhibit(f"Event {rank}", card.series, *card.shown)] if card.thing.worst else []
    top = max(clips, key=lambda series: series.scores.max(where=~series.damaged, initial=-1))
    staged = staged or [exhibits.Exhibit("Highest score", top, top.peak())]
    of_tracks = "tracks" in top.clip.recipe  # which are not parsed, and so have no stages

    store, shown, learned_panels, pictures = Store(run.directory), [], [], {}
    with open_pool(jobs) as pool:
        footage = find_footage(clips, run, store, progress)
        if learned and not of_tracks:
            shown = exhibits.take_apart(staged, run, learned, store, pool, effort, progress)
            learned_panels = exhibits.scene_panels(store, learned, shown)
        for done, card in enumerate(cards := events + false_alarms, 1):
            pictures[card] = footage[card.series].pictures(card, store)
            progress("cutting thumbnails", done, len(cards))
        terms = learned.model.terms if learned else {}
        page = html_page(
            "vparse.viz.report",
            PAGE,
            version=__version__,
            run=run,
            left_out=len(whole.clips) - len(run.clips),
            clips=clips,
            timelines=[series.for_script() | footage[series].for_script(series.clip) for series in clips],
            events=events,
            event_count=sum(len(series.events) for series in clips),
            false_alarms=false_alarms,
            false_count=sum(len(series.false_alarms) for series in clips),
            pictures=pictures,
            commands=update_commands(run, learned, cards),
            reasons={name: term.reason for name, term in terms.items()} | run.scene.get("reasons", {}),
            states=STATES,
            scored=not top.damaged.all(),
            of_tracks=of_tracks,
            exhibits=shown,
            effort=effort,
            checks=exhibits.checks(run, learned),
            scene=learned,
            scene_note=scene_note,
            enough=MIN_EXPLAINED,
            scene_panels=learned_panels,
            labelled=labels is not None,
            evaluation=evaluation,
            curves=exhibits.panels(store, ("frame_roc", "pixel_roc"), evaluation) if evaluation else [],
        )
    with atomic(run.directory / PAGE) as file:
        file.write(page)
    store.sweep()
    notes = scene_note, *(exhibit.note for exhibit in shown), *(each.note for each in footage.values())
    if any(notes):
        log.warning("parts of the report are left out: %s", next(filter(None, notes)))
    return run.directory / PAGE


def _open_run(directory: PathLike) -> Run:
    run = read_run(directory)
    if not any(clip.state == "finished" for clip in run.clips.values()):
        raise InputError(f"no clip in {directory} is finished, so none can be shown; run vparse detect again")
    if not isinstance(run.scene.get("threshold"), int | float):
        raise InputError(f"the run in {directory} states no alarm threshold; run vparse detect again")
    return run


def _abridged(run: Run, wanted: str | None) -> Run:
    """Of a long run of `watch`: the wanted clip, the newest, and then those with the highest events."""
    clips = [clip for clip in run.clips.values() if clip.state == "finished"]
    if not (run.settings.get("watch") or any(clip.earlier for clip in clips)):
        return run

    def priority(clip: ClipResult) -> tuple[bool, bool, float]:
        highest = max((event.score for event in clip.events()), default=0)
        return clip.name == wanted, clip is clips[-1], highest

    ranked = sorted(clips, key=priority)[::-1]  # of equals, the newer first
    taken = accumulate(clip.last - clip.first + 1 for clip in ranked)  # the frames ahead of each further clip
    late = [clip for clip, frames in zip(ranked[1:], taken, strict=False) if frames >= MOST_WATCHED_FRAMES]
    return replace(run, clips={name: clip for name, clip in run.clips.items() if clip not in late})
