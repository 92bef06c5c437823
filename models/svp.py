"""Sequential video parsing: one frame at a time."""

from vparse.models.stvp import model as stvp

from vparse import Model


def model() -> Model:
    """`stvp` on windows of one frame. Only the descriptor's temporal derivative tells of motion."""
    settings = {"window.frames": 1, "gibbs_match.emphasis": 1.0}
    return stvp().without("velocity").configure(settings).named("svp")
