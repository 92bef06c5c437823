"""The measures: ROC curves and figures, pooled over the outcomes of clips."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.outcomes import Outcome
from vparse.types import Array


@dataclass(frozen=True, repr=False)
class Curve:
    """A ROC curve: rates from 0 to 1 as the threshold falls, joined by straight lines.

    It starts at (0, 0), and runs level from its last threshold to a false positive rate of 1. Tied scores
    make one straight segment.

    Attributes
    ----------
    false_positive_rate : (N,) ndarray
        The share of the normal frames that are flagged. It never falls.
    true_positive_rate : (N,) ndarray
        The share of the abnormal frames that are found. Only that of a guarded pixel curve can fall.
    thresholds : (N,) ndarray
        The least score that is flagged at each point, falling from infinity.
    """

    false_positive_rate: Array
    true_positive_rate: Array
    thresholds: Array

    @property
    def area(self) -> float:
        """The area under the curve, from 0 to 1."""
        return float(np.trapezoid(self.true_positive_rate, self.false_positive_rate))

    @property
    def balanced_rate(self) -> float:
        """The true positive rate, from 0 to 1, where it first equals 1 minus the false positive rate."""
        excess = self.true_positive_rate + self.false_positive_rate - 1
        after = int(np.argmax(excess >= 0))
        segment = slice(after - 1, after + 1)
        return float(np.interp(0, excess[segment], self.true_positive_rate[segment]))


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
    abnormal_frames: int | None = None
    frame_auc: float = math.nan
    frame_eer: float = math.nan
    alarm_hit_rate: float = math.nan
    false_alarm_rate: float = math.nan
    pixel_clips: int = 0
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
        return {name: v for name, v in vars(self).items() if isinstance(v, int | float) and not math.isnan(v)}


Figures = Iterator[tuple[str, Any]]  # attributes of an `Evaluation`, with their values


def measure(outcomes: Iterable[Outcome]) -> Evaluation:
    """Pool the clips. One that is given twice counts twice, as a bootstrap needs."""
    if not (clips := list(outcomes)):
        raise InputError("there is no clip to evaluate")
    keys = {key for clip in clips for key in clip}
    pooled = {key: np.concatenate([clip[key] for clip in clips if key in clip]) for key in keys}
    return Evaluation(len(clips), len(pooled["objects"]), **dict(_figures(pooled)))


def _figures(pooled: Outcome) -> Figures:
    """Each figure for which there is truth. docs/reference/measures.md defines them."""
    if "frames" in pooled:
        yield from _frame_figures(pooled)
    if "painted" in pooled:
        yield "pixel_clips", len(pooled["painted"])
        covering, guarded = pooled["covering"], pooled["guarded"].T
        for name, hits, steps in ("pixel", covering, None), ("guarded_pixel", guarded[0], guarded[1]):
            yield f"{name}_curve", (curve := _roc(hits, steps, len(covering), pooled["peaks"], floor=0))
            yield f"{name}_auc", 100 * curve.area if curve else math.nan
            yield f"{name}_rd", 100 * curve.balanced_rate if curve else math.nan
    if "pointed" in pooled:
        yield "pointing", _share(pooled["pointed"])
    if "boxes" in pooled:
        true, reported, matched = pooled["boxes"].sum(axis=0).tolist()
        yield "object_f1", _percent(2 * matched, true + reported)
        yield "object_precision", _percent(matched, reported)
        yield "object_recall", _percent(matched, true)
    if "tracks" in pooled:
        true, reported, followed, switches, identified = pooled["tracks"].sum(axis=0).tolist()
        yield "idf1", _percent(2 * identified, true + reported)
        # MOTA is 1 - (misses + false positives + switches) / true. Both kinds of error are unmatched boxes.
        yield "mota", _percent(2 * followed - reported - switches, true)
        yield "id_switches", switches


def _frame_figures(pooled: Outcome) -> Figures:
    scores, (alarms, abnormal) = pooled["frames"][:, 0], pooled["frames"].T[1:] > 0
    yield "abnormal_frames", (positives := int(abnormal.sum()))
    if curve := _roc(scores[abnormal], None, positives, scores[~abnormal], floor=-math.inf):
        yield "frame_curve", curve
        yield "frame_auc", 100 * curve.area
        yield "frame_eer", 100 - 100 * curve.balanced_rate
    yield "alarm_hit_rate", _share(alarms[abnormal])
    yield "false_alarm_rate", _share(alarms[~abnormal])

    false_events, seconds, early, lingering = pooled["alarms"].sum(axis=0).tolist()
    detected = np.isfinite(pooled["delays"])
    yield "event_recall", _share(detected)
    yield "event_delay", float(np.median(pooled["delays"][detected])) if detected.any() else math.nan
    yield "false_events_per_hour", 3600 * false_events / seconds if seconds else math.nan
    yield "early_alarm_rate", _percent(early, len(abnormal) - positives)
    yield "lingering_alarm_rate", _percent(lingering, len(abnormal) - positives)


def _roc(hits: Array, steps: Array | None, positives: int, false: Array, floor: float) -> Curve | None:
    """The curve over thresholds above `floor`, running level from its last point; None without both classes.

    At the thresholds `hits`, the count of true positives changes by `steps`, or else rises by 1. Each entry
    of `false` is the threshold at which a negative becomes a false positive.
    """
    if not positives or not len(false):
        return None
    thresholds, place = np.unique(np.concatenate([hits, false]), return_inverse=True)
    kept = np.count_nonzero(thresholds > floor)
    true = np.bincount(place[: len(hits)], steps, len(thresholds))[::-1][:kept].cumsum() / positives
    wrong = np.bincount(place[len(hits) :], None, len(thresholds))[::-1][:kept].cumsum() / len(false)
    true = np.r_[0.0, true]
    return Curve(np.r_[0.0, wrong, 1.0], np.r_[true, true[-1]], np.r_[np.inf, thresholds[::-1][:kept], floor])


def _share(flags: Array) -> float:
    return _percent(int(flags.sum()), len(flags))


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan
