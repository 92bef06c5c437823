"""The functions `draw_*`, each of which draws one figure on matplotlib axes."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator

from vparse.drawing import pictures
from vparse.drawing.pictures import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, YELLOW
from vparse.errors import InputError, ModelError
from vparse.evaluate.measures import Curve, Evaluation
from vparse.evaluate.truth import read_truth
from vparse.model.kinds import Likelihood
from vparse.model.model import Model, diagram
from vparse.model.term import Term
from vparse.pipeline.scene import Scene
from vparse.results.reader import Run
from vparse.solve import Solution
from vparse.terms import Location, Velocity
from vparse.terms.densities import Parzen
from vparse.types import Array, PathLike
from vparse.vision.geometry import overlap
from vparse.vision.objects import Objects, joined
from vparse.vision.table import Hypotheses
from vparse.viz.stages import Stages, choose_clip, placed

# Each stage of one frame.

_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
_HALO = [patheffects.withStroke(linewidth=1.6, foreground="black")]
_NUMBER: dict[str, Any] = {"size": 9, "weight": "bold", "ha": "center", "va": "bottom", "clip_on": True}


def draw_source(axes: Axes, stages: Stages) -> None:
    """Draw a frame as the camera saw it.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.
    """
    _show(axes, stages, stages.image)


def draw_foreground(axes: Axes, stages: Stages) -> None:
    """Draw each pixel's probability of being foreground, from black at 0 to white at 1.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.
    """
    view, probability = stages.window.view, stages.window.probability[stages.index]
    image = view.image(probability, stages.index) if view else probability
    _show(axes, stages, image, cmap="gray", vmin=0, vmax=1)


def draw_candidates(axes: Axes, stages: Stages) -> None:
    """Draw the candidate boxes of a frame; the weaker ones are fainter.

    Boxes from a detector of your own are not among them. They appear in `draw_tubes`.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.
    """
    _backdrop(axes, stages)
    colours = to_rgba_array([YELLOW] * len(stages.candidates), np.linspace(0.95, 0.3, len(stages.candidates)))
    _outline(axes, placed(stages, stages.candidates), ec=colours, lw=0.6)


def draw_tubes(axes: Axes, stages: Stages) -> None:
    """Draw the hypotheses of a frame's window.

    Each has its box in this frame, its first and last boxes faintly, and the path of its centre in yellow.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.
    """
    _backdrop(axes, stages)
    boxes = placed(stages, stages.window.boxes)
    _outline(axes, np.vstack([boxes[:, 0], boxes[:, -1]]), ec=SKY, lw=0.4, alpha=0.25)
    _outline(axes, boxes[:, stages.index], ec=SKY, lw=0.6)
    axes.add_collection(LineCollection(list(boxes[..., :2]), colors=YELLOW, lw=1))
    axes.plot(*boxes[:, -1, :2].T, "o", color=YELLOW, markersize=1.8, markeredgewidth=0)


def draw_parse(axes: Axes, stages: Stages) -> None:
    """Draw the selected hypotheses, each with the number and the contour of its prototype.

    Those that score above the alarm threshold are orange and thick, and have their box drawn. Under a model
    without shapes, all have only their box and number.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.
    """
    _backdrop(axes, stages)
    on, term = stages.choice >= 0, _likelihood(stages.scene)
    shapes = _shapes_of(term) if term else None
    prototypes = stages.scene.structure.seen_by(term, stages.choice) if term else stages.choice
    boxes = placed(stages, stages.window.boxes[on, stages.index])
    for box, prototype, score in zip(boxes, prototypes[on], stages.scores, strict=True):
        abnormal = score > stages.scene.threshold
        colour = ORANGE if abnormal else SKY
        if abnormal or shapes is None:
            _outline(axes, box[None], ec=colour, lw=0.7)
        if shapes is not None:
            outline = pictures.contours(shapes[stages.index, ..., prototype])
            lines = [box[:2] + (line - 0.5) * box[2:] for line in outline]
            axes.add_collection(LineCollection(lines, colors=colour, lw=1.8 if abnormal else 1.1))
        _name(axes, box, str(prototype), colour)


def draw_abnormality(axes: Axes, stages: Stages) -> None:
    """Draw the pixels whose score passes the alarm threshold, from red just above it to yellow at the top.

    Each object that passes it has its box and its score, but for those that overlap a worse one.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    stages : Stages
        The frame, from `Stages.of`.

    Raises
    ------
    ModelError
        If the model has no `PixelReadout`.
    """
    if stages.abnormality is None:
        raise ModelError(f"model {stages.scene.model.name!r} paints no pixel maps; give it a PixelReadout")
    _backdrop(axes, stages, brightness=0.6)
    threshold, scores = stages.scene.threshold, stages.scores
    pixels = np.ma.masked_less_equal(stages.abnormality, threshold)
    top = max(2 * threshold, float(stages.abnormality.max()))
    _show(axes, stages, pixels, cmap="autumn", vmin=threshold, vmax=top, alpha=0.7, interpolation="nearest")
    boxes = placed(stages, stages.window.boxes[stages.choice >= 0, stages.index])
    is_hidden = ((overlap(boxes, boxes) > 0) & (scores[:, None] < scores)).any(axis=1)
    for n in np.flatnonzero((scores > threshold) & ~is_hidden):
        _outline(axes, boxes[n, None], ec="white", lw=0.7)
        _name(axes, boxes[n], f"{scores[n]:.1f}", "white")


def _show(axes: Axes, stages: Stages, image: Array, interpolation: str = "bilinear", **style: Any) -> None:
    width, height = stages.window.size
    axes.imshow(image, extent=(0, width, height, 0), interpolation=interpolation, **style)
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()


def _backdrop(axes: Axes, stages: Stages, brightness: float = 0.75) -> None:
    """The frame, grey and dim, so that colours stand out from it."""
    grey = (brightness * stages.image.mean(axis=2, keepdims=True)).astype(np.uint8)
    _show(axes, stages, grey.repeat(3, axis=2))


def _name(axes: Axes, box: Array, text: str, colour: str) -> None:
    """Write above a box."""
    axes.text(box[0], box[1] - box[3] / 2, text, c=colour, path_effects=_HALO, **_NUMBER)


def _outline(axes: Axes, boxes: Array, **style: Any) -> None:
    """Draw boxes of centre x, centre y, width and height."""
    corners = boxes[:, None, :2] + _CORNERS * boxes[:, None, 2:]
    axes.add_collection(PolyCollection(list(corners), fc="none", **style))


# A model, and what a scene has learned.


def draw_model(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a model's plates, nodes and edges, with each node's terms beneath it.

    Observed nodes are shaded, and read-outs are dashed.

    Parameters
    ----------
    model : Model
        A declared model, such as `models.stvp()` or `scene.model`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; the diagram is scaled to fit. By default it gets a new pyplot figure of its natural
        size.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the diagram.

    Raises
    ------
    InputError
        If `model` is no `Model`. A model's name will not do.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from vparse import draw_model, models
    >>> figure = Figure(figsize=(6, 3))
    >>> ax = draw_model(models.alarm(), figure.add_subplot())
    >>> "noisy_or" in [text.get_text() for text in ax.texts]
    True
    >>> figure.savefig("alarm.svg")
    """
    if not isinstance(model, Model):
        raise InputError(f"cannot draw {model!r}; give a Model, such as models.stvp() or scene.model")
    drawing = diagram(model.graph, model.nodes)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=drawing.inches).add_axes((0, 0, 1, 1))
    drawing.draw(ax)
    return ax


