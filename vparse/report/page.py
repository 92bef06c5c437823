"""`write_report`: from a result folder to a page that opens from disk."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from vparse.errors import InputError
from vparse.evaluate import judge_run, measure, read_truth
from vparse.files import atomic
from vparse.report.exhibits import Exhibit, fill
from vparse.report.footage import annotated_video, thumbnail
from vparse.report.highlights import Highlight, explain
from vparse.report.origins import choose_clip, open_scene
from vparse.report.panels import Painter
from vparse.report.rendering import render
from vparse.report.series import Series, Stretch
from vparse.report.store import FOLDER, Store
from vparse.scene.declaring import ModelLike
from vparse.scene.pool import one_thread
from vparse.scene.results import Run, read_run
from vparse.scene.scene import Scene
from vparse.types import PathLike, Progress, silent
from vparse.video.writing import DEFAULT_RATE

log = logging.getLogger("vparse")

PAGE = "report.html"
MOST_EVENTS = 200  # on the page; the timelines show all
MOST_FALSE_ALARMS = 48
MOST_EXHIBITS = 4  # events whose stages are drawn, at about a second each


def write_report(
    directory: PathLike,
    truth: PathLike | None = None,
    *,
    clip: str | None = None,
    frame: int | None = None,
    scene: Scene | PathLike | None = None,
    model: ModelLike | None = None,
    progress: Progress = silent,
) -> Path:
    """Write `report.html` into the folder that `detect` wrote, and return its path.

    What cannot be shown, because the scene or a source is gone or has changed, gives way to a note.

    Args:
        truth: labels, as for `evaluate`. They add ROC curves and the false detections.
        clip: the clip of `frame`, if the run has several. Alone, it chooses its most abnormal frame.
        frame: a frame whose stages are shown, besides those of the highest events.
        scene: the scene of the run, if it is not in the file that the run names.
        model: the user's model, if `detect` had one.
    """
    run = _open_run(directory)
    labels = None if truth is None else read_truth(truth)
    clips = {name: Series.read(each, labels) for name, each in run.clips.items() if each.state == "finished"}
    chosen = [] if clip is None and frame is None else [_choose(run, clips, clip, frame)]
    pending = any(each.state == "pending" for each in run.clips.values())
    evaluation = (
        None if labels is None or pending else measure(judge_run(directory, labels, progress=progress))
    )
    try:
        learned, scene_note = open_scene(run, scene, model), ""
    except InputError as error:
        if scene is not None or model is not None:
            raise
        learned, scene_note = None, str(error)

    events = _ranked(event for each in clips.values() for event in each.events())
    false = _ranked(alarm for each in clips.values() for alarm in each.false_alarms())
    listed, gallery = events[:MOST_EVENTS], false[:MOST_FALSE_ALARMS]
    staged = [("Chosen frame", each) for each in chosen]
    staged += [(f"Event {rank}", each) for rank, each in enumerate(events[:MOST_EXHIBITS], 1)]
    staged = staged or [("Highest score", _ranked(map(_whole, clips.values()))[0])]
    highlights = explain([*listed, *gallery, *(stretch for _, stretch in staged)])

    store = Store(run.directory)
    painter = Painter(store)
    with one_thread():
        videos, video_notes = _videos(run, clips, store, progress)
        exhibits = _exhibits((title, highlights[stretch]) for title, stretch in staged)
        if learned:
            fill(exhibits, run, learned, painter, progress)
        page = render(
            run=run,
            clips=list(clips.values()),
            script={
                "threshold": run.scene["threshold"],
                "clips": [_script(run, each, videos, video_notes) for each in clips.values()],
            },
            events=[highlights[each] for each in listed],
            event_count=len(events),
            false_alarms=[highlights[each] for each in gallery],
            false_count=len(false),
            thumbnails=_thumbnails(
                [highlights[each] for each in (*listed, *gallery)], videos, store, progress
            ),
            reasons={name: term.reason for name, term in learned.model.terms.items()} if learned else {},
            exhibits=exhibits,
            scene=learned,
            scene_note=scene_note,
            scene_panels=painter.scene(learned) if learned else [],
            labelled=labels is not None,
            evaluation=evaluation,
            curves=painter.curves(evaluation) if evaluation else [],
        )
    with atomic(run.directory / PAGE) as file:
        file.write(page.encode(errors="replace"))
    store.sweep()
    for note in filter(None, dict.fromkeys([scene_note, *video_notes.values(), *(e.note for e in exhibits)])):
        log.warning("the report is not complete: %s", note)
    return run.directory / PAGE


def _open_run(directory: PathLike) -> Run:
    run = read_run(directory)
    if not any(clip.state == "finished" for clip in run.clips.values()):
        raise InputError(
            f"no clip in {directory} is finished, so there is nothing to show; run vparse detect again"
        )
    if not isinstance(run.scene.get("threshold"), int | float):
        raise InputError(f"the run in {directory} states no alarm threshold; run vparse detect again")
    if taken := [name for name in run.clips if name.casefold() in (PAGE, FOLDER)]:
        raise InputError(
            f"clip {taken[0]} has a name that the report needs; rename it, and run vparse detect again"
        )
    return run


def _choose(run: Run, clips: Mapping[str, Series], name: str | None, frame: int | None) -> Stretch:
    clip = choose_clip(run, name)
    if clip.name not in clips:
        raise InputError(f"clip {clip.name} has no results; choose another, or run vparse detect again")
    if frame is None:
        return _whole(clips[clip.name])
    if frame not in range(clip.first, clip.last + 1):
        raise InputError(
            f"clip {clip.name} has no frame {frame}; choose one from {clip.first} to {clip.last}"
        )
    stretch = Stretch(clips[clip.name], int(frame), int(frame))
    if stretch.of(stretch.series.damaged).any():
        raise InputError(f"frame {frame} of clip {clip.name} is damaged; choose another")
    return stretch


def _whole(series: Series) -> Stretch:
    return Stretch(series, series.clip.first, series.clip.last)


def _ranked(stretches: Iterable[Stretch]) -> list[Stretch]:
    return sorted(stretches, key=lambda stretch: -stretch.score)


def _exhibits(titled: Iterable[tuple[str, Highlight]]) -> list[Exhibit]:
    """One for each distinct frame."""
    exhibits: dict[tuple[str, int], Exhibit] = {}
    for title, highlight in titled:
        clip = highlight.stretch.series.clip
        exhibits.setdefault((clip.name, highlight.frame), Exhibit(title, clip, highlight.frame))
    return list(exhibits.values())


def _videos(
    run: Run, clips: Mapping[str, Series], store: Store, progress: Progress
) -> tuple[dict[str, Path], dict[str, str]]:
    """By clip: its video, or the reason that it has none."""
    videos, notes = {}, {}
    before, total = 0, sum(len(each.scores) for each in clips.values())

    def tick(done: int) -> None:
        progress("annotating videos", before + done, total)

    for name, series in clips.items():
        try:
            videos[name] = annotated_video(run, series.clip, store, tick)
        except InputError as error:
            notes[name] = str(error)
        before += len(series.scores)
        tick(0)
    return videos, notes


def _script(
    run: Run, series: Series, videos: Mapping[str, Path], notes: Mapping[str, str]
) -> dict[str, object]:
    clip, video = series.clip, videos.get(series.clip.name)
    return series.for_script() | {
        "video": video and quote(os.fsencode(video.relative_to(run.directory).as_posix())),
        "note": notes.get(clip.name),
        "size": clip.size,
        "rate": clip.rate or DEFAULT_RATE,
    }


def _thumbnails(
    highlights: Sequence[Highlight], videos: Mapping[str, Path], store: Store, progress: Progress
) -> dict[Stretch, str]:
    addresses = {}
    for done, each in enumerate(highlights, 1):
        clip = each.stretch.series.clip
        if clip.name in videos and (picture := thumbnail(videos[clip.name], clip, each.frame, each.found)):
            addresses[each.stretch] = store.add(picture, "jpg")
        progress("cutting thumbnails", done, len(highlights))
    return addresses
