"""Learning the read-outs, and calibrating every term on objects that it has not learned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice

import numpy as np

from vparse.evidence.objects import Objects, joined
from vparse.graph.kinds import Readout
from vparse.graph.model import Model
from vparse.graph.term import Term, learn
from vparse.scoring.calibration import Calibration, require_sources, scale_of, sources, surprises
from vparse.scoring.parsed import Parsed
from vparse.scoring.settings import Settings
from vparse.scoring.timeline import moments
from vparse.scoring.tracking import follow
from vparse.types import Array

STRETCHES = 4
MAX_GAIN = 1.3  # on a fold's surprises; unbounded, one odd training object would set the alarm threshold


@dataclass(frozen=True, eq=False, repr=False)
class Normal:
    """The parsed training footage. A scene keeps it, so that a read-out can change without a new fit."""

    parses: Sequence[Parsed]  # each by terms that had not learned from its fold
    runs: Array  # (windows,): windows of one run follow each other in one clip
    folds: Array  # (windows,)


def assign_folds(clips: Array, count: int) -> Array:
    """One of at most `count` folds for each window, given its clip.

    An object that two folds share would vouch for itself. So a fold is whole clips or, where one clip is
    most of the footage, one of a few long stretches.
    """
    _, clip, sizes = np.unique(clips, return_inverse=True, return_counts=True)
    if 2 * sizes.max() < len(clips):
        return clip * min(count, len(sizes)) // len(sizes)
    return np.arange(len(clips)) * min(count, STRETCHES) // len(clips)


def held_out(
    terms: Sequence[Term], learners: Sequence[Term], tables: Sequence[Objects], folds: Array
) -> dict[int, list[Term]]:
    """For each fold: the terms, of which the `learners` have learned from the other folds' windows.

    Where those hold no object, they learn from all windows.
    """
    taught, names = {}, {term.name for term in learners}
    for fold in np.unique(folds).tolist():
        others = [table for table, own in zip(tables, folds == fold, strict=True) if not own]
        objects = joined(others if any(map(len, others)) else tables)
        taught[fold] = [learn(term, objects) if term.name in names else term for term in terms]
    return taught


def calibrate(model: Model, normal: Normal, settings: Settings) -> tuple[Model, Calibration, Array]:
    """The model with its read-outs learned, their calibration, and the held-out training frames' scores."""
    require_sources(model)
    terms = sources(model)
    everything = joined([parsed.objects for parsed in normal.parses])
    fold_of = np.repeat(normal.folds, [len(parsed.objects) for parsed in normal.parses])
    readouts = [term for term in terms if isinstance(term, Readout)]
    taught = held_out(terms, readouts, [parsed.objects for parsed in normal.parses], normal.folds)
    parses = [
        replace(parsed, surprises=surprises(taught[fold], parsed.objects))
        for parsed, fold in zip(normal.parses, normal.folds, strict=True)
    ]
    factors = {term.name: term.weight * term.emphasis for term in terms}
    runs = [
        list(follow((parsed for _, parsed in run), list(factors), settings))
        for _, run in groupby(zip(normal.runs, parses, strict=True), key=lambda pair: pair[0])
    ]
    windows = [window for run in runs for window in run]
    pooled = np.vstack([window.pooled for window in windows])
    scales = dict(zip(factors, map(scale_of, pooled.T), strict=True))
    calibration = Calibration(scales, factors, settings.score.power, everything.typical_pace)
    rescaled = iter(_rescaled_by_other_folds(windows, pooled, fold_of, calibration))
    timelines = (moments(islice(rescaled, len(run)), calibration, settings.score) for run in runs)
    scores = [score for timeline in timelines for _, score in timeline]
    for term in readouts:
        model = model.replace(term.name, learn(term, everything))
    return model, calibration, np.sort(scores)


def _rescaled_by_other_folds(
    windows: Sequence[Parsed], pooled: Array, fold_of: Array, calibration: Calibration
) -> list[Parsed]:
    """Each fold's surprises as they would count if the other folds alone had set the scales.

    By its own scale the oddest training object scores about 1, however odd. New footage has no such limit.
    `pooled` and `fold_of` have a row for each object of the windows.
    """
    usual, spread = np.transpose(list(calibration.scales.values()))
    moved = pooled.copy()
    for own in (fold_of == fold for fold in np.unique(fold_of)):
        if not own.all():
            their_usual, their_spread = np.apply_along_axis(scale_of, 0, pooled[~own])
            moved[own] = usual + np.minimum(spread / their_spread, MAX_GAIN) * (pooled[own] - their_usual)
    rows = np.split(moved, np.cumsum([len(window.ids) for window in windows]))
    return [replace(window, pooled=each) for window, each in zip(windows, rows, strict=False)]
