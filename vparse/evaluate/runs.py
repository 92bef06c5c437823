"""`evaluate_run`: reading a result folder and each of its clips' truth, and measuring the two."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from vparse.errors import InputError
from vparse.evaluate.measures import Evaluation, measure
from vparse.evaluate.outcomes import Outcome, Reference
from vparse.evaluate.truth import Truth, read_truth
from vparse.io.box_files import find_box_files, read_boxes
from vparse.io.video.clip import Span, read_span
from vparse.io.video.finding import reopen
from vparse.results.reader import INDEX, ClipResult, loose_clips, read_run
from vparse.types import PathLike, Progress, silent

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
