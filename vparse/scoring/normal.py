"""Learning the read-outs, and calibrating every term on objects that it has not learned from."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby, islice

import numpy as np

from vparse.evidence.objects import Objects, joined
from vparse.evidence.tracks import Track
from vparse.graph.kinds import Readout, TrackReadout
from vparse.graph.model import Model
from vparse.graph.term import Term, learn
from vparse.scoring.accepted import Accepted
from vparse.scoring.calibration import (
    EMPTY_VIEW_PACE,
    Calibration,
    require_sources,
    scale_of,
    scored,
    sources,
)
from vparse.scoring.clutter import usual_clutter, with_clutter
from vparse.scoring.following import followed, histories, pool, read
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import renumbered
from vparse.scoring.settings import Settings
from vparse.scoring.threshold import Sample
from vparse.scoring.timeline import moments
from vparse.scoring.tracking import identify
from vparse.types import Array

MAX_STRETCHES = 4  # folds into which footage is cut, where they cannot be whole clips
MAX_GAIN = 1.3  # on a fold's surprises; unbounded, one odd training object would set the alarm threshold
ACCEPTED = -1  # in the place of a fold

Runs = list[list[Parsed]]  # the windows of one run follow each other in one clip


@dataclass(frozen=True, eq=False, repr=False)
class Normal:
    """The parsed training footage. A scene keeps it, so that a read-out can change without a new fit."""

    parses: Sequence[Parsed]  # each by terms that had not learned from its fold
    runs: Array  # (windows,): the number of each one's run
    folds: Array  # (windows,); ACCEPTED where it raised an alarm, and `update` was told that it is normal

    @classmethod
    def run_of(cls, parses: Sequence[Parsed], fold: int) -> "Normal":
        return cls(parses, np.zeros(len(parses), int), np.full(len(parses), fold))

    def __add__(self, other: "Normal") -> "Normal":
        runs = np.append(self.runs, self.runs.max() + 1 + other.runs)
        return Normal([*self.parses, *other.parses], runs, np.append(self.folds, other.folds))

    def where(self, rows: Array) -> "Normal":
        """The windows that a mask selects. A gap ends a run."""
        runs = renumbered(self.runs, np.flatnonzero(rows))
        return Normal(list(compress(self.parses, rows)), runs, self.folds[rows])

    def grouped(self, parses: Iterator[Parsed]) -> Runs:
        """Windows that stand for its own, by run."""
        return [list(islice(parses, len(list(run)))) for _, run in groupby(self.runs)]


@dataclass(frozen=True, eq=False, repr=False)
class Calibrated:
    """What `calibrate` finds."""

    model: Model  # its read-outs have learned
    calibration: Calibration
    sample: Sample
    runs: Runs  # held out, with their tracks and pooled surprises


def assign_folds(clips: Array, count: int) -> Array:
    """One of at most `count` folds for each window, given its clip.

    An object that two folds share would vouch for itself. So a fold is whole clips or, where one clip is
    most of the footage, one of a few long stretches.
    """
    _, clip, sizes = np.unique(clips, return_inverse=True, return_counts=True)
    if 2 * sizes.max() < len(clips):
        return clip * min(count, len(sizes)) // len(sizes)
    return np.arange(len(clips)) * min(count, MAX_STRETCHES) // len(clips)


def held_out(
    terms: Sequence[Term], learners: Sequence[Term], tables: Sequence[Objects], folds: Array
) -> dict[int, list[Term]]:
    """For each fold: the terms, of which the `learners` have learned from the other folds' windows.

    Where those hold no object, they learn from all windows.
    """
    names = {term.name for term in learners}
    taught = {}
    for fold in np.unique(folds).tolist():
        others = [table for table, own in zip(tables, folds == fold, strict=True) if not own]
        objects = joined(others if any(map(len, others)) else tables)
        taught[fold] = [learn(term, objects) if term.name in names else term for term in terms]
    return taught


def calibrate(model: Model, footage: Normal, settings: Settings) -> Calibrated:
    """Let the read-outs learn, and give each term its scale."""
    require_sources(model)
    normal, accepted = footage.where(footage.folds >= 0), footage.where(footage.folds == ACCEPTED)
    tables = [parsed.objects for parsed in normal.parses]
    everything = joined(tables)
    terms = sources(model)
    readouts = [term for term in terms if isinstance(term, Readout)]
    taught = held_out(terms, readouts, tables, normal.folds)
    parses = map(scored, (taught[fold] for fold in normal.folds.tolist()), normal.parses)
    runs = [list(identify(run)) for run in normal.grouped(parses)]
    clutter = usual_clutter(runs)
    runs = [list(with_clutter(run, clutter, settings.score.clutter)) for run in runs]
    learned: list[Term] = [learn(term, everything) for term in readouts]
    if along := [term for term in terms if isinstance(term, TrackReadout)]:
        runs, along = _read_held_out(along, runs, normal.folds)
        learned += along
    for term in learned:
        model = model.replace(term.name, term)

    runs = [list(pool(run, terms, settings)) for run in runs]
    windows = [window for run in runs for window in run]
    pooled, track_of = np.vstack([window.pooled for window in windows]), track_numbers(runs)

    def scales(rows: Array | slice) -> dict[str, tuple[float, float]]:
        pairs = zip(terms, pooled[rows].T, strict=True)
        return {term.name: term_scale(term, values, track_of[rows]) for term, values in pairs}

    factors = {term.name: term.weight * term.emphasis for term in terms}
    pace = everything.typical_pace if len(everything) else EMPTY_VIEW_PACE
    calibration = Calibration(scales(slice(None)), factors, settings.score.power, pace, clutter)
    fold_of = np.repeat(normal.folds, [len(table) for table in tables])
    rescaled = normal.grouped(iter(_rescaled_by_other_folds(windows, pooled, fold_of, scales)))
    sample = Sample.of(moments(run, calibration, settings.score) for run in rescaled)
    if accepted.parses:
        again = accepted.grouped(scored(sources(model), parsed) for parsed in accepted.parses)
        examples = [window for run in again for window in followed(run, model, calibration, settings)]
        excusing = Accepted.of(examples, calibration.usual, calibration.scores)
        calibration = replace(calibration, accepted=excusing)
    return Calibrated(model, calibration, sample, runs)


def track_numbers(runs: Runs) -> Array:
    """For each object of the runs' windows, a number that only those of its track share."""
    return np.concatenate([window.ids * len(runs) + n for n, run in enumerate(runs) for window in run])


