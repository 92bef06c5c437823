"""Comparing one clip's results with its truth."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from vparse.box_files import Boxes
from vparse.errors import InputError
from vparse.evaluate.events import EventOutcome, judge_events
from vparse.evaluate.objects import matches, overlaps, points_at, without_distractors
from vparse.evaluate.pixels import covering_score, guarded_steps
from vparse.evaluate.tracks import TrackJudge, TrackOutcome
from vparse.evaluate.truth import Truth
from vparse.results.records import FrameResult
from vparse.types import Array
from vparse.video.extent import Span
from vparse.video.images import Size


@dataclass(frozen=True)
class PixelOutcome:
    """The thresholds at which a clip's frames change sides under the pixel criterion."""

    covering: Array  # per frame with a mask: the highest threshold that makes it a true positive
    peaks: Array  # per normal frame: its highest pixel score
    guarded: Array  # (steps, 2): a threshold, and the change there in the count of guarded true positives


@dataclass(frozen=True)
class ClipOutcome:
    """All that the measures need of one clip. The arrays have an entry per frame, unless they say so."""

    name: str
    frames: Array = field(repr=False)
    scores: Array = field(repr=False)
    alarms: Array = field(repr=False)
    abnormal: Array | None = field(repr=False)  # given labels
    pixels: PixelOutcome | None = field(default=None, repr=False)  # given masks and pixel maps
    pointed: Array | None = field(default=None, repr=False)  # per frame whose mask is not empty
    reported: int = 0  # boxes, over all frames
    true: int | None = None  # given true boxes
    matched: int = 0
    tracks: TrackOutcome | None = None  # given true boxes with ids
    events: EventOutcome | None = field(default=None, repr=False)  # given labels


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
        objects = without_distractors(result.objects, boxes, result.frame) if boxes else result.objects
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
            pointed.append(points_at(result.objects, mask))
        if result.pixels is not None:
            if not np.isfinite(result.pixels).all():
                raise _not_finite(clip)
            if mask.any():
                covering.append(covering_score(result.pixels, mask))
                guarded += guarded_steps(result.pixels, mask, covering[-1])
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
    """The last frame that the labels or the boxes speak of."""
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
