"""What `fit` does with its held-out parses: it checks them, finds abnormal tracks, and follows long stays."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import cv2
import numpy as np
from scipy.ndimage import maximum_filter1d

from vparse.drawing.pictures import contact_sheet, parsed_frame
from vparse.io.video.clip import Clip, Span
from vparse.model.kinds import TrackReadout
from vparse.model.term import Term
from vparse.pipeline.analysis import Analysis, Request
from vparse.pipeline.contents import Check, Suspect, with_scorer
from vparse.pipeline.learning.sampling import Run
from vparse.pipeline.learning.training import Footage
from vparse.pipeline.scene import Scene
from vparse.pipeline.workers import Pool
from vparse.scoring.parsed import STAYS, Normal, Parsed
from vparse.scoring.scorer import shares_of
from vparse.scoring.sequences import runs_of, spread
from vparse.scoring.step import Runs
from vparse.scoring.tracking import histories
from vparse.terms import Location, Place, Staying
from vparse.types import Array, Progress
from vparse.vision.background.registration import Registration
from vparse.vision.frames import MIN_SIGHTINGS, USUAL_RATE
from vparse.vision.geometry import region
from vparse.vision.objects import Objects
from vparse.vision.proposals.given import GIVEN
from vparse.vision.window import Window

log = logging.getLogger("vparse")


PREVIEWS = 6  # frames that are drawn
MIN_EXPLAINED = 0.6  # the share of the moving foreground below which `fit` warns
MAX_OBJECTS = 8.0  # on one segment; more are more likely its parts than a crowd
MIN_GIVEN = 0.3  # of the objects, that the user's detector gave; boxes of other footage hit some by chance


def check_fit(footage: Footage, normal: Normal, suspects: Sequence[Array]) -> Check:
    """Measure and draw the training parses, and warn if they cannot be trusted. `suspects` are pictures."""
    objects = [parsed.objects for parsed in normal.parses]
    explained, moving, pieces = np.sum([*map(_measure, footage.windows, objects)], axis=0)
    share = float(explained / max(moving, 1))
    remedy = (
        "Look at --preview. If the boxes do not fit the objects, give their height with --size; if the "
        "foreground is not theirs, mask it with --ignore"
    )
    if share < MIN_EXPLAINED:
        log.warning("the parses explain only %.0f%% of the moving foreground. %s", 100 * share, remedy)
    elif (count := pieces / explained) > MAX_OBJECTS:
        log.warning("a piece of foreground is parsed as %.0f objects, on average. %s", count, remedy)
    marks = [table[GIVEN] for table in objects if GIVEN in table.columns]
    if marks and (given := np.concatenate(marks).mean()) < MIN_GIVEN:
        log.warning(
            "only %.0f%% of the training objects are boxes of your detector. Check that these are left, top, "
            "width and height in pixels of the same footage, and look at --preview",
            100 * given,
        )
    return Check(share, preview(footage, normal, suspects))


def _measure(window: Window, objects: Objects) -> tuple[int, int, int]:
    """The moving pixels that objects hold, all of them, and the former times their segment's objects."""
    foreground, middle = window.foreground, len(window.numbers) // 2
    labels = np.asarray(cv2.connectedComponents(foreground[middle].view(np.uint8))[1], np.int64)
    moving = foreground[middle] & ~foreground.all(axis=0) if middle else foreground[middle]
    held, sharers = np.zeros_like(moving), np.zeros(labels.max() + 1, int)
    for box in objects.footprints[:, middle]:
        held[region(box, 0.05)] = True
        votes = np.bincount(labels[region(box)].ravel(), minlength=2)
        if votes[1:].any():
            sharers[1 + votes[1:].argmax()] += 1
    return int((moving & held).sum()), int(moving.sum()), int(sharers[labels[moving & held]].sum())


def preview(footage: Footage, normal: Normal, suspects: Sequence[Array] = ()) -> bytes:
    """A JPEG file of the suspects' pictures, and of some windows that have objects if any has."""
    shown = [n for n, parsed in enumerate(normal.parses) if len(parsed.objects)] or range(len(normal.parses))
    return contact_sheet([*suspects, *(preview_frame(footage, normal, n) for n in spread(shown, PREVIEWS))])


