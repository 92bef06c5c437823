"""A model's plate diagram, on matplotlib's axes or in a file."""

from pathlib import PurePath

from matplotlib.axes import Axes

from vparse.errors import InputError
from vparse.files.writing import atomic
from vparse.graph.describe import diagram
from vparse.graph.model import Model
from vparse.types import PathLike

FORMATS = ("svg", "png", "pdf")


def draw_model(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a model's plates, nodes and edges, with each node's terms beneath it.

    The diagram is scaled to fit `ax`. Without one it gets a new pyplot figure of its natural size.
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
