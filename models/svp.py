"""Sequential video parsing: one frame at a time."""

from vparse.models.stvp import model as stvp

from vparse import Model


def model() -> Model:
    """`stvp` on windows of one frame, whose motion is the flow from the frame before."""
    return stvp().configure({"window.frames": 1}).named("svp")
