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
    """The figures of a run, as `evaluate_run` returns them.

    Areas, rates and shares are in percent. A figure is NaN where the frames do not define it. One that needs
    masks, pixel maps, true boxes or labelled events is None without them.

    Attributes
    ----------
    clips, frames : int
        How many were evaluated. Damaged frames count.
    abnormal_frames : int or None
        The frames that are labelled abnormal; None without labels.
    frame_auc : float
        The area under `frame_curve`.
    frame_eer : float
        The equal error rate: the false positive rate where it equals the miss rate.
    alarm_hit_rate, false_alarm_rate : float
        The share of the abnormal frames, and of the normal ones, that have an alarm.
    pixel_clips : int
        The clips that have both masks and pixel maps, which the pixel figures cover.
    pixel_auc, guarded_pixel_auc : float or None
        The areas under `pixel_curve` and `guarded_pixel_curve`.
    pixel_rd, guarded_pixel_rd : float or None
        Their rates of detection: the true positive rate where it first equals 1 minus the false positive
        rate.
    frame_curve : Curve or None
        One curve over the frames of all clips, with no score normalised. A curve is None unless there are
        both normal and abnormal frames.
    pixel_curve : Curve or None
        A true positive is a frame with at least 40% of its mask flagged, and a false one is a normal frame
        with any pixel flagged.
    guarded_pixel_curve : Curve or None
        The same, but a true positive also needs at least 5% of the flagged pixels to lie in the mask.
    pointing : float or None
        The share of the frames with a mask in which the highest-scoring object has its centre in that mask.
    object_precision, object_recall : float or None
        The matches over all reported boxes, and over all true ones. Boxes are matched one to one, at an
        intersection over union of 0.5 or more.
    object_f1 : float or None
        Twice the matches over all true and all reported boxes.
    idf1, mota : float or None
        IDF1 (Ristani et al., 2016) and MOTA (Bernardin and Stiefelhagen, 2008), over the clips in which
        every true box has an id.
    id_switches : int or None
        How often a true object in those clips is matched to another id than the last time.
    event_recall : float or None
        The share of the labelled events, which are runs of abnormal frames, that have an alarm.
    event_delay : float or None
        The median, over those that have one, of the seconds to their first alarm.
    false_events_per_hour : float or None
        Runs of alarms without an abnormal frame, per hour of normal frames. Without times, a second is 25
        frames.
    early_alarm_rate, lingering_alarm_rate : float or None
        The parts of `false_alarm_rate` in alarms that run on into a labelled event, and on from one.
    """

    clips: int
    frames: int
    abnormal_frames: int | None
    frame_auc: float
    frame_eer: float
    alarm_hit_rate: float
    false_alarm_rate: float
    pixel_clips: int
    pixel_auc: float | None = None
    pixel_rd: float | None = None
    guarded_pixel_auc: float | None = None
    guarded_pixel_rd: float | None = None
    frame_curve: Curve | None = field(default=None, repr=False, compare=False)
    pixel_curve: Curve | None = field(default=None, repr=False, compare=False)
    guarded_pixel_curve: Curve | None = field(default=None, repr=False, compare=False)
    pointing: float | None = None
    object_f1: float | None = None
    object_precision: float | None = None
    object_recall: float | None = None
    idf1: float | None = None
    mota: float | None = None
    id_switches: int | None = None
    event_recall: float | None = None
    event_delay: float | None = None
    false_events_per_hour: float | None = None
    early_alarm_rate: float | None = None
    lingering_alarm_rate: float | None = None

    def figures(self) -> dict[str, float]:
        """Collect the numbers, as `vparse evaluate --json` prints them.

        Returns
        -------
        dict of str to float
            The attributes by name, without the curves and without what is None or NaN.
        """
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
    delays = np.concatenate([each.delays for each in clips])
    hours = sum(each.normal_seconds for each in clips) / 3600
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
