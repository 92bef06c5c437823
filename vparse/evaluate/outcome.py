"""Comparing one clip's results with its truth: events, objects, pixels and tracks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.truth import Truth
from vparse.io.box_formats import Boxes
from vparse.io.video.clip import Size, Span
from vparse.scoring.events import Detection, FrameResult
from vparse.scoring.sequences import runs_of
from vparse.types import Array
from vparse.vision.frames import USUAL_RATE


@dataclass(frozen=True)
class EventOutcome:
    """One clip's events."""

    delays: Array  # per labelled event: seconds to its first alarm; NaN if it has none
    false: int  # runs of alarms that hold no abnormal frame
    normal_seconds: float
    early: int  # normal frames with an alarm that goes on into a labelled event
    lingering: int  # those with an alarm that goes on from one


def judge_events(alarms: Array, abnormal: Array, times: Array) -> EventOutcome:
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
    seconds = step * np.count_nonzero(~abnormal)
    return EventOutcome(np.array(delays), len(runs_of(alarms)) - len(true), seconds, early, int(lingering))


MATCH = 0.5  # the least intersection over union


def _points_at(objects: Sequence[Detection], mask: Array) -> bool:
    """Whether the highest-scoring object has its centre in the mask."""
    if not objects:
        return False
    # Rounded as in objects.csv, so that results give the same figure from memory and from their files.
    worst = max(objects, key=lambda box: box.score)
    left, top, width, height = (round(side, 2) for side in (worst.x, worst.y, worst.width, worst.height))
    x, y = left + width / 2, top + height / 2
    return 0 <= x < mask.shape[1] and 0 <= y < mask.shape[0] and bool(mask[int(y), int(x)])


def overlaps(objects: Sequence[Detection], true: Array) -> Array:
    """(N, objects): intersection over union, or 0 under MATCH. `true` (N, 4) is left, top and size."""
    boxes = np.array([(box.x, box.y, box.width, box.height) for box in objects]).reshape(-1, 1, 4)
    low = np.maximum(boxes[..., :2], true[:, :2])
    high = np.minimum(boxes[..., :2] + boxes[..., 2:], true[:, :2] + true[:, 2:])
    shared = (high - low).clip(0).prod(axis=-1)
    union = boxes[..., 2:].prod(axis=-1) + true[:, 2:].prod(axis=-1) - shared
    return np.divide(shared, union, np.zeros(shared.shape), where=(shared > 0) & (shared >= MATCH * union)).T


def _best_pairs(weights: Array) -> tuple[Array, Array]:
    """The rows and columns of the one-to-one matching with the most weight."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only for true boxes

    return linear_sum_assignment(weights, maximize=True)


def _without_distractors(objects: Sequence[Detection], true: Boxes, frame: int) -> Sequence[Detection]:
    """The objects but for those that pair with a distractor, when all true boxes compete for them."""
    if not (distractors := true.distractors(frame)).any():
        return objects
    close = overlaps(objects, true.at(frame)[:, :4])
    rows, columns = _best_pairs(close)
    paired = columns[distractors[rows] & (close[rows, columns] > 0)]
    return [box for n, box in enumerate(objects) if n not in paired]


def matches(close: Array) -> int:
    """The most pairs that can be made, one to one, given their `overlaps`."""
    return int(np.count_nonzero(close[_best_pairs(close > 0)]))


# The pixel criterion for one frame. A threshold t > 0 flags the pixels whose score is at least t.

COVERED = 40  # percent of the mask that must be flagged
GUARD = 5  # percent of the flagged pixels that must lie in the mask


def _covering_score(scores: Array, mask: Array) -> float:
    """The highest threshold that flags enough of the mask; 0 if none does."""
    inside = scores[mask]
    needed = -(-COVERED * inside.size // 100)  # pixels, rounded up
    return float(np.partition(inside, -needed)[-needed])


def _guarded_steps(scores: Array, mask: Array, covering: float) -> list[tuple[float, int]]:
    """Where a falling threshold makes the frame a hit (+1), and where it fails the guard again (-1)."""
    if covering <= 0:
        return []
    inside, positive = np.sort(scores[mask]), np.sort(scores[scores > 0])
    thresholds = np.unique(positive[positive <= covering])[::-1]
    within = inside.size - np.searchsorted(inside, thresholds)
    flagged = positive.size - np.searchsorted(positive, thresholds)
    changes = np.diff((100 * within >= GUARD * flagged).astype(int), prepend=0)
    return [(float(thresholds[index]), int(changes[index])) for index in np.flatnonzero(changes)]


# The measures of tracking: CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani et al., 2016).
#
# Where the papers leave a choice, they are counted as MOTChallenge's TrackEval counts them.


@dataclass(frozen=True)
class TrackOutcome:
    """A clip's counts of boxes."""

    followed: int  # matched, where a pair of ids stays together from one frame to the next if it can
    switches: int  # of those, the ones with another id than at their object's last match
    identified: int  # matched, where each true id has one reported id throughout


