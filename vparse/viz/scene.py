"""Figures of a model, and of what a scene has learned."""

import math
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vparse.drawing.pictures import BLUE, FAINT, INK, VERMILION, chart
from vparse.errors import InputError, ModelError
from vparse.io.writing import atomic
from vparse.model.kinds import Likelihood
from vparse.model.model import Model, diagram
from vparse.pipeline.scene import Scene
from vparse.terms import Location, Velocity
from vparse.terms.densities import Parzen
from vparse.types import Array, PathLike
from vparse.vision.objects import Objects, joined
from vparse.vision.table import Hypotheses
from vparse.viz.stages import Stages

FORMATS = ("svg", "png", "pdf")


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


def save_diagram(model: Model, path: PathLike) -> None:
    """Write the diagram in the format that the file's name asks for."""
    kind = PurePath(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError(f"cannot tell which format {path} is to have; end it in .{', .'.join(FORMATS)}")
    with atomic(path) as file:
        file.write(diagram(model.graph, model.nodes).image(kind))


GRID = 64  # points along each side of a density's picture
LEVELS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)  # shares of a density's peak
_ARROWS = "→↘↓↙←↖↑↗"
_OFFSETS = [(0, up) for up in (18, -18, 33, -33, 48, -48)]  # of a label from its mark, in points
_ROOM = (44, 14)  # that a label needs, in points

Density = TypeVar("Density", bound=Parzen)


def shapes_of(scene: Scene) -> Array | None:
    """P(f = 1) in each prototype's box, (T, rows, columns, K); None if the model has no shapes."""
    for term in scene.model.objective:
        if isinstance(term, Likelihood) and "shapes" in term.learned:
            shapes = term.learned["shapes"]
            # Only the noisy-OR has the setting `certainty`. Its shapes are -log(1 - p); others have no unit.
            return -np.expm1(-shapes) if "certainty" in term.settings else shapes / max(shapes.max(), 1e-9)
    return None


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
    shapes, objects = shapes_of(scene), _training_objects(scene)
    if shapes is None:
        raise ModelError(f"model {scene.model.name!r} learns no shape prototypes; give it a Likelihood")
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
    term, objects = _term(scene, Location), _training_objects(scene)
    width, height = objects.size
    x, y = np.meshgrid(np.linspace(0, width, GRID), np.linspace(0, height, GRID))
    tubes = np.stack([x, y, objects.perspective.height(y)], axis=-1).reshape(-1, 1, 3)
    background = scene.state.camera.background.luma
    axes.imshow(background, cmap="gray", vmin=-60, vmax=220, extent=(0, width, height, 0))
    _fill(axes, x, y, _density(term, objects, {"tubes": tubes}, prototype), alpha=0.5)
    axes.set(xlim=(0, width), ylim=(height, 0))
    _mark(axes, {label: (shown.window.x[h], shown.window.y[h]) for label, shown, h in _worst(marks)})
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
    term, objects = _term(scene, Velocity), _training_objects(scene)
    reach = np.quantile(np.abs(objects.pace), 0.999, axis=0) + 0.7 * objects.typical_pace
    x, y = np.meshgrid(*np.linspace(-reach, reach, 2 * GRID).T)
    tubes = np.broadcast_to(objects.tubes[:1], (x.size, *objects.tubes.shape[1:]))
    velocity = np.stack([x.ravel(), y.ravel()], axis=1) * objects.perspective.height(objects.y[:1])
    density = _density(term, objects, {"tubes": tubes, "velocity": velocity}, prototype)
    rate, unit = (scene.rate, "second") if scene.rate else (1, "frame")
    chart(axes, f"rightwards, in object heights a {unit}", "downwards")
    _fill(axes, rate * x, rate * y, density)
    axes.locator_params(nbins=6)
    axes.use_sticky_edges = False
    axes.margins(0.1)
    axes.set_aspect("equal", "datalim")
    axes.yaxis.set_inverted(True)
    _mark(axes, {label: rate * shown.window.pace[h] for label, shown, h in _worst(marks)})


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
    chart(axes, "round of EM", "mean energy of a window, in nats")
    axes.plot(range(1, len(scene.energies) + 1), scene.energies, "o-", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _training_objects(scene: Scene) -> Objects:
    if scene.state.empty:
        raise InputError("the scene is of an empty view, so it has no normal objects")
    return joined([parsed.objects for parsed in scene.state.normal.parses])


def _caption(objects: Objects, prototype: int) -> str:
    members = objects.prototype == prototype
    across, down = np.median(objects.pace[members], axis=0) if members.any() else (0, 0)
    moving = math.hypot(across, down) > objects.typical_pace / 3
    arrow = _ARROWS[round(math.atan2(down, across) / (math.pi / 4)) % 8] if moving else ""
    return f"{prototype}:  {members.mean():.0%} {arrow}"


def _term(scene: Scene, kind: type[Density]) -> Density:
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


def _worst(marks: Mapping[str, Stages] | None) -> Iterator[tuple[str, Stages, int]]:
    """Each frame that has objects, with the hypothesis that scores highest in it."""
    for label, stages in (marks or {}).items():
        if len(stages.scores):
            yield label, stages, np.flatnonzero(stages.choice >= 0)[stages.scores.argmax()]


def _mark(axes: Axes, places: Mapping[str, Any]) -> None:
    """Dots, each with its label at the nearest offset that covers no other dot or label."""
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
