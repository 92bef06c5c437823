"""Measures of events, as an owner counts them. An event is a run of abnormal frames, or of alarms."""

from dataclasses import dataclass

import numpy as np

from vparse.evidence.frames import USUAL_RATE
from vparse.scoring.sequences import runs_of
from vparse.types import Array


@dataclass(frozen=True)
class EventOutcome:
    """One clip's events."""

    delays: Array  # per labelled event: seconds to its first alarm; NaN if it has none
    false: int  # runs of alarms that hold no abnormal frame
    normal_seconds: float
    early: int  # normal frames with an alarm that goes on into a labelled event
    lingering: int  # those with an alarm that goes on from one


def judge_events(alarms: Array, abnormal: Array, times: Array) -> EventOutcome:
    """The arrays have an entry per frame. `times` are seconds; with a NaN, a second is 25 frames."""
    if len(times) < 2 or not np.isfinite(times).all():
        times = np.arange(len(times)) / USUAL_RATE
    times = times.round(6)  # as frames.csv has them
    # A pause in the recording is no time that was watched.
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1 / USUAL_RATE
    delays = [
        times[own][alarms[own].argmax()] - times[own.start] if alarms[own].any() else np.nan
        for own in runs_of(abnormal)
    ]
    true = [abnormal[own] for own in runs_of(alarms) if abnormal[own].any()]
    early = sum(int(each.argmax()) for each in true)
    lingering = sum(np.count_nonzero(~each) for each in true) - early
    seconds = step * np.count_nonzero(~abnormal)
    return EventOutcome(np.array(delays), len(runs_of(alarms)) - len(true), seconds, early, int(lingering))