class TrackJudge:
    """Takes a clip's frames in order."""

    def __init__(self) -> None:
        self._last: dict[int, int] = {}  # the reported id that each true one last had
        self._previous: dict[int, int] = {}  # the same, for the matches of the frame before alone
        self._together: Counter[tuple[int, int]] = Counter()
        self._followed = self._switches = 0

    def add(self, true: Array, reported: list[int], overlaps: Array) -> None:
        """`overlaps` (true, reported) are intersections over union, or 0 if too little to match."""
        if not overlaps.size:  # a frame without true or without reported boxes breaks no match
            return
        self._together.update((true[i], reported[j]) for i, j in np.argwhere(overlaps))
        continued = np.equal.outer([self._previous.get(track, np.nan) for track in true], reported)
        # The most pairs that go on, and then the most overlap.
        weights = np.where(overlaps > 0, len(true) * continued + overlaps, 0)
        pairs = zip(*_best_pairs(weights), strict=True)
        self._previous = {true[i]: reported[j] for i, j in pairs if weights[i, j]}
        self._followed += len(self._previous)
        self._switches += sum(self._last.get(track, now) != now for track, now in self._previous.items())
        self._last |= self._previous

    def outcome(self) -> TrackOutcome:
        true, reported = np.reshape([*self._together], (-1, 2)).T
        rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in (true, reported))
        frames = np.zeros((rows.max(initial=-1) + 1, columns.max(initial=-1) + 1), int)
        frames[rows, columns] = [*self._together.values()]
        identified = int(frames[_best_pairs(frames)].sum())
        return TrackOutcome(self._followed, self._switches, identified)


@dataclass(frozen=True)
class PixelOutcome:
    """The thresholds at which a clip's frames change sides under the pixel criterion."""

    covering: Array  # per frame with a mask: the highest threshold that makes it a true positive
    peaks: Array  # per normal frame: its highest pixel score
    guarded: Array  # (steps, 2): a threshold, and the change there in the count of guarded true positives


@dataclass(frozen=True, repr=False)
class ClipOutcome:
    """All that the measures need of one clip. The arrays have an entry per frame, unless they say so."""

    name: str
    frames: Array
    scores: Array
    alarms: Array
    abnormal: Array | None  # given labels
    pixels: PixelOutcome | None = None  # given masks and pixel maps
    pointed: Array | None = None  # per frame whose mask is not empty
    reported: int = 0  # boxes, over all frames
    true: int | None = None  # given true boxes
    matched: int = 0
    tracks: TrackOutcome | None = None  # given true boxes with ids
    events: EventOutcome | None = None  # given labels


