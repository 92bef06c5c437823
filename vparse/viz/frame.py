"""A figure for each stage of one frame."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm, to_rgba_array

from vparse.drawing.pictures import ORANGE, SKY, YELLOW, contours
from vparse.errors import ModelError
from vparse.types import Array
from vparse.viz.scene import shapes_of
from vparse.viz.stages import Stages, placed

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
    on, shapes = stages.choice >= 0, shapes_of(stages.scene)
    boxes = placed(stages, stages.window.boxes[on, stages.index])
    for box, prototype, score in zip(boxes, stages.choice[on], stages.scores, strict=True):
        abnormal = score > stages.scene.threshold
        colour = ORANGE if abnormal else SKY
        if abnormal or shapes is None:
            _outline(axes, box[None], ec=colour, lw=0.7)
        if shapes is not None:
            outline = contours(shapes[stages.index, ..., prototype])
            lines = [box[:2] + (line - 0.5) * box[2:] for line in outline]
            axes.add_collection(LineCollection(lines, colors=colour, lw=1.8 if abnormal else 1.1))
        axes.text(box[0], box[1] - box[3] / 2, str(prototype), c=colour, path_effects=_HALO, **_NUMBER)


def draw_abnormality(axes: Axes, stages: Stages) -> None:
    """Draw the score of each foreground pixel, on a square-root scale that marks the alarm threshold.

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
    threshold = stages.scene.threshold
    top = max(2 * threshold, float(stages.abnormality.max())) or 1.0
    pixels, norm = np.ma.masked_equal(stages.abnormality, 0), PowerNorm(0.5, 0, top)
    _show(axes, stages, pixels, cmap="plasma", norm=norm, interpolation="nearest")
    scale = axes.inset_axes((0.15, 0.09, 0.36, 0.03))
    bar = axes.figure.colorbar(axes.images[-1], scale, orientation="horizontal", ticks=[])
    bar.set_ticks([threshold, top], labels=[f"alarm {threshold:.2f}", f"{top:.1f}"])
    scale.axvline(threshold, color="white", linewidth=1.2)
    scale.tick_params(colors="white", labelsize=9, length=2, pad=2)
    scale.spines["outline"].set(edgecolor="white", linewidth=0.5)


def _show(axes: Axes, stages: Stages, image: Array, **style: Any) -> None:
    width, height = stages.window.size
    style.setdefault("interpolation", "bilinear")
    axes.imshow(image, extent=(0, width, height, 0), **style)
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()


def _backdrop(axes: Axes, stages: Stages, brightness: float = 0.75) -> None:
    """The frame, grey and dim, so that colours stand out from it."""
    grey = (brightness * stages.image.mean(axis=2, keepdims=True)).astype(np.uint8)
    _show(axes, stages, grey.repeat(3, axis=2))


def _outline(axes: Axes, boxes: Array, **style: Any) -> None:
    """Draw boxes of centre x, centre y, width and height."""
    corners = boxes[:, None, :2] + _CORNERS * boxes[:, None, 2:]
    axes.add_collection(PolyCollection(list(corners), fc="none", **style))
