"""One clip's results against its truth: its frames, events, pixels, boxes and tracks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.truth import Truth
from vparse.io.box_formats import Boxes
from vparse.io.video.clip import Size, Span
from vparse.scoring.events import Detection, FrameResult
from vparse.scoring.sequences import runs_of
from vparse.types import Array
from vparse.vision.frames import USUAL_RATE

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