def judge(
    truth: Truth | None,
    clip: str,
    results: Iterable[FrameResult],
    *,
    partial: bool = False,
    boxes: Boxes | None = None,
    frames: Span = (1, None),
    size: Size | None = None,
    pointing: bool = True,
) -> ClipOutcome:
    """Stream a clip's results past its labels and its true boxes.

    `partial` says that the results stop before the clip's end, and `pointing` that they have their objects.
    Only `frames` are labelled, and the others are passed over. `size` is the clip's, if it is known.
    """
    masks = truth.masks(clip) if truth else None
    rows, covering, guarded, peaks, pointed = [], [], [], {}, []
    last = reported = true = matched = 0
    boxes = boxes and boxes.in_pixels(size)
    counted = boxes and boxes.counted()
    tracks = TrackJudge() if counted and counted.has_ids else None
    for result in results:
        last = max(last, result.frame)
        if not frames[0] <= result.frame <= (frames[1] or result.frame):
            continue
        time = np.nan if result.time is None else result.time
        rows.append((result.frame, result.score, result.alarm, time))
        objects = _without_distractors(result.objects, boxes, result.frame) if boxes else result.objects
        reported += len(objects)
        if counted:
            close = overlaps(objects, counted.at(result.frame)[:, :4])
            true, matched = true + len(close), matched + matches(close)
            if tracks:
                tracks.add(counted.ids[counted.span(result.frame)], [box.id for box in objects], close)
        if not masks or not (pointing or result.pixels is not None):
            continue
        mask = masks.at(result.frame, size if result.pixels is None else result.pixels.shape[::-1])
        if pointing and mask.any():
            pointed.append(_points_at(result.objects, mask))
        if result.pixels is not None:
            if not np.isfinite(result.pixels).all():
                raise _not_finite(clip)
            if mask.any():
                covering.append(_covering_score(result.pixels, mask))
                guarded += _guarded_steps(result.pixels, mask, covering[-1])
            else:
                peaks[result.frame] = float(result.pixels.max())
    if not rows:
        where = f" from frame {frames[0]} on, as they end at frame {last}" if last else ""
        raise InputError(f"clip {clip} has no results to judge{where}")
    numbers, scores, alarms, times = map(np.array, zip(*rows, strict=True))
    if not np.isfinite(scores).all():
        raise _not_finite(clip)
    if not partial:
        check_end(truth, boxes, clip, last)
        if masks and (pointed or covering or peaks) and len(masks) > last:
            raise masks.miscounted(f"the clip has {last} frames")
    pixels = None
    if truth and (covering or peaks):
        if len(covering) + len(peaks) < len(rows):
            raise InputError(f"only some frames of clip {clip} have a pixel map; give all one, or none")
        # A frame that is labelled abnormal and has an empty mask is on neither side.
        normal = np.array(list(peaks.values()))[~truth.abnormal(clip, list(peaks))]
        pixels = PixelOutcome(np.array(covering), normal, np.array(guarded).reshape(-1, 2))
    abnormal = truth.abnormal(clip, numbers) if truth else None
    return ClipOutcome(
        clip,
        numbers,
        scores.astype(float),
        alarms.astype(bool),
        abnormal=abnormal,
        pixels=pixels,
        pointed=np.array(pointed) if pointed else None,
        reported=reported,
        true=true if boxes else None,
        matched=matched,
        tracks=tracks.outcome() if tracks else None,
        events=None if abnormal is None else judge_events(alarms.astype(bool), abnormal, times),
    )


def reach(truth: Truth | None, boxes: Boxes | None, clip: str) -> int:
    """The last frame that has a label or a true box."""
    return max(truth.reach(clip) if truth else 0, boxes.last if boxes else 0)


def check_end(truth: Truth | None, boxes: Boxes | None, clip: str, length: int) -> None:
    """Refuse labels and boxes that go on past the end of their clip."""
    for labels, labelled in ((truth, reach(truth, None, clip)), (boxes, reach(None, boxes, clip))):
        if labels and labelled > length:
            raise InputError(
                f"{labels.source} labels frame {labelled} of clip {clip}, which ends at frame {length}; "
                "check that the labels are this clip's, and count frames from 1"
            )


def _not_finite(clip: str) -> InputError:
    return InputError(f"clip {clip} has scores that are not finite; check the model's terms")
