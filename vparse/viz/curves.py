"""Figures of scores through time and against labels, of a solver's progress, and the demo's overview."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vparse.drawing.pictures import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, chart
from vparse.errors import InputError
from vparse.evaluate.measures import Curve, Evaluation
from vparse.evaluate.truth import read_truth
from vparse.io.writing import atomic
from vparse.results.reader import Run
from vparse.solve import Solution
from vparse.types import Array, PathLike
from vparse.viz.frame import draw_abnormality, draw_parse, draw_tubes
from vparse.viz.stages import Stages, choose_clip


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
    frames, scores = np.array([(frame.frame, frame.score) for frame in result.frames()]).T
    chart(axes, "frame", "score")
    for n, (first, last) in enumerate(() if truth is None else read_truth(truth).ranges(result.name)):
        label = None if n else "labelled abnormal"
        axes.axvspan(first - 0.5, last + 0.5, color=GREEN, alpha=0.18, linewidth=0, label=label)
    states = result.camera()
    for n, row in enumerate(states):
        label = None if n else f"camera: {', '.join(dict.fromkeys(change.state for change in states))}"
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


SMALLEST_GAP = 1e-16  # relative; a gap of 0 has no place on a logarithmic axis


def draw_objective(axes: Axes, solution: Solution) -> None:
    """Draw the energy after each iteration, the certified lower bound, and the rounded parse's energy.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    solution : Solution
        From `Problem.solve`, or `Stages.solution`. A backend that keeps no trace gives a single point.
    """
    chart(axes, "iteration", "energy J(z), in nats")
    axes.plot(_steps(solution)[0], ".-", color=BLUE, label=f"relaxed z: {solution.energy:.1f}")
    rounded = solution.round().energy
    axes.axhline(rounded, color=VERMILION, linestyle="--", label=f"rounded parse: {rounded:.1f}")
    axes.axhline(solution.bound, color=GREY, linestyle=":", label=f"lower bound: {solution.bound:.1f}")
    _finish(axes)


def draw_gap(axes: Axes, solution: Solution) -> None:
    """Draw the certified gap after each iteration, over `max(1, |energy|)`, and the tolerance.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    solution : Solution
        From `Problem.solve`, or `Stages.solution`. A backend that keeps no trace gives a single point.
    """
    chart(axes, "iteration", "gap / energy")
    energies, gaps = _steps(solution)
    axes.semilogy(np.maximum(gaps / np.maximum(1, np.abs(energies)), SMALLEST_GAP), ".-", color=BLUE)
    axes.axhline(solution.tol, color=GREY, linestyle=":", label=f"tolerance: {solution.tol:g}")
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    _finish(axes)


def _steps(solution: Solution) -> Array:
    """The energies and the gaps. A backend that keeps no trace has only its answer to show."""
    return solution.trace[:, 1:].T if len(solution.trace) else np.array([[solution.energy], [solution.gap]])


def _finish(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.legend(loc="best", edgecolor="none")


PANELS = {"Hypotheses": draw_tubes, "The parse": draw_parse, "What is abnormal": draw_abnormality}


def write_overview(path: PathLike, stages: Stages, run: Run, truth: PathLike) -> None:
    """A JPEG of three stages of one frame, above the timeline of the run's first clip."""
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    grid = figure.add_gridspec(2, len(PANELS), height_ratios=(2.4, 1))
    for column, (title, draw) in enumerate(PANELS.items()):
        axes = figure.add_subplot(grid[0, column])
        draw(axes, stages)
        axes.set_title(title)
    draw_timeline(figure.add_subplot(grid[1, :]), run, next(iter(run.clips)), truth)
    with atomic(path) as file:
        figure.savefig(file, format="jpg", dpi=110, pil_kwargs={"quality": 88})
