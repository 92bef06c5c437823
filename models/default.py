"""The default model."""

from vparse.models.stvp import model as stvp

from vparse import Model


def model() -> Model:
    return stvp().named("default")
