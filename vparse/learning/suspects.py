"""Finding the few abnormal tracks of the training footage, which would otherwise disarm the camera."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vparse.graph.kinds import TrackReadout
from vparse.scoring.calibration import Calibration, sources
from vparse.scoring.normal import Calibrated, term_scale, track_numbers
from vparse.scoring.parsed import Parsed
from vparse.scoring.sequences import runs_of

MIN_WINDOWS = 4  # that must be abnormal, with no two normal ones between: fewer may be a fault of the parse
TRIMMED = 0.1  # the share of the windows with objects, the oddest ones, that sets no scale
MAX_SHARE = 0.25  # of the windows; if more seem abnormal, that is how the footage is


@dataclass(frozen=True)
class Finding:
    """Consecutive training windows that hold an abnormal track. They are counted over all runs."""

    windows: range
    score: float
    window: int  # in which it has that score
    row: int  # among that window's objects


def find_abnormal(found: Calibrated, limit: float) -> list[Finding]:
    """Where tracks would score over `limit`, if they had no part in the scales."""
    calibration = _without_the_oddest(found)
    findings, start = [], 0
    for run in found.runs:
        for span, window, row, score in _abnormal(run, calibration, limit):
            findings.append(Finding(range(start + span.start, start + span.stop), score, start + window, row))
        start += len(run)
    return findings


def _without_the_oddest(found: Calibrated) -> Calibration:
    """An abnormal track widens every scale, and so hides itself. Quantiles rank the windows all the same."""
    terms = sources(found.model)
    windows = [window for run in found.runs for window in run if len(window.ids)]
    pooled = np.vstack([window.pooled for window in windows])
    rough = dict(found.calibration.scales)
    for term, (usual, high) in zip(terms, np.quantile(pooled, [0.5, 1 - TRIMMED], axis=0).T, strict=True):
        if high > usual and not isinstance(term, TrackReadout):
            rough[term.name] = usual, high - usual
    worst = np.array([each.max() for each in map(replace(found.calibration, scales=rough).scores, windows)])
    rest = np.repeat(worst <= np.quantile(worst, 1 - TRIMMED), [len(window.ids) for window in windows])
    tracks = track_numbers(found.runs)[rest]
    scales = {term.name: term_scale(term, pooled[rest, n], tracks) for n, term in enumerate(terms)}
    return replace(found.calibration, scales=scales)


def _abnormal(
    run: Sequence[Parsed], calibration: Calibration, limit: float
) -> Iterator[tuple[slice, int, int, float]]:
    """The windows of each finding, which hold the whole of its tracks; its worst window, row and score."""
    scores = [calibration.scores(window) for window in run]
    worst = np.array([each.max(initial=0) for each in scores])
    over, held = worst > limit, np.zeros(len(run), bool)
    for span in runs_of(over | np.append(False, over[:-1])):  # which bridges gaps of one window
        if over[span].sum() < MIN_WINDOWS:
            continue
        ids = np.concatenate([w.ids[own > limit] for w, own in zip(run[span], scores[span], strict=True)])
        seen = np.flatnonzero([np.isin(window.ids, ids).any() for window in run])
        held[seen[0] : seen[-1] + 1] = True
    for span in runs_of(held):
        window = span.start + int(worst[span].argmax())
        yield span, window, int(scores[window].argmax()), float(worst[window])
