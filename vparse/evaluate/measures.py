"""The figures for a set of clips: one curve over all their frames, with no score normalised."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, fields
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.curves import Curve, trace
from vparse.evaluate.events import EventOutcome
from vparse.evaluate.outcome import ClipOutcome, PixelOutcome
from vparse.types import Array


@dataclass(frozen=True)
class Evaluation:
    """Figures in percent. One is NaN where the frames do not define it, and None without masks or boxes."""

    clips: int
    frames: int
    abnormal_frames: int | None  # None without labels
    frame_auc: float
    frame_eer: float
    alarm_hit_rate: float  # abnormal frames with an alarm
    false_alarm_rate: float  # normal frames with an alarm
    pixel_clips: int  # those that have masks and pixel maps
    pixel_auc: float | None = None
    pixel_rd: float | None = None
    guarded_pixel_auc: float | None = None
    guarded_pixel_rd: float | None = None
    frame_curve: Curve | None = field(default=None, repr=False, compare=False)
    pixel_curve: Curve | None = field(default=None, repr=False, compare=False)
    guarded_pixel_curve: Curve | None = field(default=None, repr=False, compare=False)
    pointing: float | None = None  # frames with a mask in which the highest-scoring object is centred
    object_f1: float | None = None
    object_precision: float | None = None
    object_recall: float | None = None
    idf1: float | None = None  # over the clips whose true boxes have ids
    mota: float | None = None
    id_switches: int | None = None
    event_recall: float | None = None  # labelled events with an alarm
    event_delay: float | None = None  # seconds from the start of those to their first alarm: the median
    false_events_per_hour: float | None = None  # of normal footage: runs of alarms with no abnormal frame
    early_alarm_rate: float | None = None  # the part of `false_alarm_rate` that runs on into an event
    lingering_alarm_rate: float | None = None  # the part that runs on from one

    def figures(self) -> dict[str, float]:
        """The counts and the figures that are defined, fit for JSON."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {name: v for name, v in values.items() if isinstance(v, int | float) and not math.isnan(v)}


def measure(outcomes: Iterable[ClipOutcome]) -> Evaluation:
    """Pool the clips. One that is given twice counts twice, as a bootstrap needs."""
    clips = list(outcomes)
    if not clips:
        raise InputError("there is no clip to evaluate")
    labelled = [(clip.scores, clip.alarms, clip.abnormal) for clip in clips if clip.abnormal is not None]
    scores, alarms, abnormal = map(np.concatenate, zip(*labelled or [(np.zeros(0, bool),) * 3], strict=True))
    positives = int(abnormal.sum())
    frame = trace(scores[abnormal], np.ones(positives), positives, scores[~abnormal], -math.inf)
    masked = [clip.pixels for clip in clips if clip.pixels is not None]
    pixel, guarded = _pixel_curves(masked) if masked else (None, None)
    pointed = [clip.pointed for clip in clips if clip.pointed is not None]
    boxed = [(clip.matched, clip.true, clip.reported) for clip in clips if clip.true is not None]
    matched, true, reported = np.reshape(boxed, (-1, 3)).sum(axis=0).tolist()
    return Evaluation(
        clips=len(clips),
        frames=sum(len(clip.frames) for clip in clips),
        abnormal_frames=positives if labelled else None,
        frame_auc=_area(frame),
        frame_eer=100 - _balanced(frame),
        alarm_hit_rate=_share(alarms[abnormal]),
        false_alarm_rate=_share(alarms[~abnormal]),
        pixel_clips=len(masked),
        pixel_auc=_area(pixel) if masked else None,
        pixel_rd=_balanced(pixel) if masked else None,
        guarded_pixel_auc=_area(guarded) if masked else None,
        guarded_pixel_rd=_balanced(guarded) if masked else None,
        frame_curve=frame,
        pixel_curve=pixel,
        guarded_pixel_curve=guarded,
        pointing=_share(np.concatenate(pointed)) if pointed else None,
        object_f1=_percent(2 * matched, true + reported) if boxed else None,
        object_precision=_percent(matched, reported) if boxed else None,
        object_recall=_percent(matched, true) if boxed else None,
        **_tracking(clips),
        **_events([clip.events for clip in clips if clip.events], len(abnormal) - positives),
    )


def _tracking(clips: list[ClipOutcome]) -> dict[str, Any]:
    counts = [(clip.true or 0, clip.reported, *astuple(clip.tracks)) for clip in clips if clip.tracks]
    if not counts:
        return {}
    true, reported, followed, switches, identified = np.sum(counts, axis=0).tolist()
    mota = _percent(2 * followed - reported - switches, true)
    return {"idf1": _percent(2 * identified, true + reported), "mota": mota, "id_switches": switches}


def _events(clips: list[EventOutcome], normal_frames: int) -> dict[str, Any]:
    if not clips:
        return {}
    delays, hours = (
        np.concatenate([each.delays for each in clips]),
        sum(c.normal_seconds for c in clips) / 3600,
    )
    found = np.isfinite(delays)
    return {
        "event_recall": _share(found),
        "event_delay": float(np.median(delays[found])) if found.any() else math.nan,
        "false_events_per_hour": sum(each.false for each in clips) / hours if hours else math.nan,
        "early_alarm_rate": _percent(sum(each.early for each in clips), normal_frames),
        "lingering_alarm_rate": _percent(sum(each.lingering for each in clips), normal_frames),
    }


def _pixel_curves(clips: list[PixelOutcome]) -> tuple[Curve | None, Curve | None]:
    covering = np.concatenate([clip.covering for clip in clips])
    peaks = np.concatenate([clip.peaks for clip in clips])
    thresholds, steps = np.concatenate([clip.guarded for clip in clips]).T
    plain = trace(covering, np.ones(len(covering)), len(covering), peaks, 0)
    return plain, trace(thresholds, steps, len(covering), peaks, 0)


def _area(curve: Curve | None) -> float:
    return 100 * curve.area if curve else math.nan


def _balanced(curve: Curve | None) -> float:
    return 100 * curve.balanced_rate if curve else math.nan


def _share(flags: Array) -> float:
    return 100 * float(flags.mean()) if len(flags) else math.nan


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan
