"""Measuring results against their truth: each clip's outcome, their pooled figures, and a result folder."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.truth import Truth, read_truth
from vparse.io.box_files import find_box_files, read_boxes
from vparse.io.box_formats import Boxes
from vparse.io.video.clip import Size, Span, read_span
from vparse.io.video.finding import reopen
from vparse.results.reader import INDEX, ClipResult, loose_clips, read_run
from vparse.scoring.events import Detection, FrameResult
from vparse.scoring.sequences import runs_of
from vparse.types import Array, PathLike, Progress, silent
from vparse.vision.frames import USUAL_RATE

log = logging.getLogger("vparse")

# One clip: its frames, events, pixels, boxes and tracks.

Outcome = dict[str, Array]
"""All that the measures need of a clip. Clips are pooled by joining their arrays, key by key.

A key is there only if the truth and the results allow for it.

=========  ===================  ==========================================================================
key        a row for each       which holds
=========  ===================  ==========================================================================
clip       clip                 its name
objects    frame                the number of reported boxes
frames     frame with a label   its score, whether it has an alarm, and whether it is abnormal
delays     labelled event       the seconds to its first alarm; NaN if it has none
alarms     clip with labels     its false events, its normal seconds, its early and lingering alarm frames
pointed    frame with a mask    whether its highest-scoring object has its centre in the mask
painted    clip                 its name, if it has both masks and pixel maps
covering   frame with a mask    the highest threshold at which it is a true positive by its pixels
guarded    step of a curve      a threshold, and the change there in the count of guarded true positives
peaks      normal frame         its highest pixel score
boxes      clip with boxes      the numbers of true, reported and matched boxes
tracks     clip with their ids  the true and the reported boxes again, and then as `BoxJudge` says
=========  ===================  ==========================================================================
"""

MATCH = 0.5  # the least intersection over union
COVERED = 40  # percent of a mask that must be flagged
GUARD = 5  # percent of the flagged pixels that must lie in the mask


@dataclass(frozen=True)
class Reference:
    """What the results of one clip are compared with."""

    clip: str
    truth: Truth | None
    boxes: Boxes | None = None

    @property
    def has_masks(self) -> bool:
        return bool(self.truth and self.truth.masks(self.clip))

    @property
    def reach(self) -> int:
        """The last frame that has a label or a true box."""
        return max(self.truth.reach(self.clip) if self.truth else 0, self.boxes.last if self.boxes else 0)

    def check_end(self, length: int) -> None:
        """Refuse labels and boxes that go on past the end of the clip."""
        if self.reach > length:
            culprit: Any = self.boxes if self.boxes and self.boxes.last == self.reach else self.truth
            raise InputError(
                f"{culprit.source} labels frame {self.reach} of clip {self.clip}, which ends at frame "
                f"{length}; check that the labels are this clip's, and count frames from 1"
            )

    def judge(
        self,
        results: Iterable[FrameResult],
        frames: Span = (1, None),
        size: Size | None = None,
        *,
        partial: bool = False,
        pointing: bool = True,
    ) -> Outcome:
        """Stream the clip's results past its truth.

        Only `frames` are labelled, and the others are passed over. `size` is the clip's, if it is known.
        `partial` says that the results stop before the clip's end, and `pointing` that they have objects.
        """
        masks = self.truth and self.truth.masks(self.clip)
        boxes = self.boxes and BoxJudge(self.boxes.in_pixels(size))
        rows, pointed, maps, last = [], [], [], 0
        for result in results:
            last = max(last, number := result.frame)
            if not frames[0] <= number <= (frames[1] or number):
                continue
            if not all(np.isfinite(part).all() for part in (result.score, result.pixels) if part is not None):
                raise InputError(f"clip {self.clip} has scores that are not finite; check the model's terms")
            count = boxes.add(number, result.objects) if boxes else len(result.objects)
            rows.append((number, result.time, result.score, result.alarm, count))
            if masks and (pointing or result.pixels is not None):
                mask = masks.at(number, size if result.pixels is None else result.pixels.shape[::-1])
                if pointing and mask.any():
                    pointed.append(_points_at(result.objects, mask))
                if result.pixels is not None:
                    maps.append(_thresholds(result.pixels, mask))
        if not rows:
            where = f" from frame {frames[0]} on, as they end at frame {last}" if last else ""
            raise InputError(f"clip {self.clip} has no results to judge{where}")
        if not partial:
            self.check_end(last)
            if masks and (pointed or maps) and len(masks) > last:
                raise masks.miscounted(f"the clip has {last} frames")

        numbers, times, scores, alarms, counts = np.array(rows, float).T  # a time of None becomes NaN
        outcome = {"clip": np.array([self.clip]), "objects": counts} | (boxes.outcome() if boxes else {})
        if self.truth:
            abnormal = self.truth.abnormal(self.clip, numbers.astype(int))
            outcome["frames"] = np.column_stack([scores, alarms, abnormal])
            outcome |= judge_events(alarms > 0, abnormal, times)
            outcome |= self._judge_pixels(maps, abnormal) if maps else {}
        return outcome | ({"pointed": np.array(pointed)} if pointed else {})

    def _judge_pixels(self, maps: Sequence[tuple[bool, float, Array]], abnormal: Array) -> Outcome:
        if len(maps) < len(abnormal):
            raise InputError(f"only some frames of clip {self.clip} have a pixel map; give all one, or none")
        masked, thresholds = (np.array([frame[n] for frame in maps]) for n in (0, 1))
        return {
            "painted": np.array([self.clip]),
            "covering": thresholds[masked],
            "guarded": np.vstack([steps for _, _, steps in maps]),
            # A frame that is labelled abnormal and has an empty mask is on neither side.
            "peaks": thresholds[~masked & ~abnormal],
        }


def judge_events(alarms: Array, abnormal: Array, times: Array) -> Outcome:
    """Compare the runs of alarms with the labelled events, which are runs of abnormal frames.

    The arrays have an entry per frame. `times` are seconds; with a NaN, a second is 25 frames.
    """
    if len(times) < 2 or not np.isfinite(times).all():
        times = np.arange(len(times)) / USUAL_RATE
    times = times.round(6)  # as frames.csv has them
    # The median step, so that a pause in the recording does not count as time that was watched.
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1 / USUAL_RATE
    delays = [
        times[event][alarms[event].argmax()] - times[event.start] if alarms[event].any() else np.nan
        for event in runs_of(abnormal)
    ]
    true = [abnormal[alarm] for alarm in runs_of(alarms) if abnormal[alarm].any()]
    early = sum(int(flags.argmax()) for flags in true)
    lingering = sum(np.count_nonzero(~flags) for flags in true) - early
    counts = len(runs_of(alarms)) - len(true), step * np.count_nonzero(~abnormal), early, lingering
    return {"delays": np.array(delays), "alarms": np.array([counts])}


def _points_at(objects: Sequence[Detection], mask: Array) -> bool:
    """Whether the highest-scoring object has its centre in the mask."""
    if not objects:
        return False
    # Rounded as in objects.csv, so that results give the same figure from memory and from their files.
    worst = max(objects, key=lambda box: box.score)
    left, top, width, height = (round(side, 2) for side in (worst.x, worst.y, worst.width, worst.height))
    x, y = left + width / 2, top + height / 2
    return 0 <= x < mask.shape[1] and 0 <= y < mask.shape[0] and bool(mask[int(y), int(x)])


def _thresholds(scores: Array, mask: Array) -> tuple[bool, float, Array]:
    """Where one frame changes sides, as a threshold t > 0 falls and flags the pixels that score t or more.

    Returns whether it has a mask; the highest t that flags enough of that mask, or any pixel if it has none;
    and rows of a t with +1 where the frame becomes a guarded hit, or -1 where it fails the guard again.
    """
    if not mask.any():
        return False, float(scores.max()), np.zeros((0, 2))
    inside, positive = np.sort(scores[mask]), np.sort(scores[scores > 0])
    covering = inside[-COVERED * inside.size // 100]  # the negative index rounds the count up
    thresholds = np.unique(positive[positive <= covering])[::-1]
    within, flagged = (pixels.size - np.searchsorted(pixels, thresholds) for pixels in (inside, positive))
    changes = np.diff((100 * within >= GUARD * flagged).astype(int), prepend=0)
    return True, float(covering), np.column_stack([thresholds, changes])[changes != 0]


class BoxJudge:
    """Matches a clip's reported boxes with the true ones, frame by frame and in order.

    For CLEAR MOT (Bernardin and Stiefelhagen, 2008), boxes are *followed*: matched so that a pair of ids
    stays together from one frame to the next if it can. A *switch* is such a match with another id than at
    its object's last. For IDF1 (Ristani et al., 2016), they are *identified*: matched so that each true id
    has one reported id throughout. Where the papers leave a choice, all are counted as TrackEval counts them.
    """

    def __init__(self, boxes: Boxes, tracks: bool = True) -> None:
        """`tracks` says that the reported boxes have ids."""
        self._listed, self._true = boxes, boxes.counted()
        self._has_ids = tracks and self._true.has_ids
        self._counts = np.zeros(3, int)  # true, reported, matched
        self._followed = self._switches = 0
        self._last: dict[int, int] = {}  # the reported id that each true one last had
        self._previous: dict[int, int] = {}  # the same, for the matches of the frame before alone
        self._together: Counter[tuple[int, int]] = Counter()  # frames in which a pair of ids could match

    def add(self, frame: int, objects: Sequence[Detection]) -> int:
        """Returns how many of the objects count. One that pairs with a distractor does not."""
        if (distractors := self._listed.distractors(frame)).any():
            close = overlaps(objects, self._listed.at(frame))
            paired = [column for row, column in _best_pairs(close) if distractors[row]]
            objects = [box for n, box in enumerate(objects) if n not in paired]
        close = overlaps(objects, self._true.at(frame))
        self._counts += *close.shape, len(_best_pairs(close > 0))
        if self._has_ids and close.size:  # a frame without true or without reported boxes breaks no match
            self._follow(self._true.ids[self._true.span(frame)], [box.id for box in objects], close)
        return len(objects)

    def _follow(self, true: Array, reported: list[int], close: Array) -> None:
        self._together.update((true[i], reported[j]) for i, j in np.argwhere(close))
        continued = np.equal.outer([self._previous.get(track, np.nan) for track in true], reported)
        # The most pairs that go on, and then the most overlap.
        pairs = _best_pairs(np.where(close > 0, len(true) * continued + close, 0))
        self._previous = {true[i]: reported[j] for i, j in pairs}
        self._followed += len(pairs)
        self._switches += sum(self._last.get(track, now) != now for track, now in self._previous.items())
        self._last |= self._previous

    def outcome(self) -> Outcome:
        """Its row of "tracks" ends with the boxes that were followed, switched and identified."""
        if not self._has_ids:
            return {"boxes": self._counts[None]}
        true, reported = np.reshape([*self._together], (-1, 2)).T
        rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in (true, reported))
        frames = np.zeros((rows.max(initial=-1) + 1, columns.max(initial=-1) + 1), int)
        frames[rows, columns] = [*self._together.values()]
        identified = sum(frames[pair] for pair in _best_pairs(frames))
        tracks = *self._counts[:2], self._followed, self._switches, identified
        return {"boxes": self._counts[None], "tracks": np.array([tracks])}


def overlaps(objects: Sequence[Detection], true: Array) -> Array:
    """(N, objects): intersection over union, or 0 under MATCH. N `true` rows begin with left, top, size."""
    boxes = np.array([(box.x, box.y, box.width, box.height) for box in objects]).reshape(-1, 1, 4)
    low = np.maximum(boxes[..., :2], true[:, :2])
    high = np.minimum(boxes[..., :2] + boxes[..., 2:], true[:, :2] + true[:, 2:4])
    shared = (high - low).clip(0).prod(axis=-1)
    union = boxes[..., 2:].prod(axis=-1) + true[:, 2:4].prod(axis=-1) - shared
    return np.divide(shared, union, np.zeros(shared.shape), where=(shared > 0) & (shared >= MATCH * union)).T


def _best_pairs(weights: Array) -> list[tuple[int, int]]:
    """The rows and columns of the one-to-one matching with the most weight, without pairs of weight 0."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only for true boxes

    pairs = zip(*linear_sum_assignment(weights, maximize=True), strict=True)
    return [pair for pair in pairs if weights[pair]]


# The figures of several clips, from ROC curves over all their frames.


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


# A result folder.


def evaluate_run(
    directory: PathLike,
    truth: Truth | PathLike | None = None,
    *,
    boxes: PathLike | None = None,
    frames: Span = (1, None),
    progress: Progress = silent,
) -> Evaluation:
    """Measure a result folder against labels, true boxes, or both.

    Clips that failed are left out, with a warning.

    Parameters
    ----------
    directory : str or path-like
        The folder that `detect` wrote. Without a `run.json`, each `<clip>/frames.csv` in it is taken, so
        that another detector's results can be measured too.
    truth : str or path-like, optional
        The labels: a CSV with the columns `clip,first,last`, a UCSD `.m` file, a list as in UCF-Crime, or a
        folder that holds one of these, or a `.npy` or `.mat` array for each clip. Masks are taken from such
        arrays, or from folders `<clip>_gt` beside the labels.
    boxes : str or path-like, optional
        True boxes in pixels of the clip, as MOTChallenge text, a table with a header or COCO's JSON: the
        file of the only clip, or a folder with `<clip>.txt` for each. A YOLO folder is read too.
    frames : (int, int or None), default (1, None)
        The first and last labelled frame of each clip, counted from 1; None stands for its end. Other
        frames are passed over.
    progress : callable, optional
        Called after each clip as `progress(stage, done, total)`.

    Returns
    -------
    Evaluation
        The figures and the curves, pooled over the clips.

    Raises
    ------
    InputError
        If neither `truth` nor `boxes` is given, a clip is pending or has no labels, or labels go on past
        their clip's end. Also if all frames have the same label, unless there is pointing or `boxes`.

    Examples
    --------
    >>> import vparse
    >>> _ = vparse.detect("camera.vparse", "today.mp4", "out", verify="none")
    >>> evaluation = vparse.evaluate_run("out", "labels.csv")
    >>> evaluation.frames, evaluation.event_recall
    (120, 100.0)
    >>> evaluation.frame_auc > 90
    True
    """
    evaluation = measure(judge_run(directory, truth, boxes=boxes, frames=frames, progress=progress))
    if truth is not None and evaluation.frame_curve is None:
        kind = "abnormal" if evaluation.abnormal_frames else "normal"
        fault = (
            f"all {evaluation.frames} frames in {directory} are labelled {kind}, and a ROC curve needs "
            "both kinds; add clips, or check the labels"
        )
        if evaluation.pointing is None and boxes is None:
            raise InputError(fault)
        log.warning("%s", fault)
    elif evaluation.pixel_clips and evaluation.pixel_curve is None:
        log.warning("there are no pixel figures: the clips with masks need both normal and abnormal frames")
    if boxes is not None and math.isnan(evaluation.object_recall or 0):
        log.warning("%s has no box in the frames that were scored; check the file and --frames", boxes)
    return evaluation


def judge_run(
    directory: PathLike,
    truth: Truth | PathLike | None,
    *,
    boxes: PathLike | None = None,
    frames: Span = (1, None),
    progress: Progress = silent,
) -> list[Outcome]:
    """The outcome of each finished clip, to `measure` together or in subsets."""
    if truth is None and boxes is None:
        raise InputError("there is nothing to measure against; give --truth, --boxes or both")
    frames = read_span(f"{frames[0]}:{'' if frames[1] is None else frames[1]}")  # refuses a bad range
    clips = _finished_clips(directory)
    labels = truth if truth is None or isinstance(truth, Truth) else read_truth(truth)
    references = read_references(labels, boxes, [clip.name for clip in clips])
    if labels:
        labels.warn_of_strays([clip.name for clip in clips])
    outcomes = []
    for clip, reference in zip(clips, references, strict=True):
        _check_length(reference, clip)
        masked = reference.has_masks
        pointing = masked and (clip.folder / "objects.csv").exists()  # another detector may write none
        results = clip.results(objects=pointing or boxes is not None, pixels=masked and clip.has_pixels)
        size, partial = clip.size if all(clip.size) else None, clip.length != clip.last
        outcomes.append(reference.judge(results, frames, size, partial=partial, pointing=pointing))
        progress("evaluating", len(outcomes), len(clips))
    if any(not clip.has_pixels and ref.has_masks for clip, ref in zip(clips, references, strict=True)):
        log.info("There are masks; for pixel figures, run vparse detect with --pixels.")
    return outcomes


def read_references(truth: Truth | None, boxes: PathLike | None, clips: Sequence[str]) -> list[Reference]:
    """Each clip's labels and true boxes. A fault in either shows here, before the long work."""
    if truth:
        for clip in clips:
            truth.ranges(clip)
    files = {} if boxes is None else find_box_files(boxes, clips)
    true = {clip: read_boxes(file, clip) for clip, file in files.items()}
    for listed in true.values():
        if left_out := np.count_nonzero(listed.rows[:, 4]) - len(listed.counted().rows):
            log.warning(
                "%s: %d boxes are not counted, as in MOTChallenge only class 1 is. If the classes are your "
                "own, name them in a labels.txt beside it",
                *(listed.source, left_out),
            )
    return [Reference(clip, truth, true.get(clip)) for clip in clips]


def _finished_clips(directory: PathLike) -> list[ClipResult]:
    if not Path(directory, INDEX).exists() and (clips := loose_clips(Path(directory))):
        log.warning("%s has no %s, so clips may be missing; found %d", directory, INDEX, len(clips))
        return clips
    clips = list(read_run(directory).clips.values())
    if pending := [clip.name for clip in clips if clip.state == "pending"]:
        raise InputError(
            f"the run in {directory} is not complete: {len(pending)} of {len(clips)} clips are pending, "
            f"such as {pending[0]}; run the same vparse detect command again"
        )
    for clip in clips:
        if clip.state == "failed":
            log.warning("clip %s is left out, since it failed: %s", clip.name, clip.error)
    return [clip for clip in clips if clip.state == "finished"]


def _check_length(reference: Reference, clip: ClipResult) -> None:
    """Labels past the last result are an error, unless the clip goes on beyond the frames asked for."""
    if reference.reach <= clip.last:
        return
    with suppress(InputError):  # the clip may be gone
        if not (length := clip.length) and clip.fingerprint:
            source = reopen(clip.source or "", clip.recipe)
            if source.fingerprint() == clip.fingerprint:
                length = source.length or sum(1 for _ in source.frames(1, reference.reach, size=(8, 8)))
    if length:
        reference.check_end(length)
    else:
        log.warning(
            "the labels reach frame %d of clip %s, whose results end at frame %d and whose length is unknown",
            *(reference.reach, clip.name, clip.last),
        )