def preview_frame(
    footage: Footage, normal: Normal, n: int, suspect: Suspect | None = None, row: int | None = None
) -> Array:
    """The middle frame of window `n` with its parse, in which the object `row` is that of a suspect."""
    window, middle = footage.windows[n], len(footage.windows[n].numbers) // 2
    image = footage.snippets[n].pictures[middle].rgb()
    image = Registration(window.view.warps[middle]).undo(image) if window.view else image
    label = f"frame {window.middle}"
    if suspect:
        label = f"set aside: {suspect.clip} {suspect.first}-{suspect.last}"
    boxes = normal.parses[n].objects.boxes[:, middle]
    return parsed_frame(image, window.foreground[middle], boxes, label, row)


# Finding the few abnormal tracks of the training footage, which would otherwise be learned as normal.

MAX_SHARE = 0.25  # of the windows; if more seem abnormal, that is how the footage is


@dataclass(frozen=True)
class Finding:
    """Consecutive training windows that hold an abnormal track. They are counted over all runs."""

    windows: range
    score: float
    window: int  # in which it has that score
    row: int  # among that window's objects


def find_abnormal(runs: Runs, reasons: Sequence[Term], limit: float) -> Iterator[Finding]:
    """Where tracks score over `limit`, given the held-out frames by run."""
    # Place and staying are left out: few objects go to any one place, so the other folds find many a normal
    # one odd there, and it is just these that the scene must learn from.
    gross = np.array([not isinstance(term, Place | Location | Staying) for term in reasons])
    start = 0
    for run in runs:
        windows = list(dict.fromkeys(frame.window for frame in run))
        scores = [shares_of(w.values * gross, np.ones(len(gross))).sum(axis=1) * w.counted for w in windows]
        yield from _abnormal([window.ids for window in windows], scores, start, limit)
        start += len(windows)


def _abnormal(ids: Sequence[Array], scores: Sequence[Array], start: int, limit: float) -> Iterator[Finding]:
    """Each finding's windows hold the whole of its tracks."""
    worst = np.array([row.max(initial=0) for row in scores])
    over, held = worst > limit, np.zeros(len(ids), bool)
    for span in runs_of(over | np.append(False, over[:-1])):  # which bridges gaps of one window
        if over[span].sum() >= MIN_SIGHTINGS:  # fewer may be a fault of the parse
            tracks = np.concatenate(ids[span])[np.concatenate(scores[span]) > limit]
            seen = np.flatnonzero([np.isin(present, tracks).any() for present in ids])
            held[seen[0] : seen[-1] + 1] = True
    for span in runs_of(held):
        window = span.start + int(worst[span].argmax())
        windows = range(start + span.start, start + span.stop)
        yield Finding(windows, float(worst[window]), start + window, int(scores[window].argmax()))


# Learning long stays from footage that the sample has cut into short runs.

MAX_SECONDS = 1200.0  # of footage that is read again
MIN_STAY_SECONDS = 5.0  # from which a track is kept; the sample has the shorter stays


def with_long_stays(
    scene: Scene, clips: Sequence[Clip], span: Span, runs: Sequence[Run], pool: Pool, progress: Progress
) -> Scene:
    """The scene, having followed the clips that were sampled in pieces, from their starts."""
    if not any(isinstance(term, TrackReadout) and not term.held_out for term in scene.model.reasons):
        return scene
    normal, left = scene.state.normal, round(MAX_SECONDS * (scene.rate or USUAL_RATE))
    for index, clip in enumerate(clips):
        last = min(span[1] or clip.length or 0, clip.length or 0, span[0] + left - 1)
        longest = max((len(run.frames) for run in runs if run.clip == index), default=last)
        if clip.repeatable and longest <= last - span[0]:
            progress("following long stays", index, len(clips))
            for _, parses in Analysis(scene, Request((span[0], last), reused=True), pool).parses([clip]):
                normal += _stays(scene, parses)
            left -= last - span[0] + 1
    if len(normal.parses) == len(scene.state.normal.parses):
        return scene
    return with_scorer(scene, scene.model, normal)


def _stays(scene: Scene, parses: Iterable[Parsed]) -> Normal:
    """The windows of the tracks that stay long, with those alone."""
    frames = scene.state.scorer.score(scene.model, parses)
    windows, staying = [], set()
    for window, tracks in histories(window for window, _ in groupby(frame.window for frame in frames)):
        windows.append((window.stored(window.objects.columns), window.ids))
        staying |= {track.id for track in tracks if track.rest > MIN_STAY_SECONDS}
    kept = [parsed.where(np.isin(ids, [*staying])) for parsed, ids in windows]
    present = np.array([len(parsed.objects) > 0 for parsed in kept])
    # A track may be missing from a few windows, and a gap would end its run.
    return Normal.run_of(kept, STAYS).where(maximum_filter1d(present, 31))