def _read_held_out(
    readouts: Sequence[TrackReadout], runs: Runs, folds: Array
) -> tuple[Runs, list[TrackReadout]]:
    """The runs as these terms read them, and the terms, having learned from all tracks.

    A term that is to be held out has not learned from the fold that it reads.
    """
    finished: dict[tuple[int, int], Track] = {}
    seen_in: dict[tuple[int, int], set[int]] = defaultdict(set)
    numbered = ((n, tracks) for n, run in enumerate(runs) for _, tracks in histories(run))
    for (n, tracks), fold in zip(numbered, folds.tolist(), strict=True):
        for track in tracks:
            finished[n, track.id] = track
            seen_in[n, track.id].add(fold)
    everything = list(finished.values())
    learned = [learn(term, everything) for term in readouts]
    taught = {}
    for fold in np.unique(folds).tolist():
        others = [track for key, track in finished.items() if fold not in seen_in[key]]
        taught[fold] = [learn(term, others or everything) if term.held_out else term for term in learned]
    turns = (taught[fold] for fold in folds.tolist())
    return [[read(next(turns), *each) for each in histories(run)] for run in runs], learned


def term_scale(term: Term, values: Array, tracks: Array) -> tuple[float, float]:
    """A term's `scale_of`. For a track read-out, each track is one sample: its highest value."""
    if not isinstance(term, TrackReadout):
        return scale_of(values)
    if term.unit:
        return 0.0, term.unit
    _, track = np.unique(tracks, return_inverse=True)
    peaks = np.full(track.max() + 1, -np.inf)
    np.maximum.at(peaks, track, values)
    return scale_of(peaks)


def _rescaled_by_other_folds(
    windows: Sequence[Parsed],
    pooled: Array,
    fold_of: Array,
    scales: Callable[[Array | slice], Mapping[str, tuple[float, float]]],
) -> list[Parsed]:
    """Each fold's surprises as they would count if the other folds alone had set the scales.

    By its own scale the oddest training object scores about 1, however odd. New footage has no such limit.
    `pooled` and `fold_of` have a row for each object of the windows, and `scales` gives those of some rows.
    """
    usual, spread = np.transpose(list(scales(slice(None)).values()))
    moved = pooled.copy()
    for own in (fold_of == fold for fold in np.unique(fold_of)):
        if not own.all():
            their_usual, their_spread = np.transpose(list(scales(~own).values()))
            moved[own] = usual + np.minimum(spread / their_spread, MAX_GAIN) * (pooled[own] - their_usual)
    rows = np.split(moved, np.cumsum([len(window.ids) for window in windows]))
    return [replace(window, pooled=each) for window, each in zip(windows, rows, strict=False)]
