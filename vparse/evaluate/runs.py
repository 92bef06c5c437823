"""Evaluating the folder that `detect` wrote."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from vparse.box_files import Boxes, find_box_files, read_boxes
from vparse.errors import InputError
from vparse.evaluate.measures import Evaluation, measure
from vparse.evaluate.outcome import ClipOutcome, check_end, judge, reach
from vparse.evaluate.truth import Truth, read_truth
from vparse.results import ClipResult, read_run
from vparse.results.index import INDEX
from vparse.results.loose import loose_clips
from vparse.types import PathLike, Progress, silent
from vparse.video.extent import Span, read_span
from vparse.video.finding import reopen

log = logging.getLogger("vparse")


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
) -> list[ClipOutcome]:
    """The outcome of each finished clip, to `measure` together or in subsets."""
    if truth is None and boxes is None:
        raise InputError("there is nothing to measure against; give --truth, --boxes or both")
    frames = read_span(f"{frames[0]}:{'' if frames[1] is None else frames[1]}")
    clips = _finished_clips(directory)
    labels = truth if truth is None or isinstance(truth, Truth) else read_truth(truth)
    true = read_references(labels, boxes, [clip.name for clip in clips])
    if labels:
        labels.warn_of_strays([clip.name for clip in clips])
    outcomes, unmapped = [], False
    for done, clip in enumerate(clips, 1):
        masked = bool(labels and labels.masks(clip.name))
        own = true.get(clip.name)
        unmapped |= masked and not clip.has_pixels
        pointing = masked and (clip.folder / "objects.csv").exists()  # another detector may write none
        _check_length(labels, own, clip)
        outcomes.append(
            judge(
                labels,
                clip.name,
                clip.results(objects=pointing or own is not None, pixels=masked and clip.has_pixels),
                partial=clip.length != clip.last,
                boxes=own,
                frames=frames,
                size=clip.size if all(clip.size) else None,
                pointing=pointing,
            )
        )
        progress("evaluating", done, len(clips))
    if unmapped:
        log.info("There are masks; for pixel figures, run vparse detect with --pixels.")
    return outcomes


def read_references(truth: Truth | None, boxes: PathLike | None, clips: Sequence[str]) -> dict[str, Boxes]:
    """Each clip's true boxes. A fault in them or in the labels shows here, before the long work."""
    if truth:
        for clip in clips:
            truth.ranges(clip)
    files = {} if boxes is None else find_box_files(boxes, clips, yolo=True)
    true = {clip: read_boxes(file, clip) for clip, file in files.items()}
    for listed in true.values():
        if left_out := np.count_nonzero(listed.rows[:, 4]) - len(listed.counted().rows):
            log.warning(
                "%s: %d boxes are not counted, as in MOTChallenge only class 1 is. If the classes are your "
                "own, name them in a labels.txt beside it",
                *(listed.source, left_out),
            )
    return true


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


def _check_length(truth: Truth | None, boxes: Boxes | None, clip: ClipResult) -> None:
    """Labels past the last result are an error, unless the clip goes on beyond the frames asked for."""
    labelled = reach(truth, boxes, clip.name)
    if labelled <= clip.last:
        return
    if length := clip.length or _count_frames(clip, labelled):
        check_end(truth, boxes, clip.name, length)
    else:
        log.warning(
            "the labels reach frame %d of clip %s, whose results end at frame %d and whose length is unknown",
            *(labelled, clip.name, clip.last),
        )


def _count_frames(clip: ClipResult, most: int) -> int | None:
    with suppress(InputError):
        source = reopen(clip.source or "", clip.recipe)
        if clip.fingerprint and source.fingerprint() == clip.fingerprint:
            return source.length or sum(1 for _ in source.frames(1, most, size=(8, 8)))
    return None
