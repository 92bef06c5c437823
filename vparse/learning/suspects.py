"""Finding the few abnormal tracks of the training footage, which would otherwise disarm the camera."""

from dataclasses import dataclass, replace

import numpy as np

from vparse.graph.kinds import TrackReadout
from vparse.scoring.calibration import sources
from vparse.scoring.normal import Calibrated, term_scale, track_numbers
from vparse.types import Array

MIN_WINDOWS = 4  # in a row, that must all be abnormal: fewer may be a fault of the parse
TRIMMED = 0.1  # the share of the windows, those with the oddest tracks, that sets no scale
MAX_SHARE = 0.25  # of the windows; if more seem abnormal, that is how the footage is


@dataclass(frozen=True)
class Finding:
    """Consecutive training windows that hold an abnormal track. They are counted over all runs."""

    windows: range
    score: float
    window: int  # in which it has that score
    row: int  # among that window's objects


def find_abnormal(found: Calibrated, limit: float) -> list[Finding]:
    """The tracks that would score over `limit`, if they had no part in the scales.

    An abnormal track widens every scale, and so hides itself. Scales from quantiles rank the tracks all the
    same. The oddest are then left out, and all are judged by the scales of the rest.
    """
    terms, windows = sources(found.model), [window for run in found.runs for window in run]
    pooled, tracks = np.vstack([window.pooled for window in windows]), track_numbers(found.runs)
    confidence = np.concatenate([window.confidence for window in windows])
    window_of = np.repeat(np.arange(len(windows)), [len(window.ids) for window in windows])
    rows_of = [rows for own in np.unique(tracks) if len(rows := np.flatnonzero(tracks == own)) >= MIN_WINDOWS]

    def peaks(scales: dict[str, tuple[float, float]]) -> list[tuple[float, int]]:
        """Each track's highest score that lasts, and the row in the middle of that time."""
        scores = replace(found.calibration, scales=scales).shares(pooled).sum(axis=1) * confidence
        lasting = (np.lib.stride_tricks.sliding_window_view(scores[rows], MIN_WINDOWS) for rows in rows_of)
        lows = [each.min(axis=1) for each in lasting]
        return [(low.max(), rows[low.argmax() + 1]) for low, rows in zip(lows, rows_of, strict=True)]

    rough = dict(found.calibration.scales)
    for term, (usual, high) in zip(terms, np.quantile(pooled, [0.5, 1 - TRIMMED], axis=0).T, strict=True):
        if high > usual and not isinstance(term, TrackReadout):
            rough[term.name] = usual, high - usual
    trimmed = np.zeros(len(windows), bool)
    for n in np.argsort([-score for score, _ in peaks(rough)], kind="stable"):
        if trimmed.mean() < TRIMMED and len(rows_of[n]) < MAX_SHARE * len(windows):
            trimmed[window_of[rows_of[n]]] = True
    if not (rest := ~trimmed[window_of]).any():
        return []
    fair = {term.name: term_scale(term, pooled[rest, n], tracks[rest]) for n, term in enumerate(terms)}
    findings = [
        Finding(
            _span(window_of[rows]), float(score), window_of[row], row - window_of.searchsorted(window_of[row])
        )
        for rows, (score, row) in zip(rows_of, peaks(fair), strict=True)
        if score > limit
    ]
    return _merged(findings)


def _span(windows: Array) -> range:
    return range(windows[0], windows[-1] + 1)


def _merged(findings: list[Finding]) -> list[Finding]:
    """Those that overlap in time as one, which has the worst object of them."""
    merged: list[Finding] = []
    for each in sorted(findings, key=lambda each: each.windows.start):
        if merged and each.windows.start < (last := merged[-1]).windows.stop:
            both = range(last.windows.start, max(last.windows.stop, each.windows.stop))
            merged[-1] = replace(max(last, each, key=lambda one: one.score), windows=both)
        else:
            merged.append(each)
    return merged
