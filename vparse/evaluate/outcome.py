"""Comparing one clip's results with its truth."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.pixels import covering_score, guarded_steps
from vparse.evaluate.truth import Truth
from vparse.results.records import FrameResult
from vparse.types import Array
from vparse.video import read_mask


@dataclass(frozen=True)
class PixelOutcome:
    """The thresholds at which a clip's frames change sides under the pixel criterion."""

    covering: Array  # per frame with a mask: the highest threshold that makes it a true positive
    peaks: Array  # per normal frame: its highest pixel score
    guarded: Array  # (steps, 2): a threshold, and the change there in the count of guarded true positives


@dataclass(frozen=True)
class ClipOutcome:
    """All that the measures need of one clip. The arrays have an entry per frame."""

    name: str
    frames: Array = field(repr=False)
    scores: Array = field(repr=False)
    alarms: Array = field(repr=False)
    abnormal: Array = field(repr=False)
    pixels: PixelOutcome | None = field(default=None, repr=False)  # given masks and pixel maps


def judge(truth: Truth, clip: str, results: Iterable[FrameResult], *, partial: bool = False) -> ClipOutcome:
    """Stream a clip's results past its truth. `partial` says that they stop before the clip's end."""
    ranges, masks = truth.ranges(clip), truth.masks(clip)
    rows, covering, guarded, peaks = [], [], [], {}
    for result in results:
        rows.append((result.frame, result.score, result.alarm))
        if masks and result.pixels is not None:
            if not np.isfinite(result.pixels).all():
                raise _not_finite(clip)
            mask = _mask(masks, result.frame, result.pixels)
            if mask.any():
                covering.append(covering_score(result.pixels, mask))
                guarded += guarded_steps(result.pixels, mask, covering[-1])
            else:
                peaks[result.frame] = float(result.pixels.max())
    if not rows:
        raise InputError(f"clip {clip} has no results to judge")
    frames, scores, alarms = map(np.array, zip(*rows, strict=True))
    if not np.isfinite(scores).all():
        raise _not_finite(clip)
    if not partial:
        check_end(truth, clip, max((last for _, last in ranges), default=0), int(frames.max()))
    pixels = None
    if covering or peaks:
        if len(covering) + len(peaks) < len(rows):
            raise InputError(f"only some frames of clip {clip} have a pixel map; give all one, or none")
        if not partial and len(masks) > frames.max():
            raise _miscounted(masks, f"the clip has {frames.max()} frames")
        # A frame that is labelled abnormal and has an empty mask is on neither side.
        normal = np.array(list(peaks.values()))[~truth.abnormal(clip, list(peaks))]
        pixels = PixelOutcome(np.array(covering), normal, np.array(guarded).reshape(-1, 2))
    return ClipOutcome(
        clip, frames, scores.astype(float), alarms.astype(bool), truth.abnormal(clip, frames), pixels
    )


def check_end(truth: Truth, clip: str, labelled: int, length: int) -> None:
    if labelled > length:
        raise InputError(
            f"{truth.source} labels frame {labelled} of clip {clip}, which ends at frame {length}; "
            "check that the labels are this clip's, and count frames from 1"
        )


def _mask(masks: list[Path], frame: int, pixels: Array) -> Array:
    if not 1 <= frame <= len(masks):
        raise _miscounted(masks, f"the clip has a frame {frame}")
    mask = read_mask(masks[frame - 1])
    if mask.shape != pixels.shape:
        raise InputError(
            f"{masks[frame - 1]} is {mask.shape[1]}x{mask.shape[0]} pixels, but its clip is "
            f"{pixels.shape[1]}x{pixels.shape[0]}; check that the masks are this clip's"
        )
    return mask


def _not_finite(clip: str) -> InputError:
    return InputError(f"clip {clip} has scores that are not finite; check the model's terms")


def _miscounted(masks: list[Path], fact: str) -> InputError:
    return InputError(f"{masks[0].parent} holds {len(masks)} masks, but {fact}; give every frame one mask")
