"""Figures of a run's scores: through time, and against the labels."""

import numpy as np
from matplotlib.axes import Axes

from vparse.drawing.palette import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, chart
from vparse.errors import InputError
from vparse.evaluate import Curve, Evaluation, read_truth
from vparse.figures.origins import choose_clip
from vparse.results import Run
from vparse.types import PathLike


def draw_timeline(axes: Axes, run: Run, clip: str | None = None, truth: PathLike | None = None) -> None:
    """Draw a clip's score in each frame, and the alarm threshold.

    A band along the top marks the frames in which the camera was not as in training.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    run : Run
        From `detect` or `read_run`.
    clip : str, optional
        The clip's name. It may be left out if the run has only one.
    truth : str or Path, optional
        Labels, as for `evaluate_run`. The frames that they call abnormal are shaded.

    Raises
    ------
    InputError
        If the run has no such clip, or has several and none is named.
    """
    result = choose_clip(run, clip)
    threshold = result.threshold or run.scene["threshold"]
    frames, scores = np.array([(each.frame, each.score) for each in result.frames()]).T
    chart(axes, "frame", "score")
    for n, (first, last) in enumerate(() if truth is None else read_truth(truth).ranges(result.name)):
        label = None if n else "labelled abnormal"
        axes.axvspan(first - 0.5, last + 0.5, color=GREEN, alpha=0.18, linewidth=0, label=label)
    states = result.camera()
    for n, row in enumerate(states):
        label = None if n else f"camera: {', '.join(dict.fromkeys(each.state for each in states))}"
        axes.axvspan(row.first - 0.5, row.last + 0.5, 0.96, 1, color=PURPLE, linewidth=0.5, label=label)
    axes.fill_between(frames, threshold, np.maximum(scores, threshold), color=ORANGE, linewidth=0)
    axes.plot(frames, scores, color=BLUE, linewidth=1.2, label="score")
    axes.axhline(threshold, color=INK, linestyle="--", linewidth=1, label="alarm threshold")
    axes.set(xlim=(result.first - 0.5, result.last + 0.5), ylim=(0, None))
    axes.legend(loc="upper right", edgecolor="none")


def draw_frame_roc(axes: Axes, evaluation: Evaluation) -> None:
    """Draw the ROC curve over all frames, and the point on it at which the alarm works.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    evaluation : Evaluation
        From `evaluate_run`.

    Raises
    ------
    InputError
        Unless the labels have both normal and abnormal frames.
    """
    if evaluation.frame_curve is None:
        raise InputError("a ROC curve needs both normal and abnormal frames; add clips, or check the labels")
    _curve(axes, evaluation.frame_curve, f"AUC {evaluation.frame_auc:.1f}%, EER {evaluation.frame_eer:.1f}%")
    alarm = evaluation.false_alarm_rate / 100, evaluation.alarm_hit_rate / 100
    axes.plot(*alarm, "o", color=VERMILION, clip_on=False, zorder=4, label="the alarm threshold")
    _square(axes)


def draw_pixel_roc(axes: Axes, evaluation: Evaluation) -> None:
    """Draw the ROC curves of the pixel criterion, plain and guarded.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    evaluation : Evaluation
        From `evaluate_run`.

    Raises
    ------
    InputError
        Unless the clips that have masks and pixel maps hold both normal and abnormal frames.
    """
    if not evaluation.pixel_clips:
        raise InputError("the pixel curve needs masks beside the labels, and vparse detect with --pixels")
    if evaluation.pixel_curve is None or evaluation.guarded_pixel_curve is None:
        raise InputError("the pixel curve needs both normal and abnormal frames in the clips with masks")
    _curve(axes, evaluation.pixel_curve, f"AUC {evaluation.pixel_auc:.1f}%, RD {evaluation.pixel_rd:.1f}%")
    label = f"guarded: {evaluation.guarded_pixel_auc:.1f}%, {evaluation.guarded_pixel_rd:.1f}%"
    _curve(axes, evaluation.guarded_pixel_curve, label, ORANGE, "--")
    _square(axes)


def _curve(axes: Axes, curve: Curve, label: str, colour: str = BLUE, dashes: str = "-") -> None:
    rates = curve.false_positive_rate, curve.true_positive_rate
    axes.plot(*rates, dashes, color=colour, linewidth=2, clip_on=False, zorder=3, label=label)


def _square(axes: Axes) -> None:
    chart(axes, "false positive rate", "true positive rate")
    axes.plot((0, 1), (1, 0), ":", color=GREY, linewidth=0.8)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="lower right", edgecolor=FAINT, framealpha=1)