GRID = 64  # points along each side of a density's picture
LEVELS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)  # shares of a density's peak
_ARROWS = "→↘↓↙←↖↑↗"
_OFFSETS = [(0, up) for up in (18, -18, 33, -33, 48, -48)]  # of a label from its mark, in points
_ROOM = (44, 14)  # that a label needs, in points


def _likelihood(scene: Scene) -> Likelihood | None:
    """The term that has learned shapes, if there is one."""
    terms = (term for term in scene.model.objective if isinstance(term, Likelihood))
    return next((term for term in terms if "shapes" in term.learned), None)


def _shapes_of(term: Likelihood) -> Array:
    """P(f = 1) in the box of each of its prototypes, (T, rows, columns, K)."""
    shapes = term.learned["shapes"]
    # Only the noisy-OR has the setting `certainty`. Its shapes are -log(1 - p); others have no unit.
    return -np.expm1(-shapes) if "certainty" in term.settings else shapes / max(shapes.max(), 1e-9)


def draw_prototypes(axes: Axes, scene: Scene) -> None:
    """Draw each shape prototype as a strip through a window's frames, white where it expects foreground.

    Above a strip are the prototype's number, its share of the training objects, and their heading.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    scene : Scene
        A fitted scene.

    Raises
    ------
    ModelError
        If the model learns no shapes.
    InputError
        If the scene is of an empty view.
    """
    if not (term := _likelihood(scene)):
        raise ModelError(f"model {scene.model.name!r} learns no shape prototypes; give it a Likelihood")
    shapes, objects = _shapes_of(term), _training_objects(scene, term)
    frames, *_, count = shapes.shape
    aspect = objects.perspective.aspect
    wide, tall = max(frames * aspect, 1.1) + 0.25, 1.4  # of a prototype's place, in box heights
    across = min(count, math.ceil(math.sqrt(1.2 * count * tall / wide)))
    for k in range(count):
        left, top = wide * (k % across), tall * (k // across)
        extent = left, left + frames * aspect, top + 1, top
        strip = np.hstack(list(shapes[..., k]))
        axes.imshow(strip, cmap="gray", vmin=0, vmax=1, extent=extent, interpolation="nearest")
        axes.vlines(left + aspect * np.arange(1, frames), top, top + 1, "white", linewidth=1)
        axes.text(left, top - 0.06, _caption(objects, k), color=INK, size=9)
    axes.set(xlim=(0, across * wide - 0.25), ylim=(tall * math.ceil(count / across) - 0.4, -0.3))
    axes.set_axis_off()


def draw_location(
    axes: Axes, scene: Scene, prototype: int | None = None, marks: Mapping[str, Stages] | None = None
) -> None:
    """Draw the density of normal objects' centres over the background, as a share of its peak.

    It is that of objects with the usual size for their row.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    scene : Scene
        A fitted scene.
    prototype : int, optional
        The prototype whose density is drawn, counted from 0. By default all are mixed, by their shares of
        the training objects.
    marks : mapping of str to Stages, optional
        Frames by label. The object that scores highest in each gets a dot with that label.

    Raises
    ------
    ModelError
        If the model has no `Location` term.
    InputError
        If the scene is of an empty view, or has no such prototype.
    """
    objects = _training_objects(scene, term := _term(scene, Location))
    width, height = objects.size
    x, y = np.meshgrid(np.linspace(0, width, GRID), np.linspace(0, height, GRID))
    tubes = np.stack([x, y, objects.perspective.height(y)], axis=-1).reshape(-1, 1, 3)
    background = scene.state.camera.background.luma
    axes.imshow(background, cmap="gray", vmin=-60, vmax=220, extent=(0, width, height, 0))
    _fill(axes, x, y, _density(term, objects, {"tubes": tubes}, prototype), alpha=0.5)
    axes.set(xlim=(0, width), ylim=(height, 0))
    _mark(axes, marks, lambda window: np.column_stack([window.x, window.y]))
    axes.set_axis_off()


def draw_velocity(
    axes: Axes, scene: Scene, prototype: int | None = None, marks: Mapping[str, Stages] | None = None
) -> None:
    """Draw the density of normal objects' velocities, as a share of its peak.

    Velocities are in object heights a second, or a frame if the scene has no frame rate. Down in the figure
    is down in the frame.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    scene : Scene
        A fitted scene.
    prototype : int, optional
        The prototype whose density is drawn, counted from 0. By default all are mixed, by their shares of
        the training objects.
    marks : mapping of str to Stages, optional
        Frames by label. The object that scores highest in each gets a dot with that label.

    Raises
    ------
    ModelError
        If the model has no `Velocity` term.
    InputError
        If the scene is of an empty view, or has no such prototype.
    """
    objects = _training_objects(scene, term := _term(scene, Velocity))
    reach = np.quantile(np.abs(objects.pace), 0.999, axis=0) + 0.7 * objects.typical_pace
    x, y = np.meshgrid(*np.linspace(-reach, reach, 2 * GRID).T)
    tubes = np.broadcast_to(objects.tubes[:1], (x.size, *objects.tubes.shape[1:]))
    velocity = np.stack([x.ravel(), y.ravel()], axis=1) * objects.perspective.height(objects.y[:1])
    density = _density(term, objects, {"tubes": tubes, "velocity": velocity}, prototype)
    rate, unit = (scene.rate, "second") if scene.rate else (1, "frame")
    _chart(axes, f"rightwards, in object heights a {unit}", "downwards")
    _fill(axes, rate * x, rate * y, density)
    axes.locator_params(nbins=6)
    axes.use_sticky_edges = False
    axes.margins(0.1)
    axes.set_aspect("equal", "datalim")
    axes.yaxis.set_inverted(True)
    _mark(axes, marks, lambda window: rate * window.pace)


def draw_learning(axes: Axes, scene: Scene) -> None:
    """Draw the mean energy of a training window, in nats, for each round of EM.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    scene : Scene
        A fitted scene.

    Raises
    ------
    InputError
        If the scene was fitted without a round of EM.
    """
    if not scene.energies:
        raise InputError("the scene was fitted without a round of EM, so it has no learning curve")
    _chart(axes, "round of EM", "mean energy of a window, in nats")
    axes.plot(range(1, len(scene.energies) + 1), scene.energies, "o-", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _chart(axes: Axes, across: str, up: str) -> None:
    """Label the axes, and take away what a chart does not need."""
    axes.set(xlabel=across, ylabel=up, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(colors=GREY, labelcolor=INK)
    axes.grid(color=FAINT, linewidth=0.6)


def _training_objects(scene: Scene, term: Term) -> Objects:
    """With the term's prototypes."""
    if scene.state.empty:
        raise InputError("the scene is of an empty view, so it has no normal objects")
    return scene.structure.as_seen(term, joined([parsed.objects for parsed in scene.state.normal.parses]))


def _caption(objects: Objects, prototype: int) -> str:
    members = objects.prototype == prototype
    across, down = np.median(objects.pace[members], axis=0) if members.any() else (0, 0)
    moving = math.hypot(across, down) > objects.typical_pace / 3
    arrow = _ARROWS[round(math.atan2(down, across) / (math.pi / 4)) % 8] if moving else ""
    return f"{prototype}:  {members.mean():.0%} {arrow}"


def _term(scene: Scene, kind: type[Parzen]) -> Parzen:
    for term in scene.model.terms.values():
        if isinstance(term, kind):
            return term
    raise ModelError(f"model {scene.model.name!r} has no {kind.__name__} term, so there is no such density")


def _density(term: Parzen, objects: Objects, grid: Mapping[str, Array], prototype: int | None) -> Array:
    """The term's density at made-up hypotheses, as a share of its peak among them."""
    if prototype is not None and prototype not in range(objects.prototypes):
        raise InputError(f"there is no prototype {prototype}; choose from 0 to {objects.prototypes - 1}")
    densities = np.exp(-term.depth(term.coordinates(Hypotheses(grid, objects.perspective, objects.size))))
    density = densities @ objects.members.mean(axis=0) if prototype is None else densities[:, prototype]
    return density / (density.max() or 1)


def _fill(axes: Axes, x: Array, y: Array, density: Array, alpha: float = 1.0) -> None:
    bands = axes.contourf(x, y, density.reshape(x.shape), LEVELS, cmap="viridis", norm="log", alpha=alpha)
    key = axes.figure.colorbar(bands, axes.inset_axes((1.02, 0, 0.025, 1)), format="{x:.0%}", ticks=LEVELS).ax
    key.minorticks_off()
    key.tick_params(labelsize="small", length=0)
    key.spines["outline"].set_visible(False)


def _mark(axes: Axes, marks: Mapping[str, Stages] | None, where: Callable[[Any], Array]) -> None:
    """A dot for each frame's worst object, with a label at the nearest offset that covers no other.

    `where` gives the places (H, 2) of a window's hypotheses.
    """
    frames = {label: stages for label, stages in (marks or {}).items() if len(stages.scores)}
    places = {label: where(s.window)[s.choice >= 0][s.scores.argmax()] for label, s in frames.items()}
    for place in places.values():
        axes.plot(*place, "o", color=VERMILION, markeredgecolor="white", markersize=7, zorder=4)
    axes.autoscale_view()
    axes.apply_aspect()
    taken = [axes.transData.transform(place) * 72 / axes.figure.dpi for place in places.values()]
    tag = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": FAINT}
    line = {"arrowstyle": "-", "color": INK, "linewidth": 0.6}
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": "small", "parse_math": False}
    for n, (label, place) in enumerate(places.items()):
        offset = min(_OFFSETS, key=lambda shift: (np.abs(taken[n] + shift - taken) < _ROOM).all(axis=1).sum())
        taken.append(taken[n] + offset)
        axes.annotate(label, place, offset, textcoords="offset points", arrowprops=line, bbox=tag, **style)


# Scores through time and against labels, and a solver's progress.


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
    _chart(axes, "frame", "score")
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
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)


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
    _chart(axes, "false positive rate", "true positive rate")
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
    _chart(axes, "iteration", "energy J(z), in nats")
    axes.plot(solution.trace[:, 1], ".-", color=BLUE, label=f"relaxed z: {solution.energy:.1f}")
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
    _chart(axes, "iteration", "gap / energy")
    _, energies, gaps = solution.trace.T
    axes.semilogy(np.maximum(gaps / np.maximum(1, np.abs(energies)), SMALLEST_GAP), ".-", color=BLUE)
    axes.axhline(solution.tol, color=GREY, linestyle=":", label=f"tolerance: {solution.tol:g}")
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    _finish(axes)


def _finish(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.legend(loc="best", edgecolor="none")
