"""Finding the few abnormal tracks of the training footage, which would otherwise disarm the camera."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vparse.graph.term import Term
from vparse.scoring.probability import shares_of
from vparse.scoring.sequences import runs_of
from vparse.scoring.step import Runs
from vparse.terms import Location, Place, Staying
from vparse.types import Array

MIN_WINDOWS = 4  # that must be abnormal, with no two normal ones between: fewer may be a fault of the parse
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
    # Few go to any one place, so each is new to the other folds. That is what the scene has to learn.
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
        if over[span].sum() >= MIN_WINDOWS:
            tracks = np.concatenate(ids[span])[np.concatenate(scores[span]) > limit]
            seen = np.flatnonzero([np.isin(present, tracks).any() for present in ids])
            held[seen[0] : seen[-1] + 1] = True
    for span in runs_of(held):
        window = span.start + int(worst[span].argmax())
        windows = range(start + span.start, start + span.stop)
        yield Finding(windows, float(worst[window]), start + window, int(scores[window].argmax()))
