"""Sequential video parsing: one frame at a time."""

from vparse.models.stvp import model as stvp

from vparse import Model


def model() -> Model:
    """Declare sequential video parsing: `stvp` on windows of one frame.

    A window's motion is the flow from the frame before.

    Returns
    -------
    Model
        A new model, to fit to video.
    """
    return stvp().configure({"window.frames": 1}).named("svp")
