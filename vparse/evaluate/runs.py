"""Evaluating the folder that `detect` wrote."""

import logging
from contextlib import suppress
from pathlib import Path

from vparse.errors import InputError
from vparse.evaluate.measures import Evaluation, measure
from vparse.evaluate.outcome import ClipOutcome, check_end, judge
from vparse.evaluate.truth import Truth, read_truth
from vparse.results import ClipResult, read_run
from vparse.results.index import INDEX
from vparse.results.loose import loose_clips
from vparse.types import PathLike, Progress, silent
from vparse.video.finding import reopen

log = logging.getLogger("vparse")


def evaluate_run(directory: PathLike, truth: Truth | PathLike, *, progress: Progress = silent) -> Evaluation:
    """Measure a result folder against a `Truth`, a label file, or a folder with labels and masks."""
    evaluation = measure(judge_run(directory, truth, progress=progress))
    if evaluation.frame_curve is None:
        kind = "abnormal" if evaluation.abnormal_frames else "normal"
        raise InputError(
            f"all {evaluation.frames} frames in {directory} are labelled {kind}, and a ROC curve needs "
            "both kinds; add clips, or check the labels"
        )
    if evaluation.pixel_clips and evaluation.pixel_curve is None:
        log.warning("there are no pixel figures: the clips with masks need both normal and abnormal frames")
    return evaluation


def judge_run(
    directory: PathLike, truth: Truth | PathLike, *, progress: Progress = silent
) -> list[ClipOutcome]:
    """The outcome of each finished clip, to `measure` together or in subsets."""
    clips = _finished_clips(directory)
    truth = truth if isinstance(truth, Truth) else read_truth(truth)
    for clip in clips:
        truth.ranges(clip.name)  # so that a fault in the labels shows before the long work
    for name, meant in truth.near_misses([clip.name for clip in clips]).items():
        log.warning(
            "%s: the rows for %r are passed over; is it a slip for clip %s?", truth.source, name, meant
        )
    outcomes, unmapped = [], False
    for done, clip in enumerate(clips, 1):
        masked = bool(truth.masks(clip.name))
        unmapped |= masked and not clip.has_pixels
        results = clip.results(objects=False, pixels=masked and clip.has_pixels)
        _check_length(truth, clip)
        outcomes.append(judge(truth, clip.name, results, partial=clip.length != clip.last))
        progress("evaluating", done, len(clips))
    if unmapped:
        log.info("There are masks; for pixel figures, run vparse detect with --pixels.")
    return outcomes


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


def _check_length(truth: Truth, clip: ClipResult) -> None:
    """Labels past the last result are an error, unless the clip goes on beyond the frames asked for."""
    labelled = max((last for _, last in truth.ranges(clip.name)), default=0)
    if labelled <= clip.last:
        return
    if length := clip.length or _count_frames(clip, labelled):
        check_end(truth, clip.name, labelled, length)
    else:
        log.warning(
            "%s labels frame %d of clip %s, whose results end at frame %d and whose length is unknown",
            *(truth.source, labelled, clip.name, clip.last),
        )


def _count_frames(clip: ClipResult, most: int) -> int | None:
    with suppress(InputError):
        source = reopen(clip.source or "", clip.recipe)
        if clip.fingerprint and source.fingerprint() == clip.fingerprint:
            return source.length or sum(1 for _ in source.frames(1, most, size=(8, 8)))
    return None
