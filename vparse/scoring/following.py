"""Judging each object by its track: read-outs of its history, and the average of its other surprises."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from vparse.evidence.boxes import room, shared_area
from vparse.evidence.frames import Flag
from vparse.evidence.tracks import STAY_SECONDS, Track, extended
from vparse.graph.blame import blame, per_row
from vparse.graph.kinds import TrackReadout
from vparse.graph.model import Model
from vparse.graph.term import Term
from vparse.scoring.calibration import Calibration, sources
from vparse.scoring.clutter import with_clutter
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import neighbourhoods
from vparse.scoring.settings import ScoreSettings, Settings
from vparse.scoring.steadying import steadied
from vparse.scoring.tracking import identify
from vparse.types import Array

ABSENCE_WEIGHT = 0.75  # what a window that lacks an object counts against it, where one that has it counts 1
OUTSIDE_HEIGHTS = 0.5  # beyond the frame's edge, at which the confidence in an object is least


def histories(parses: Iterable[Parsed]) -> Iterator[tuple[Parsed, list[Track]]]:
    """Each window, whose objects have their ids, with the track of each so far."""
    known: dict[int, Track] = {}
    for parsed in parses:
        tracks = extended(known, parsed.objects, parsed.ids, parsed.seconds)
        known = {own: known[own] for own in parsed.alive if own in known} | {each.id: each for each in tracks}
        yield replace(parsed, hidden=_hidden(known, parsed)), tracks


def _hidden(known: Mapping[int, Track], parsed: Parsed) -> list[int]:
    """The tracks that were staying, and whose place other objects now hold."""
    objects, present = parsed.objects, set(parsed.ids.tolist())
    absent = [track for track in known.values() if track.id not in present and track.rest >= STAY_SECONDS]
    if not (absent and present) or parsed.flags & Flag.CLUTTERED:
        return []
    middle = objects.tubes.shape[1] // 2
    shared = shared_area(np.array([track.boxes[-1, middle] for track in absent]), objects.boxes[:, middle])
    return [track.id for track, own in zip(absent, shared, strict=True) if own.any()]


def followed(
    parses: Iterable[Parsed], model: Model, calibration: Calibration, settings: Settings
) -> Iterator[Parsed]:
    """A clip's scored windows with their tracks, and with the calibrated terms' surprises along those."""
    scorers = {term.name: term for term in sources(model)}
    terms = [scorers[name] for name in calibration.scales]
    windows = with_clutter(identify(parses), calibration.clutter, settings.score.clutter)
    if readouts := [term for term in terms if isinstance(term, TrackReadout)]:
        windows = (read(readouts, *each) for each in histories(windows))
    return map(calibration.excused, pool(windows, terms, settings))


def read(readouts: Sequence[TrackReadout], parsed: Parsed, tracks: Sequence[Track]) -> Parsed:
    """The window, with what the read-outs make of its tracks."""
    found = dict(parsed.surprises)
    for term in readouts:
        with blame(what := f"term {term.name!r}"):
            values = term.score(tracks) if tracks else ()
            found[term.name] = per_row(f"score() of {what}", values, len(tracks), row="track").astype(float)
    return replace(parsed, surprises=found)


def pool(parses: Iterable[Parsed], terms: Sequence[Term], settings: Settings) -> Iterator[Parsed]:
    """Average each object's surprises along its track, but for those that have read the track already."""
    score = settings.score
    reads_track = [isinstance(term, TrackReadout) for term in terms]
    ahead, back = (round(frames / settings.window.step) for frames in (score.track, score.memory))
    tables = ((each, np.column_stack([each.surprises[term.name] for term in terms])) for each in parses)
    for (parsed, own), near in neighbourhoods(tables, ahead, max(ahead, back)):
        ids = parsed.ids
        track, seen = np.full((len(near), *own.shape), np.inf), np.zeros(len(ids), int)
        for row, (other, surprises) in zip(track, near, strict=True):
            here, there = np.nonzero(ids[:, None] == other.ids)
            row[here] = surprises[there]
            seen[here] += 1
        track.sort(axis=0)
        rows = np.arange(len(ids))
        if score.mean:
            average = track.sum(axis=0, where=track < np.inf) / seen[:, None]
        else:
            average = (track[(seen - 1) // 2, rows] + track[seen // 2, rows]) / 2
        # Clutter spoils some windows of any object, and what is abnormal in itself is so in all.
        average = np.where(parsed.objects.cluttered[:, None], track[seen // 5, rows], average)
        confidence = _confidence(parsed, seen, min(len(near), 2 * ahead + 1), score)
        extents = steadied(parsed, [each for each, _ in near], score.steady)
        pooled = np.where(reads_track, own, average)
        yield replace(parsed, pooled=pooled, confidence=confidence, extents=extents)


def _confidence(parsed: Parsed, seen: Array, windows: int, settings: ScoreSettings) -> Array:
    """Lower for an object that few windows have, that the edge cuts, or whose window lacks frames."""
    objects = parsed.objects
    filled = len(set(parsed.numbers)) / len(parsed.numbers)
    inside = room(objects.boxes[:, objects.tubes.shape[1] // 2], objects.size)
    whole = np.clip(1 + inside / (OUTSIDE_HEIGHTS * objects.perspective.height(objects.y)), settings.edge, 1)
    present = seen / (seen + ABSENCE_WEIGHT * np.maximum(windows - seen, 0))
    return parsed.amid_clutter * filled**2 * whole * present
