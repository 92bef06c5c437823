"""A model's plate diagram, on matplotlib's axes or in a file."""

from pathlib import PurePath

from matplotlib.axes import Axes

from vparse.errors import InputError
from vparse.files.writing import atomic, require_replaceable
from vparse.graph.describe import diagram
from vparse.graph.model import Model
from vparse.types import PathLike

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


def save_diagram(model: Model, path: PathLike, *, force: bool = False) -> None:
    """Write the diagram in the format that the file's name asks for."""
    require_replaceable(path, "picture", force=force)
    kind = PurePath(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError(f"cannot tell which format {path} is to have; end it in .{', .'.join(FORMATS)}")
    with atomic(path) as file:
        file.write(diagram(model.graph, model.nodes).image(kind))
